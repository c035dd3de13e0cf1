"""A log's distinct searches. A table's rows may stand anywhere, so they are matched up on disk."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from pacer.errors import RunError
from pacer.model.calendar import DAY_SECONDS
from pacer.units import SECOND, Array, Ints
from producers.log.batch import Chunk, candidates_of, text_keys
from producers.log.join_rows import count_copies, run_sums

DAY = DAY_SECONDS * SECOND
HELD_ROWS = 1 << 17
"""About the most that are in memory at once."""
_BUCKETS = 4096
_ROW = np.dtype([("key", "i8"), ("ts", "i8"), ("sum", "f8"), ("size", "i4"), ("partial", "?")])


@dataclass
class Range:
    count: int = 0
    total: float = 0.0
    least: float = np.inf
    most: float = -np.inf

    def add(self, values: Array) -> None:
        values = values[values >= 0]  # NaN and -1 stand for an empty cell.
        if len(values):
            self.count, self.total = self.count + len(values), self.total + float(values.sum())
            self.least = min(self.least, float(values.min()))
            self.most = max(self.most, float(values.max()))

    def described(self) -> dict[str, float]:
        mean = self.total / self.count
        return {"count": self.count, "min": self.least, "mean": mean, "max": self.most}


@dataclass
class Searches:
    sizes: Range = field(default_factory=Range)
    """Of candidates a search."""
    without_candidates: int = 0
    repeated_ids: int = 0
    copies: int = 0
    """Searches whose rows are there twice."""
    by_day: dict[int, tuple[int, int, int]] = field(default_factory=dict)
    """For each UTC day that has any: how many, and the first and last time."""
    times_of_day: set[int] = field(default_factory=set)
    """Enough of them to tell whether there are several."""

    @property
    def days(self) -> Ints:
        """The values of `by_day` as rows, in order."""
        return np.array([self.by_day[day] for day in sorted(self.by_day)])

    def add(self, rows: Array) -> None:
        """`rows` must be all that have any of their ids."""
        rows = rows[np.lexsort((rows["ts"], rows["key"]))]
        joins = rows["partial"][1:] & rows["partial"][:-1]
        starts = np.append(True, (np.diff(rows["key"]) != 0) | (np.diff(rows["ts"]) != 0) | ~joins)
        sizes = np.add.reduceat(rows["size"].astype(np.int64), np.flatnonzero(starts))
        self.sizes.add(sizes)
        self.without_candidates += int((sizes == 0).sum())
        self.repeated_ids += int((np.diff(rows["key"][starts]) == 0).sum())
        self.copies += count_copies(np.cumsum(starts), rows["sum"])
        self._add_times(np.sort(rows["ts"][starts]))

    def _add_times(self, ts: Ints) -> None:
        if len(self.times_of_day) < 2:
            self.times_of_day |= {int((ts % DAY).min()), int((ts % DAY).max())}
        days, first, counts = np.unique(ts // DAY, return_index=True, return_counts=True)
        columns = days, counts, ts[first], ts[first + counts - 1]
        for day, count, low, high in np.stack(columns, 1).tolist():
            before, earliest, latest = self.by_day.get(day, (0, low, high))
            self.by_day[day] = before + count, min(earliest, low), max(latest, high)


class SearchFile:
    """A few numbers for each search or run of rows, in a temporary file, by the hash of the id."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(prefix="adpace-")  # noqa: SIM115 - closed on exit
        self._held: list[Array] = []
        self._edges: list[Ints] = []
        """For each write, the row of the file at which each bucket starts, and then the end."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def add(self, chunk: Chunk) -> None:
        batch = chunk.batch
        rows = np.empty(len(batch), _ROW)
        rows["key"], rows["ts"] = text_keys(batch["id"]), batch["ts"].to_numpy()
        rows["sum"], rows["size"] = run_sums(batch), np.diff(candidates_of(batch)[0])
        rows["partial"] = chunk.partial
        self._held.append(rows)
        if sum(map(len, self._held)) >= HELD_ROWS:
            self._write()

    def searches(self) -> Searches:
        found = Searches()
        for rows in self._groups() if self._edges else [np.concatenate(self._held)]:
            found.add(rows)
        return found

    def _write(self) -> None:
        rows, self._held = np.concatenate(self._held), []
        buckets = (rows["key"] % _BUCKETS).astype(np.uint16)
        start = self._file.tell() // _ROW.itemsize
        self._edges.append(start + np.append(0, np.bincount(buckets, minlength=_BUCKETS).cumsum()))
        try:
            self._file.write(rows[np.argsort(buckets, kind="stable")].tobytes())
            self._file.flush()
        except OSError as error:
            raise RunError(
                f"cannot keep the log's ids in {tempfile.gettempdir()}: {error}. "
                "Set TMPDIR to a folder with more room."
            ) from None

    def _groups(self) -> Iterator[Array]:
        """Whole buckets, about HELD_ROWS rows at a time."""
        if self._held:
            self._write()
        step = max(1, int(_BUCKETS * HELD_ROWS // self._edges[-1][-1]))
        for low in range(0, _BUCKETS, step):
            parts = []
            for edges in self._edges:
                start, stop = edges[[low, min(low + step, _BUCKETS)]] * _ROW.itemsize
                self._file.seek(start)
                parts.append(self._file.read(stop - start))
            if data := b"".join(parts):
                yield np.frombuffer(data, _ROW)
