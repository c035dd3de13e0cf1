"""Records of any size on a compacted topic, each named by its day and the hash of its bytes.

A segment is written before the step that names it, and counts only once that step is stored. So a
worker that wakes from a freeze can only add segments that nobody reads. A key is
`day/hash/piece/pieces`.
"""

from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Sequence
from hashlib import sha256

import numpy as np

from pacer.errors import RunError
from pacer.units import Ints
from producers.kafka.chunking import PIECE_BYTES
from producers.kafka.cluster import Cluster
from streams.kafka.partition_reader import PartitionReader
from streams.kafka.sending import Outgoing

Name = tuple[int, int]


class Lost(RunError):
    """Some of what the run stored is no longer in Kafka."""


class Segments:
    def __init__(self, cluster: Cluster, topic: str) -> None:
        self._cluster, self._topic = cluster, topic
        self._keys: dict[int, set[bytes]] = defaultdict(set)
        """By day: all that are known to be on the topic, named by a step or not."""
        self.damaged: set[Name] = set()
        """Those that `read` found whole, and then deleted or overwritten."""

    def records_for(self, segments: Iterable[tuple[int, bytes]]) -> tuple[Ints, list[Outgoing]]:
        """Return the names of these (day, bytes) pairs, and the records to write."""
        names, records = [], list[Outgoing]()
        for day, data in segments:
            names.append((day, digest := _hash(data)))
            starts = range(0, len(data), PIECE_BYTES)
            for piece, at in enumerate(starts):
                self._keys[day].add(key := f"{day}/{digest}/{piece}/{len(starts)}".encode())
                records.append((key, data[at : at + PIECE_BYTES], ()))
        return np.array(names, np.int64).reshape(-1, 2), records

    def deletions(self, before: int) -> list[Outgoing]:
        """Return the tombstones that delete all segments of earlier days."""
        days = [day for day in self._keys if day < before]
        return [(key, None, ()) for day in days for key in self._keys.pop(day)]

    async def found(self, since: int) -> list[Name]:
        """Return the names of all on the topic from this day on, also those that no step names."""
        async for _ in self.read([]):
            pass
        keys = (key for day, own in self._keys.items() if day >= since for key in own)
        return sorted(
            {(int(day), int(digest)) for day, digest, *_ in (it.split(b"/") for it in keys)}
        )

    async def read(self, names: Sequence[Name]) -> AsyncIterator[tuple[Name, bytes]]:
        """Yield each named segment once. Raise Lost at the end if one is missing or altered."""
        wanted, found = set(names), set[Name]()
        pieces: dict[Name, dict[int, bytes]] = defaultdict(dict)
        self.damaged = set()
        async with PartitionReader(self._cluster, self._topic) as reader:
            end = await reader.end()
            reader.seek(await reader.first())
            while reader.offset < end:
                for record in await reader.read():
                    try:
                        day, digest, piece, count = map(int, (record.key or b"").split(b"/"))
                    except ValueError:
                        continue  # No step can name it.
                    name = day, digest
                    if record.value is None:
                        self._keys[day].discard(record.key)
                    else:
                        self._keys[day].add(record.key)
                    if name in found:
                        self.damaged.add(name)
                    elif name in wanted:
                        pieces[name][piece] = record.value or b""
                        if len(pieces[name]) == count:
                            data = b"".join(part for _, part in sorted(pieces[name].items()))
                            if _hash(data) == digest:
                                del pieces[name]
                                found.add(name)
                                yield name, data
        if missing := wanted - found:
            raise Lost(
                f"{len(missing):,} of the {len(wanted):,} records that the run needs from "
                f"{self._topic} are gone or were altered"
            )


def names_in(listed: Ints) -> list[Name]:
    return [(day, digest) for day, digest in listed.tolist()]


def _hash(data: bytes) -> int:
    return int.from_bytes(sha256(data).digest()[:8], signed=True)
