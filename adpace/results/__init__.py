"""A finished run: its folder, its tables and its figures.

It imports `config`, `pacer` and the writers.
"""
