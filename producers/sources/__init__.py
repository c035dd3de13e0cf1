"""Opens a user's log: reads it, retrieves its candidates, and reports how it was read.

It imports the readers and `retrieval`.
"""
