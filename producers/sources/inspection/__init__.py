"""What `adpace inspect` finds in a log and its sheets, in memory that does not grow with the log.

It imports the other readers, `log` and `retrieval`.
"""
