"""The engine: auctions, billing, pacers and metrics. It has no I/O, clock or Kafka."""
