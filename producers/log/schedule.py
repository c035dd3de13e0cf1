"""A log in the order that a run takes it: by window, sorted, with each search once."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa

from pacer.model.calendar import Calendar
from pacer.units import Ints
from producers.log.batch import concat_views
from producers.log.join_rows import OVERLAP, settle, without_repeats
from producers.log.log import Log

_SPAN_CANDIDATES = 1_000_000
_MANY_REPEATS = 0.02
"""Of a log's searches. Retries make fewer."""
_log = logging.getLogger("adpace.log")
Rebuild = Callable[[pa.RecordBatch, Ints], pa.RecordBatch]
"""Gives searches the candidates that their log left out. It also takes their times as logged."""


@dataclass(frozen=True)
class Span:
    """Some whole windows in a row, none of them empty."""

    batch: pa.RecordBatch
    starts: Ints
    edges: Ints
    """The window that starts at `starts[i]` is the rows `edges[i]:edges[i + 1]`."""
    duplicates: Ints


@dataclass(frozen=True)
class _Stretch:
    """Rows of one chunk that are in time order, and its windows as in a Span."""

    chunk: int
    starts: Ints
    edges: Ints
    candidates: Ints


class Schedule:
    def __init__(
        self, log: Log, calendar: Calendar, wrap_day: bool = False, rebuild: Rebuild | None = None
    ) -> None:
        self._rebuild = rebuild
        self.log, self.calendar, self._wrap_day = log, calendar, wrap_day
        self._stretches = [each for chunk in range(len(log)) for each in self._index(chunk)]
        self._starts = np.unique(np.concatenate([each.starts for each in self._stretches]))
        self._firsts, self._lasts = np.array([each.starts[[0, -1]] for each in self._stretches]).T

    def spans(self, only_times: bool = False) -> Iterator[Span]:
        """With `only_times`, the batches hold just `id` and `ts`, which is far quicker."""
        searches = dropped = 0
        for first, stop in pairwise(self._cuts()):
            starts = self._starts[first:stop]
            chunks, lows, sizes = zip(*self._slices(starts[0], starts[-1]), strict=True)
            views = map(pa.RecordBatch.slice, map(self.log.chunk, chunks), lows, sizes)
            batch = concat_views(
                rows.select(["id", "ts"]) if only_times else rows for rows in views
            )
            from_table = np.repeat([*map(self.log.is_partial, chunks)], sizes)
            logged, batch = batch["ts"].to_numpy(), self._wrapped(batch)
            ts, rebuild = batch["ts"].to_numpy(), None if only_times else self._rebuild
            if rebuild:
                batch = batch.add_column(0, "logged", pa.array(logged))
            if (ts[1:] < ts[:-1]).any() or (logged[1:] < logged[:-1]).any():
                # At a clock change two times can wrap to one. The earlier goes first.
                order = np.lexsort((logged, ts) if self._wrap_day else (ts,))
                batch, ts, from_table = batch.take(order), ts[order], from_table[order]
            edges = np.append(ts.searchsorted(starts), len(ts))
            batch, edges, duplicates, copies = settle(batch, edges, from_table)
            if (self.log.crowded or len(batch) < len(ts)) and not only_times:
                batch, repeats = self._without_repeats(batch)
                duplicates = duplicates + np.diff(repeats.searchsorted(edges))
            if copies:
                self._warn_once(
                    "overlap", f"the log has the rows of some searches twice, {OVERLAP}"
                )
            searches, dropped = searches + len(batch), dropped + int(duplicates.sum())
            if rebuild:
                batch = rebuild(batch.drop_columns("logged"), batch["logged"].to_numpy())
            yield Span(batch, starts, edges, duplicates)
        if dropped > _MANY_REPEATS * searches and not only_times:
            self._warn_once(
                "dropped",
                f"{dropped:,} searches or ads were dropped as repeats, and {searches:,} searches "
                "are left. Check that search_id tells searches apart, and that no parts overlap",
            )

    def _without_repeats(self, batch: pa.RecordBatch) -> tuple[pa.RecordBatch, Ints]:
        """Return the batch with each shown ad once, and the search of each row that was dropped."""
        settled, repeats, sharing = without_repeats(batch)
        if sharing:
            self._warn_once(
                "slots",
                "some searches have different ads in one slot, and all of those are kept. If the "
                "log has several pages or placements, give each a search id of its own",
            )
        if len(repeats) and not self.log.drops_repeats:
            self._warn_once("kept", "the log lists ads twice. input.revision = 2 drops the repeats")
        return (settled, repeats) if self.log.drops_repeats else (batch, repeats[:0])

    def _warn_once(self, kind: str, warning: str) -> None:
        if kind not in self.log.said:
            self.log.said.add(kind)
            _log.warning("%s", warning)

    def _slices(self, first: int, last: int) -> Iterator[tuple[int, int, int]]:
        """The chunk, first row and size of each slice of the windows from `first` to `last`."""
        for at in np.flatnonzero((self._firsts <= last) & (self._lasts >= first)):
            stretch = self._stretches[at]
            low, high = stretch.edges[stretch.starts.searchsorted([first, last + 1])]
            if high > low:
                yield stretch.chunk, low, high - low

    def _wrapped(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        if not self._wrap_day:
            return batch
        ts = pa.array(self.calendar.wrap(batch["ts"].to_numpy()))
        return batch.set_column(batch.schema.get_field_index("ts"), "ts", ts)

    def _index(self, chunk: int) -> Iterator[_Stretch]:
        batch = self._wrapped(self.log.chunk(chunk))
        ts, offsets = batch["ts"].to_numpy(), batch["candidates"].offsets.to_numpy()
        windows = self.calendar.window_starts(ts)
        for first, stop in pairwise([0, *(np.flatnonzero(ts[1:] < ts[:-1]) + 1), len(ts)]):
            changes = first + 1 + np.flatnonzero(np.diff(windows[first:stop]))
            edges = np.concatenate([[first], changes, [stop]])
            # A search counts as a candidate too, or a log of empty ones would be a single span.
            yield _Stretch(chunk, windows[edges[:-1]], edges, np.diff(offsets[edges] + edges))

    def _cuts(self) -> list[int]:
        """Where spans start. Windows within one chunk stay apart from the rest, so need no copy."""
        sizes, source = np.zeros(len(self._starts), np.int64), np.zeros(len(self._starts), np.int64)
        for number, stretch in enumerate(self._stretches):
            at = self._starts.searchsorted(stretch.starts)
            source[at] = np.where(sizes[at] == 0, number, -1)
            sizes[at] += stretch.candidates
        filled = np.cumsum(sizes * (source < 0)) // _SPAN_CANDIDATES
        changes = (np.diff(source) != 0) | (np.diff(filled) != 0)
        return [0, *(np.flatnonzero(changes) + 1).tolist(), len(sizes)]
