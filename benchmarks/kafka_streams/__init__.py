"""Live backlogs: `adpace worker` beside a bare fetch and a Kafka Streams program.

python -m benchmarks.kafka_streams [speed] [memory]
"""
