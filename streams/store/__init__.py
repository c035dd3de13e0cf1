"""Writes a run's setup, tables and segments to Kafka, and reads them back after a crash."""
