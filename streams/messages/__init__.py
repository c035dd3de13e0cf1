"""What a live topic holds: searches, and an ad server's events.

It imports `pacer`, `log` and the readers, and has no Kafka client.
"""
