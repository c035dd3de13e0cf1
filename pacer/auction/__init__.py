"""One window's auctions: searches and rules in, a tally out.

It imports the engine's plain data and `landscapes`, and knows no pacer.
"""
