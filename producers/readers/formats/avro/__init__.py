"""Avro: schemas, values as JSON would hold them, and container files.

It imports the JSON reader, whose rules then decide what a field means.
"""
