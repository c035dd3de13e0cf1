"""Cuts one partition of a live topic into windows of event time. It has no Kafka and no clock.

A window ends at the first record later than its end plus the grace, or when the caller finds the
partition idle. The cursor alone is enough to build a Backlog that goes on in just the same way.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa

from pacer.calendar import to_iso
from pacer.settings import Settings
from pacer.units import SECOND, Array, Ints
from producers.log.batch import concat
from producers.messages.searches import Decoded
from streams.state.records import Cursor

Decode = Callable[[Sequence[bytes | None]], Decoded]
Fault = tuple[Any, str]
"""A Kafka record, and why it is rejected."""


@dataclass(frozen=True)
class Rows:
    """Decoded messages, each beside its record."""

    batch: pa.RecordBatch
    records: Array
    offsets: Ints

    def __len__(self) -> int:
        return len(self.offsets)

    @property
    def ts(self) -> Ints:
        return self.batch["ts"].to_numpy()

    def where(self, chosen: Array) -> Self:
        return self if chosen.all() else self.take(np.flatnonzero(chosen))

    def take(self, rows: Ints) -> Self:
        return type(self)(self.batch.take(rows), self.records[rows], self.offsets[rows])

    def part(self, first: int, stop: int) -> Self:
        rows = slice(first, stop)
        return type(self)(self.batch[rows], self.records[rows], self.offsets[rows])


def join(parts: Sequence[Rows]) -> Rows | None:
    if not (parts := [part for part in parts if len(part)]):
        return None
    join_batches = concat if "candidates" in parts[0].batch.schema.names else pa.concat_batches
    return Rows(
        join_batches([part.batch for part in parts]),
        np.concatenate([part.records for part in parts]),
        np.concatenate([part.offsets for part in parts]),
    )


@dataclass(frozen=True)
class Window:
    rows: Rows | None
    """In the order that they were written."""
    late: Rows | None
    rejected: list[Fault]
    cursor: Cursor
    quiet_until: int


def check_records(
    records: Sequence[Any], decode: Decode, settings: Settings, since: int | None, now: int
) -> tuple[Rows, list[Fault], Array]:
    """The good rows, the faults, and which rows are too far ahead of the wall clock `now`."""
    decoded = decode([record.value for record in records])
    faults = [(records[place], reason) for place, reason in decoded.faults]
    good = np.fromiter(records, object, len(records))[decoded.origins]
    rows = Rows(decoded.batch, good, np.array([record.offset for record in good], np.int64))

    allowed = round(settings.max_ahead_seconds * SECOND)
    stamps = np.array([record.timestamp for record in good], np.int64)
    early = (stamps >= 0) & (rows.ts > stamps * 1000 + allowed)
    faults += _from_the_future(rows.where(early), "its Kafka record's timestamp")
    rows = rows.where(~early if since is None else ~early & (rows.ts >= since))
    return rows, faults, rows.ts > now + allowed


def _from_the_future(rows: Rows, clock: str) -> list[Fault]:
    return [
        (record, f"ts is {to_iso(ts)}: more than max_ahead_seconds ahead of {clock}")
        for record, ts in zip(rows.records, rows.ts.tolist(), strict=True)
    ]


class Backlog:
    def __init__(
        self, cursor: Cursor, decode: Decode, settings: Settings, since: int | None
    ) -> None:
        self.cursor = cursor
        self._decode, self._settings, self._since = decode, settings, since
        self._grace = round(settings.grace_seconds * SECOND)
        self._loaded = cursor.resume
        self._held: list[Rows] = []
        """Records before `cursor.read`."""
        self._unread: deque[Rows] = deque()
        self._new: list[Rows] = []
        """Those that the open window has read."""
        self._faults: list[Fault] = []
        self._refused: Ints = cursor.refused
        self._read = cursor.read
        self._latest = np.iinfo(np.int64).min

    def add(self, records: Sequence[Any], loaded: int, now: int) -> None:
        """Take the records that follow, up to the offset `loaded`."""
        self._loaded = loaded
        if not records:
            return
        rows, faults, ahead = check_records(records, self._decode, self._settings, self._since, now)
        seen = rows.offsets < self.cursor.read
        if seen.any():
            self._held.append(rows.where(seen & ~np.isin(rows.offsets, self.cursor.refused)))
            self._latest = int(self._held[-1].ts.max(initial=self._latest))
        refused = rows.where(ahead & ~seen)
        self._refused = np.append(self._refused, refused.offsets)
        faults += _from_the_future(refused, "the wall clock")
        self._faults += [fault for fault in faults if fault[0].offset >= self.cursor.read]
        self._unread.append(rows.where(~ahead & ~seen))

    def has_passed(self, end: int) -> bool:
        """Read on until a record ends the window that ends at `end`, and tell whether one has."""
        if self._loaded < self.cursor.read:
            return False
        while self._latest <= end + self._grace:
            if not self._unread:
                self._read = self._loaded
                return False
            rows = self._unread.popleft()
            beyond = np.flatnonzero(rows.ts > end + self._grace)
            if len(beyond):
                self._unread.appendleft(rows.part(beyond[0] + 1, len(rows)))
                rows = rows.part(0, beyond[0] + 1)
                self._read = int(rows.offsets[-1]) + 1
            self._new.append(rows)
            self._latest = int(rows.ts.max(initial=self._latest))
        return True

    def close(self, start: int, end: int, idle_at: int | None = None) -> Window:
        """After `has_passed`. If that was False, the partition was at its end at `idle_at`."""
        late = join([rows.where(rows.ts < start) for rows in self._new])
        known = [*self._held, *self._new]
        inside = join([rows.where((rows.ts >= start) & (rows.ts < end)) for rows in known])
        later = join([rows.where(rows.ts >= end) for rows in known])
        self._held, self._new = [later] if later else [], []

        rejected = [fault for fault in self._faults if fault[0].offset < self._read]
        self._faults = [fault for fault in self._faults if fault[0].offset >= self._read]
        resume = int(later.offsets[0]) if later else self._read
        self._refused = self._refused[self._refused >= resume]
        refused = self._refused[self._refused < self._read]
        self.cursor = replace(self.cursor, resume=resume, read=self._read, refused=refused)

        quiet_until = (self._latest - 1 if idle_at is None else idle_at) - self._grace
        quiet_until = int(later.ts.min(initial=quiet_until)) if later else quiet_until
        return Window(inside, late, rejected, self.cursor, quiet_until)
