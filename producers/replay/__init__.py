"""Sends a log's windows to Kafka, as Arrow or JSON records.

It imports `kafka`, `log` and the writers.
"""
