"""Kafka outside the agents: reaching a cluster, its topics, our records, and the replayer.

It imports `pacer`, `log` and `messages`.
"""
