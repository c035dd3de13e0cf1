"""Fuzzes the reader of Kafka's record batches against kafka-python's."""

from collections import Counter
from random import Random

from crc32c import crc32c
from kafka.record.memory_records import MemoryRecords, MemoryRecordsBuilder

from streams.messages.record_batches import unpack
from testbed.fuzz.rounds import damaged

_COUNT_FROM = 57
"""A batch's count of records is here, and the records follow."""


def play(seed: int) -> Counter[str]:
    """Raises AssertionError at the first batch that the two read differently."""
    random, counts = Random(f"batches {seed}"), Counter[str]()
    for _ in range(40):
        whole = _batch(random)
        data = _sealed(whole[:_COUNT_FROM] + damaged(random, whole[_COUNT_FROM:]))
        counts["messages"] += 1
        found = unpack("topic", 0, data, [], -(2**63))
        assert found is not None or data != whole, f"seed {seed}: {data!r}"
        try:
            expected = [(r.offset, r.timestamp, r.key, r.value) for r in next(MemoryRecords(data))]
        except Exception:  # It also checks the headers, which we pass over.
            continue
        counts["good"] += 1
        if found is not None:
            columns = (found[0].offset, found[0].timestamp, found[0].key, found[0].value)
            ours = list(zip(*(column.tolist() for column in columns), strict=True))
            assert ours == expected, f"seed {seed}: {data!r}"
            counts["scanned"] += 1
    return counts


def _batch(random: Random) -> bytes:
    builder = MemoryRecordsBuilder(2, random.choice((0, 0, 0, 0, 1, 2, 3, 4)), 2**20)
    for _ in range(random.randint(1, 4)):
        key, value = (random.choice((None, b"", random.randbytes(3), b"v" * 200)) for _ in "kv")
        builder.append(random.randrange(10**12), key, value, [("h", b"1")] * random.randrange(2))
    builder.close()
    return bytes(builder.buffer())


def _sealed(batch: bytes) -> bytes:
    """Give a batch the right length and checksum, so that the damage reaches the scanner."""
    size, checksum = (len(batch) - 12).to_bytes(4), crc32c(batch[21:]).to_bytes(4)
    return batch[:8] + size + batch[12:17] + checksum + batch[21:]
