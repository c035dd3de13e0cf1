"""A decoded log: its batches, their temporary file, and the order in which a run takes them.

It imports `pacer`, and from the readers only their values.
"""
