"""Steering mode over a log: the log plays the ad server, and the pacer hears only its events.

It imports the engine, the ledger, a decoded log and the rules' records, and no driver.
"""
