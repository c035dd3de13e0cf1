"""The ledger in Kafka: its journal and its final days. The arithmetic is in pacer.ledger."""
