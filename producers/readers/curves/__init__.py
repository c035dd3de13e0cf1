"""Curve files: weights that divide a day into equal parts, or seven such rows from Monday."""

from producers.readers.curves.weights import read_weights

__all__ = ["read_weights"]
