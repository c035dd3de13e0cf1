"""One window's auctions: searches and rules in, a tally out.

It imports the model, and knows no pacer.
"""
