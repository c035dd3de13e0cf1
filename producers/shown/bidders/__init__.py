"""A model of who bids on each query: how it is fitted, and how losers are drawn from it."""
