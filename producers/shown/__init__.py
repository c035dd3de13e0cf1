"""Rebuilds the auctions behind a log of shown ads. docs/explanation/shown-ads.md has the method.

`competition.fit` learns from a log, and `rebuild.rebuild` turns a batch of it into one with every
candidate. It imports `pacer` and `producers.log`.
"""
