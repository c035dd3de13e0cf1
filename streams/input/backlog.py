"""Cuts one partition of a live topic into windows of event time. It has no Kafka and no clock.

A window ends at the first record later than its end plus the grace, or when the caller finds the
partition idle. The cursor alone is enough to build a Backlog that goes on in just the same way.
Late records can be taken out while the window is open, so any number of them fit in memory.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa

from pacer.ledger.timeline import BEGINNING
from pacer.model.settings import Settings
from pacer.units import SECOND, Array, Ints
from producers.kafka.records import Records
from producers.log.batch import concat
from streams.input.dead_letters import Original
from streams.messages.decoder import Decoded
from streams.records.run import Cursor

Decode = Callable[[pa.BinaryArray], Decoded]
Fault = tuple[int, str]
"""A record's offset, and why it is left out."""

NO_STAMP = np.iinfo(np.int64).max // 2
_MOST_UNREAD = 100_000


@dataclass(frozen=True)
class Rows:
    """Decoded messages, each beside its record's offset and times in microseconds."""

    batch: pa.RecordBatch
    offsets: Ints
    stamps: Ints
    """Kafka's timestamp, or NO_STAMP."""
    read_at: Ints

    def __len__(self) -> int:
        return len(self.offsets)

    @property
    def ts(self) -> Ints:
        return self.batch["ts"].to_numpy()

    def where(self, chosen: Array) -> Self:
        """Return the chosen rows, as a view if they are together."""
        rows = np.flatnonzero(chosen)
        if not len(rows) or rows[-1] - rows[0] == len(rows) - 1:
            return self.part(rows[0], rows[-1] + 1) if len(rows) else self.part(0, 0)
        return type(self)(self.batch.take(rows), *(each[rows] for each in self._columns))

    def part(self, first: int, stop: int) -> Self:
        return type(self)(self.batch[first:stop], *(each[first:stop] for each in self._columns))

    @property
    def _columns(self) -> tuple[Ints, ...]:
        return self.offsets, self.stamps, self.read_at


def join(parts: Sequence[Rows | None]) -> Rows | None:
    if len(filled := [part for part in parts if part]) < 2:
        return filled[0] if filled else None
    columns = map(np.concatenate, zip(*(part._columns for part in filled), strict=True))
    return Rows(concat([part.batch for part in filled]), *columns)


@dataclass(frozen=True)
class LiveWindow:
    start: int
    rows: Rows | None
    """In the order that they were written."""
    late: Rows | None
    ahead: Rows | None
    """More than `max_ahead_seconds` ahead of a clock. They have not moved time."""
    rejected: list[Fault]
    cursor: Cursor
    quiet_until: int
    fetched: list[Records]

    def originals(self, offsets: list[int]) -> Iterator[Original]:
        """Yield the records at these offsets, which are in order, as Kafka has them."""
        wanted = np.array(offsets, np.int64)
        for records in self.fetched if offsets else ():
            own = wanted[slice(*wanted.searchsorted([records.offset[0], records.offset[-1] + 1]))]
            found = records.take(records.offset.searchsorted(own))
            for cells in zip(
                own.tolist(), found.key.to_pylist(), found.value.to_pylist(), strict=True
            ):
                yield Original(records.topic, records.partition, *cells)


