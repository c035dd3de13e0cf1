"""The ledger in Kafka: its journal, its final days, and reading it with or without a worker.

The arithmetic is in pacer.ledger. This imports `state`, `input` and the agents' app.
"""
