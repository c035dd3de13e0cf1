"""Operations on the ledger's columns that NumPy lacks."""

import numpy as np

from pacer.units import Array, Ints


def appended(column: Array, more: Array) -> Array:
    """Return a longer column, in the spare room behind this one. So call it once for a column."""
    room, end = column.base, len(column) + len(more)
    if not isinstance(room, np.ndarray) or len(room) < end:
        room = np.empty((end + end // 2, *column.shape[1:]), column.dtype)
        room[: len(column)] = column
    room[len(column) : end] = more
    return room[:end]


def among(keys: Ints, ordered: Ints) -> Array:
    """Return which keys are in a sorted column."""
    if not len(ordered):
        return np.zeros(len(keys), bool)
    return ordered.take(np.searchsorted(ordered, keys), mode="clip") == keys


def spans(first: Ints, counts: Ints) -> Ints:
    """Return `count` numbers from each `first` on, all in one column."""
    return np.arange(counts.sum()) + np.repeat(first + counts - np.cumsum(counts), counts)
