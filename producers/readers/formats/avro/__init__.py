"""Avro: schemas, values as Python objects, and container files.

It imports the JSON reader, whose rules then decide what a field means.
"""