def check_records(
    records: Records, decode: Decode, settings: Settings, since: int | None, now: int
) -> tuple[Rows, list[Fault], Array]:
    """Decode records to rows, faults, and a mask of rows too far ahead of their stamp or `now`."""
    decoded = decode(records.value)
    faults = [(int(records.offset[place]), reason) for place, reason in decoded.faults]
    stamps = records.timestamp[decoded.origins]
    stamps = np.where(stamps >= 0, np.minimum(stamps, NO_STAMP // 1000) * 1000, NO_STAMP)
    rows = Rows(decoded.batch, records.offset[decoded.origins], stamps, np.full(len(stamps), now))
    rows = rows if since is None else rows.where(rows.ts >= since)
    allowed = round(settings.max_ahead_seconds * SECOND)
    return rows, faults, rows.ts > np.minimum(rows.stamps, now) + allowed


class Backlog:
    def __init__(
        self,
        cursor: Cursor,
        decode: Decode,
        settings: Settings,
        since: int | None,
        start: int = BEGINNING,
    ) -> None:
        """`start` is that of the open window. What is read again from before it is not kept."""
        self.cursor, self.settings, self._start = cursor, settings, start
        self._decode, self._since = decode, since
        self._grace = round(settings.grace_seconds * SECOND)
        self._allowed = round(settings.max_ahead_seconds * SECOND)
        self._loaded = cursor.resume
        self._fetched: list[Records] = []
        self._held: list[Rows] = []
        """Records before `cursor.read`."""
        self._unread: deque[Rows] = deque()
        self._new: list[Rows] = []
        """Those that the open window has read."""
        self._ahead: list[Rows] = []
        self._faults: list[Fault] = []
        self._refused: Ints = cursor.refused
        self._read = cursor.read
        self._latest = np.iinfo(np.int64).min
        self.taken = self.left_out = 0
        """How many records the open window has read, and how many of those were not its own."""

    def add(self, records: Records, loaded: int, now: int) -> None:
        """Take the records that follow, up to the offset `loaded`."""
        if len(records):
            rows, faults, ahead = check_records(
                records, self._decode, self.settings, self._since, now
            )
            seen = rows.offsets < self.cursor.read
            if seen.any():  # The wall clock has moved on, so the cursor says what it found.
                early = (rows.ts > rows.stamps + self._allowed) | np.isin(
                    rows.offsets, self.cursor.refused
                )
                self._held.append(rows.where(seen & ~early & (rows.ts >= self._start)))
                self._latest = int(self._held[-1].ts.max(initial=self._latest))
            if records.offset[-1] >= self.cursor.read or (seen.any() and self._held[-1]):
                self._fetched.append(records)
            if len(early_rows := rows.where(ahead & ~seen)):
                self._ahead.append(early_rows)
                self._refused = np.append(self._refused, early_rows.offsets)
            faults = [fault for fault in faults if fault[0] >= self.cursor.read]
            self._faults += faults
            self._unread.append(rows.where(~ahead & ~seen))
            self.left_out += len(faults) + len(early_rows)
        self._loaded = loaded

    def has_passed(self, start: int, end: int) -> bool:
        """Read on until a record ends this window, and tell whether one has."""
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
            self.taken += len(rows)
            self.left_out += int(np.count_nonzero(rows.ts < start))
        return True

    def has_room_before(self, end: int) -> bool:
        """Tell whether to read ahead: a window with this end needs more, and little is unread."""
        if self._loaded - self._read >= _MOST_UNREAD:
            return False
        return not any((rows.ts > end + self._grace).any() for rows in self._unread)

    def take_left_out(self, start: int) -> LiveWindow:
        """Take out what has been read and is not of this window or a later one. It stays open."""
        part = self.close(start, start, start)
        self.taken = sum(map(len, self._held))
        return part

    def close(self, start: int, end: int, idle_at: int | None = None) -> LiveWindow:
        """Cut the window off, once it has passed or the partition was at its end at `idle_at`."""
        late = join([rows.where(rows.ts < start) for rows in self._new])
        known = [*self._held, *self._new]
        inside = join([rows.where((rows.ts >= start) & (rows.ts < end)) for rows in known])
        later = join([rows.where(rows.ts >= end) for rows in known])
        self._held, self._new, self.taken, self.left_out = [later] if later else [], [], 0, 0
        ahead = join([rows.where(rows.offsets < self._read) for rows in self._ahead])
        self._ahead = [
            rest for rows in self._ahead if (rest := rows.where(rows.offsets >= self._read))
        ]
        rejected = [fault for fault in self._faults if fault[0] < self._read]
        self._faults = [fault for fault in self._faults if fault[0] >= self._read]
        resume = int(later.offsets[0]) if later else self._read
        self._refused = self._refused[self._refused >= resume]
        refused = self._refused[self._refused < self._read]
        self.cursor = Cursor(resume, self._read, refused)
        quiet_until = (self._latest - 1 if idle_at is None else idle_at) - self._grace
        quiet_until = int(later.ts.min(initial=quiet_until)) if later else quiet_until
        fetched, held = self._fetched, later.offsets if later else np.empty(0, np.int64)
        self._fetched = [
            records
            for records in fetched
            if records.offset[-1] >= self._read
            or held.searchsorted(records.offset[0]) < held.searchsorted(records.offset[-1], "right")
        ]
        return LiveWindow(start, inside, late, ahead, rejected, self.cursor, quiet_until, fetched)
