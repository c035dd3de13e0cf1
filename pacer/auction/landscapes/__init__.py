"""Finds bid landscapes: what a campaign would have won at other bids.

It imports the auction's inputs and ranking, so that both order bids alike.
"""
