"""Runs in which workers, the broker and the producer fail, checked at the end."""
