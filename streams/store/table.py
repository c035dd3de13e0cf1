"""Numbered records in a Faust table, safe against a worker that wakes from a freeze.

Faust does not fence off such a worker, so the changelog's order decides: of all records with one
kind and number, the first to be complete holds. A writer whose pieces land right after the last
offset that it knows has won. Any other must read what came between.

A key is `kind/number/writer/piece/pieces`, so no write ever replaces another.
"""

import logging
import re
import uuid
from collections import defaultdict
from collections.abc import Mapping, MutableMapping
from typing import Any, Protocol

from producers.kafka.chunking import PIECE_BYTES
from producers.kafka.cluster import Cluster
from streams.kafka.partition_reader import PartitionReader
from streams.kafka.sending import acknowledged

_KEY = re.compile(rb"([a-z]+)/(\d{1,18})/(\w+)/\d+/(\d{1,9})")

_log = logging.getLogger("adpace.worker")


class StoredRecords:
    """A table's changelog, for anyone to read."""

    def __init__(self, cluster: Cluster, topic: str) -> None:
        self.cluster, self._topic = cluster, topic
        self._data: MutableMapping[bytes, bytes] = {}
        self._next = 0
        self._keys: dict[tuple[str, int], dict[str, set[bytes]]] = defaultdict(dict)
        self._winners: dict[tuple[str, int], str] = {}

    def latest(self, kind: str) -> int | None:
        return max((number for each, number in self._winners if each == kind), default=None)

    def get(self, kind: str, number: int) -> bytes | None:
        if (writer := self._winners.get((kind, number))) is None:
            return None
        return b"".join(self._data[key] for key in sorted(self._keys[kind, number][writer]))

    async def sync(self) -> None:
        """Read on to the changelog's present end."""
        async with PartitionReader(self.cluster, self._topic, offset=self._next) as reader:
            end = await reader.end()
            if end < self._next:  # It was cut short or made again, so what we hold is not in it.
                self._next = 0
                for each in (self._data, self._keys, self._winners):
                    each.clear()
            reader.seek(max(self._next, await reader.first()))
            while reader.offset < end:
                for record in await reader.read():
                    self._absorb(record.offset, record.key, record.value)
            self._next = max(self._next, reader.offset)

    def _absorb(self, offset: int, key: bytes, value: bytes | None) -> None:
        if offset < self._next:
            return
        self._next = offset + 1
        if (parts := _KEY.fullmatch(key or b"")) is None:
            _log.warning("%s has a record that is not adpace's, at offset %d.", self._topic, offset)
            return
        name, writer = (parts[1].decode(), int(parts[2])), parts[3].decode()
        keys = self._keys[name].setdefault(writer, set())
        if value is not None:
            self._data[key] = value
            keys.add(key)
            if len(keys) == int(parts[4]):
                self._winners.setdefault(name, writer)
            return
        self._data.pop(key, None)
        keys.discard(key)
        if self._winners.get(name) == writer:
            del self._winners[name]
        if not keys:
            del self._keys[name][writer]
        if not self._keys[name]:
            del self._keys[name]


class ChangelogTable(Protocol):
    """What a Store needs of the Faust table that an agent gives it."""

    data: MutableMapping[bytes, bytes]

    def send_changelog(self, partition: int, key: bytes, value: bytes | None) -> Any: ...


class Store(StoredRecords):
    def __init__(self, cluster: Cluster, topic: str, table: ChangelogTable, base: str) -> None:
        """Keep records in a table. One of the kind `base` makes all with lower numbers needless."""
        super().__init__(cluster, topic)
        self._table, self._data, self._base = table, table.data, base

    async def put(self, number: int, records: Mapping[str, bytes]) -> bool:
        """Write records of some kinds, in order. False if another writer's last one came first."""
        writer = uuid.uuid4().hex[:12]
        writes: list[tuple[bytes, bytes | None]] = [(key, None) for key in self._needless()]
        for kind, record in records.items():
            starts = range(0, len(record), PIECE_BYTES)
            writes += [
                (
                    f"{kind}/{number}/{writer}/{i:05}/{len(starts)}".encode(),
                    record[at:][:PIECE_BYTES],
                )
                for i, at in enumerate(starts)
            ]
        first = self._next
        sends = [self._table.send_changelog(0, key, value) for key, value in writes]
        offsets = [sent.offset for sent in await acknowledged(sends)]
        if offsets == list(range(first, first + len(writes))):
            for offset, (key, value) in zip(offsets, writes, strict=True):
                self._absorb(offset, key, value)
        else:
            await self.sync()
        return self._winners.get((kind, number)) == writer

    def _needless(self) -> list[bytes]:
        floor = self.latest(self._base) or 0
        return [
            key
            for name, writers in self._keys.items()
            for writer, keys in writers.items()
            if name[1] < floor or self._winners.get(name, writer) != writer
            for key in keys
        ]
