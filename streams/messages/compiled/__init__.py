"""The fast path: compiled scanners that put a batch of messages into columns.

A scanner takes only what it is sure of and never gives a reason. Every other message goes to the
careful path (streams.messages.formats and the JSON reader), which defines what is right.
"""
