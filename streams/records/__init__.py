"""All that a run stores in Kafka, and all that its agents send each other."""
