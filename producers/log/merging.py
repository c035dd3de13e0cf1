"""An external merge sort, taken only until few of a log's chunks hold any one time.

A run takes a slice from every chunk that overlaps the windows at hand. In a shuffled log that is
all of them, so without this its time would grow with the square of the log's size. Only
neighbours are merged, so rows of equal time stay in the order they were read.
"""

from collections.abc import Callable, Iterator
from itertools import chain, groupby, pairwise, starmap

import numpy as np
import pyarrow as pa

from producers.log.batch import concat_views, in_time_order
from producers.log.prefetch import prefetch
from producers.log.spool import Spool, Stored

_DEEPEST = 64
"""Up to this many overlapping chunks, slicing them costs less than writing them again."""
_FAN_IN = 32
_CHUNK_CANDIDATES = 1_000_000
_MARKS = 256
"""Times sampled for each new chunk, to find where to cut."""


def merge_overlaps(
    spool: Spool, chunks: list[Stored], on_merge: Callable[[float], None]
) -> list[Stored]:
    """The same rows, in chunks that overlap little. `on_merge` gets the share of a pass done."""
    runs = [[chunk] for chunk in chunks]
    while _depth(chunks) > _DEEPEST and len(groups := list(_groups(runs))) < len(runs):
        runs = []
        for group in groups:
            runs.append(list(_merged(spool, group)))
            on_merge(len(runs) / len(groups))
        chunks = list(chain(*runs))
    return chunks


def _depth(chunks: list[Stored]) -> int:
    """The most chunks that overlap. Those that only touch, at one time, do not."""
    firsts, lasts = np.sort([(chunk.first, chunk.last) for chunk in chunks], axis=0).T
    return int((firsts.searchsorted(firsts, "right") - lasts.searchsorted(firsts, "right")).max())


def _groups(runs: list[list[Stored]]) -> Iterator[list[Stored]]:
    """A chunk is all from tables or not at all, so the two kinds stay apart."""
    for _, neighbours in groupby(runs, lambda run: run[0].partial):
        alike = list(neighbours)
        for at in range(0, len(alike), _FAN_IN):
            yield list(chain(*alike[at : at + _FAN_IN]))


def _merged(spool: Spool, group: list[Stored]) -> Iterator[Stored]:
    if all(one.last <= other.first for one, other in pairwise(group)):
        yield from group
        return
    firsts, lasts = np.array([(chunk.first, chunk.last) for chunk in group]).T

    def between(start: int, end: int) -> pa.RecordBatch:
        overlapping = (group[at] for at in np.flatnonzero((firsts < end) & (lasts >= start)))
        slices = (
            batch.slice(low, high - low)
            for batch in map(spool.get, overlapping)
            for low, high in [batch["ts"].to_numpy().searchsorted([start, end])]
            if high > low
        )
        return in_time_order(concat_views(slices))

    cuts = list(pairwise([*_starts(spool, group), lasts.max() + 1]))
    for batch, (start, end) in zip(prefetch(starmap(between, cuts)), cuts, strict=True):
        yield spool.put(batch, group[0].partial)
        for at in np.flatnonzero((lasts >= start) & (lasts < end)):
            spool.release(group[at])


def _starts(spool: Spool, group: list[Stored]) -> list[int]:
    """Times of rows, from the earliest, that cut the group into chunks of about the usual size."""
    marks = []
    for batch in map(spool.get, group):
        # A search counts as a candidate too, or a log of empty ones would be a single chunk.
        sizes = batch["candidates"].offsets.to_numpy() + np.arange(len(batch) + 1)
        wanted = np.arange(sizes[0], sizes[-1], _CHUNK_CANDIDATES // _MARKS)
        marks.append(batch["ts"].to_numpy()[sizes.searchsorted(wanted, "right") - 1])
    return np.unique(np.sort(np.concatenate(marks))[::_MARKS]).tolist()
