"""Why each campaign won or lost its auctions, and what other budgets and targets would buy.

Nothing here changes a result. docs/reference/explain.md gives the rules.
"""
