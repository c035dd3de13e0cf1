"""Closes windows: bills the wins, moves the pacers, and keeps the state between them.

It imports the pacers, the budgets and the auction, and knows nothing of ledgers or reports.
"""
