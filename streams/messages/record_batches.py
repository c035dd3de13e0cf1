"""Turns a fetch's bytes into columns. Python takes a step for each batch, none for a record."""

import gzip
import struct
from collections.abc import Callable, Sequence
from typing import Any

import cramjam
import numpy as np
import pyarrow as pa
from crc32c import crc32c

from pacer.units import Array, Ints
from producers.kafka.access.kafka_python_private import snappy_decode
from producers.kafka.records import Records
from streams.messages.compiled.cells import FAILED, kernel, step, unzigzag, varint

_HEADER = struct.Struct(">qi4xbIhiqqq6xi")
_START = struct.Struct(">qiib")
_SIZED_FROM, _CHECKED_FROM = 12, 21
_CODEC, _APPEND_TIME, _TRANSACTIONAL, _CONTROL = 7, 8, 16, 32
_DECOMPRESS: dict[int, Callable[[Any], Any]] = {
    1: gzip.decompress,
    2: lambda body: snappy_decode(bytes(body)),
    3: cramjam.lz4.decompress,
    4: cramjam.zstd.decompress,
}
_MOST_BYTES = 32 * 2**20
"""Once this much is decompressed, the other batches are left for the next fetch."""


def unpack(
    topic: str, partition: int, data: bytes, aborted: Sequence[tuple[int, int]], start: int
) -> tuple[Records, int] | None:
    """Return the committed records from the offset `start`, and the offset to fetch next.

    `aborted` has each aborted transaction's producer and first offset. None if the bytes are
    damaged or from before Kafka 0.11, which is for the client library to deal with.
    """
    view, at, size, following = memoryview(data), 0, 0, start
    coming, aborting = sorted(aborted, key=lambda each: -each[1]), set[int]()
    bodies, batches, compressed = [], [], 0
    while at + _HEADER.size <= len(data) and size < _MOST_BYTES:
        base, length, magic, crc, flags, last, first_time, last_time, producer, count = (
            _HEADER.unpack_from(data, at)
        )
        if (end := at + _SIZED_FROM + length) > len(data):
            break  # A fetch may end in the middle of a batch.
        if magic != 2 or end < at + _HEADER.size or crc32c(view[at + _CHECKED_FROM : end]) != crc:
            return None
        begin, at, following = at + _HEADER.size, end, max(following, base + last + 1)
        while coming and coming[-1][1] <= base:
            aborting.add(coming.pop()[0])
        if flags & _CONTROL:
            aborting.discard(producer)  # Either marker ends the producer's transaction.
        elif count > 0 and not (flags & _TRANSACTIONAL and producer in aborting):
            body: Any = view[begin:end]
            if codec := flags & _CODEC:
                try:
                    body, compressed = _DECOMPRESS[codec](body), True
                except Exception:  # An unknown codec, or any of four libraries' errors.
                    return None
            bodies.append(body)
            size += len(body)
            appended = flags & _APPEND_TIME
            time = last_time if appended else first_time
            batches.append((begin, len(body), count, base, time, appended))
    if not batches:
        return (Records.of(topic, partition), following) if at else None
    table = np.array(batches, np.int64)
    if compressed:
        data, table[:, 0] = b"".join(bodies), np.cumsum(table[:, 1]) - table[:, 1]
    records = (
        _columns(topic, partition, data, table) if (table[:, 2] <= table[:, 1]).all() else None
    )
    if records is None:
        return None
    return records[int(records.offset.searchsorted(start)) :], following


def last_epoch(data: bytes, before: int) -> int:
    """Return the leader epoch of the last batch that starts before an offset, or -1."""
    at, found = 0, -1
    while at + _START.size <= len(data):
        base, length, epoch, magic = _START.unpack_from(data, at)
        if base >= before or length <= 0:
            break
        at, found = at + _SIZED_FROM + length, epoch if magic == 2 else -1
    return found


def _columns(topic: str, partition: int, data: bytes, batches: Ints) -> Records | None:
    count = int(batches[:, 2].sum())
    offsets, stamps = np.empty((2, count), np.int64)
    bounds, given = np.empty((count, 4), np.int32), np.empty((2, count), bool)
    if not _index(np.frombuffer(data, np.uint8), batches, offsets, stamps, bounds, given):
        return None
    # Every fourth piece is a key, and every fourth a value. Arrow copies them out.
    buffers = [None, pa.py_buffer(bounds), pa.py_buffer(data)]
    pieces = pa.Array.from_buffers(pa.binary(), 4 * count - 1, buffers)
    keys, values = (
        pieces.take(pa.array(np.arange(2 * at, 4 * count, 4), mask=None if has.all() else ~has))
        if has.any()
        else pa.nulls(count, pa.binary())
        for at, has in enumerate(given)
    )
    return Records(topic, partition, offsets, stamps, keys, values)


@step
def _signed(data: Array, at: int, end: int) -> tuple[int, int]:
    if at < 0:
        return FAILED, 0
    at, value = varint(data, at, end)
    return at, unzigzag(value)


@kernel
def _index(
    data: Array, batches: Ints, offsets: Ints, stamps: Ints, bounds: Array, given: Array
) -> bool:
    """Find where each record's key and value start and end. False if one does not fit."""
    row = 0
    for batch in batches:
        at, stop = batch[0], batch[0] + batch[1]
        for _ in range(batch[2]):
            at, size = _signed(data, at, stop)
            # A record's first byte holds attributes, of which Kafka has defined none.
            if at < 0 or not 0 < size <= stop - at or data[at] != 0:
                return False
            end = at + size
            at, later = _signed(data, at + 1, end)
            at, further = _signed(data, at, end)
            offsets[row], stamps[row] = batch[3] + further, batch[4] + (0 if batch[5] else later)
            for part in range(2):
                at, size = _signed(data, at, end)
                if at < 0 or size > end - at:
                    return False
                given[part, row], bounds[row, 2 * part] = size >= 0, at
                at += max(size, 0)
                bounds[row, 2 * part + 1] = at
            at, row = end, row + 1
        if at != stop:
            return False
    return True
