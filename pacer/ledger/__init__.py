"""Steering mode's ledger: what is billed, from the set of money events and campaign changes.

It imports the engine's plain data and `accounting.postings`, and knows no pacer.
"""
