"""What the page draws: a run's history, kept small, and the lines and tables made from it.

It imports only `pacer`, so the live page and the report share it.
"""
