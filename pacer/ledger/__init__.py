"""Steering mode's ledger: what is billed, from the set of money events and campaign changes.

It imports the model, the budgets and `engine.postings`, and knows no pacer.
"""
