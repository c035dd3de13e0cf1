"""The plain data that every other part passes about: campaigns, settings, days, rules and tallies.

It imports only units, errors and compiling.
"""
