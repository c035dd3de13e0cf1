"""What a run keeps in Kafka, and the pure steps from one position to the next.

It imports `input` to read topics, and the agents' app for its tables.
"""
