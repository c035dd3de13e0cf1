"""A set of 64-bit keys, each with a 64-bit value, in 19 to 24 bytes an entry.

It is a hash table with linear probing. It grows a shard at a time, so it never needs twice its
memory, and no window waits for all of it to move.
"""

import numpy as np

from pacer.compiling import NO_ALLOCATION, cached, inlined
from pacer.units import Array, Ints

_SHARDS, _READ_AHEAD = 16, 64
_FULLEST, _GROWTH = 0.85, 1.25

_compiled = cached(**NO_ALLOCATION)


class IdSet:
    def __init__(self, identifying: int = -1) -> None:
        """Entries are the same if their keys are, and the `identifying` bits of their values."""
        self._mask = np.int64(identifying)
        self._shards = tuple(np.zeros((64 + shard, 2), np.int64) for shard in range(_SHARDS))
        self._counts = np.zeros(_SHARDS, np.int64)

    def __len__(self) -> int:
        return int(self._counts.sum())

    def find(self, keys: Ints, values: Ints) -> tuple[Array, Ints]:
        """Which of these are here, and their stored values."""
        found, stored = np.zeros(len(keys), bool), np.zeros(len(keys), np.int64)
        if len(keys) and len(self):
            _find(self._shards, self._mask, keys, values, found, stored)
        return found, stored

    def add(self, keys: Ints, values: Ints) -> Array:
        """Which were new. Of several that are the same, the first is."""
        self._make_room(self._counts + np.bincount(keys & (_SHARDS - 1), minlength=_SHARDS))
        new = np.zeros(len(keys), bool)
        _add(self._shards, self._counts, self._mask, keys, values, new)
        return new

    def _make_room(self, counts: Ints) -> None:
        for shard, count in enumerate(counts.tolist()):
            if count > _FULLEST * (size := len(self._shards[shard])):
                while count > _FULLEST * size:
                    size = int(size * _GROWTH)
                larger = np.zeros((size, 2), np.int64)
                _move(self._shards[shard], larger)
                self._shards = (*self._shards[:shard], larger, *self._shards[shard + 1 :])


@inlined
def _home(table: Ints, key: int) -> int:
    return int(np.int64((np.uint64(key) >> np.uint64(32)) * np.uint64(len(table)) >> np.uint64(32)))


@inlined
def _into_cache(shards: tuple[Ints, ...], keys: Ints, first: int, scratch: Array) -> None:
    """Read the rows of the next keys. With no branch between them, the reads overlap."""
    for i in range(first, min(first + _READ_AHEAD, len(keys))):
        table = shards[keys[i] & (_SHARDS - 1)]
        scratch[i] = table[_home(table, keys[i]), 0] != 0


@inlined
def _place(table: Ints, mask: int, key: int, value: int) -> int:
    """Where the entry is, or the free row for it. A key of 0 marks a free row."""
    at = np.int64(_home(table, key))
    while table[at, 0] != 0 and (table[at, 0] != key or (table[at, 1] ^ value) & mask):
        at = at + 1 if at + 1 < len(table) else np.int64(0)
    return int(at)


@_compiled
def _find(
    shards: tuple[Ints, ...], mask: int, keys: Ints, values: Ints, found: Array, stored: Ints
) -> None:
    for i in range(len(keys)):
        if i % _READ_AHEAD == 0:
            _into_cache(shards, keys, i, found)
        table = shards[keys[i] & (_SHARDS - 1)]
        at = _place(table, mask, keys[i] if keys[i] else _SHARDS, values[i])
        found[i], stored[i] = table[at, 0] != 0, table[at, 1]


@_compiled
def _add(
    shards: tuple[Ints, ...], counts: Ints, mask: int, keys: Ints, values: Ints, new: Array
) -> None:
    for i in range(len(keys)):
        if i % _READ_AHEAD == 0:
            _into_cache(shards, keys, i, new)
        shard, key = keys[i] & (_SHARDS - 1), keys[i] if keys[i] else _SHARDS
        table = shards[shard]
        at = _place(table, mask, key, values[i])
        new[i] = table[at, 0] == 0
        if new[i]:
            table[at, 0], table[at, 1] = key, values[i]
            counts[shard] += 1


@_compiled
def _move(old: Ints, larger: Ints) -> None:
    for row in range(len(old)):
        if old[row, 0] != 0:
            at = _place(larger, -1, old[row, 0], old[row, 1])
            larger[at, 0], larger[at, 1] = old[row, 0], old[row, 1]
