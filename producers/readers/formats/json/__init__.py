"""JSON as rows, from files and from messages.

It imports what the other formats do.
"""
