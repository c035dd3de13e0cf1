"""Budgets beyond one campaign's day: longer ones, shared ones, and each window's target.

It imports the model, and knows no pacer.
"""
