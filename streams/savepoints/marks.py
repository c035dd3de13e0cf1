"""Places in the input that hold on any cluster, where offsets do not.

A mark is the timestamp and the checksums of the few records before an offset. A copy that keeps
partitions and timestamps has the same records in a row, so the place is found there exactly.
"""

from collections import deque
from dataclasses import dataclass, field
from itertools import islice, takewhile
from typing import Any
from zlib import crc32

from producers.kafka.topics import Reader
from streams.records.run import Cursor

_RECORDS, _MOST_SEARCHED = 16, 500_000


@dataclass(frozen=True)
class Mark:
    offset: int
    checksums: list[int] = field(default_factory=list)
    """Empty at a partition's very start."""
    first_ms: int = 0
    last_ms: int = 0
    """The Kafka timestamps of the first and the last of those records."""


@dataclass(frozen=True)
class Place:
    """A run's marks in one partition. Each is None if the records before it were gone."""

    began: Mark | None = None
    resume: Mark | None = None
    read: Mark | None = None
    """With `resume`, the cursor."""


def place_of(reader: Reader, partition: int, began: int, cursor: Cursor | None) -> Place:
    start = _mark(reader, partition, began, -1)
    if cursor is None:
        return Place(start)
    offsets = cursor.resume, cursor.read
    return Place(start, *(_mark(reader, partition, at, cursor.leader_epoch) for at in offsets))


def find(reader: Reader, partition: int, mark: Mark | None) -> int | None:
    """Return the offset that a mark has in this partition, or None if it is not there."""
    if mark is None:
        return None
    if not mark.checksums:
        return reader.bounds(partition)[0]
    if [*map(_checksum, _before(reader, partition, mark.offset))] == mark.checksums:
        return mark.offset
    batches = reader.batches(partition, reader.offset_at(partition, mark.first_ms))
    wanted, seen = deque(mark.checksums), deque[int](maxlen=len(mark.checksums))
    for record in islice((each for batch in batches for each in batch), _MOST_SEARCHED):
        seen.append(_checksum(record))
        if seen == wanted:
            return int(record.offset) + 1
    return None


def _mark(reader: Reader, partition: int, offset: int, epoch: int) -> Mark | None:
    if offset == 0:
        return Mark(0)
    records = _before(reader, partition, offset)
    # A later leader's record is not what the run read there: the log was truncated since.
    if not records or 0 <= epoch < (records[-1].leader_epoch or 0):
        return None
    return Mark(offset, [*map(_checksum, records)], records[0].timestamp, records[-1].timestamp)


def _before(reader: Reader, partition: int, offset: int) -> list[Any]:
    first, end = reader.bounds(partition)
    if not first < offset <= end:
        return []
    batches = reader.batches(partition, max(first, offset - _RECORDS))
    return [*takewhile(lambda it: it.offset < offset, (it for batch in batches for it in batch))]


def _checksum(record: Any) -> int:
    return crc32(record.value or b"", record.timestamp & 0xFFFFFFFF)
