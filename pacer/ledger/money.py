"""Clicks, billed impressions and refunds, as the ledger takes them: numbers, and hashes of ids."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np

from pacer.compiling import cached
from pacer.model.draws import mix
from pacer.model.events import CLICK, IMPRESSION, KINDS
from pacer.units import MICROS, SECOND, Array, Floats, Ints

UNBILLED = -1
"""In `campaign`: the event went to the dead letters, and only its sum is kept."""

ID_BITS = -1 << 32
"""The half of a `check` that comes from the id. The other is from the time, campaign and price."""

_MOST_PRICE = 1e24
"""An unbilled price may be any float, and sums of them must stay finite."""
_FNV_START, _FNV_PRIME = 0xCBF29CE484222325, 0x100000001B3


def _ints() -> Ints:
    return np.empty(0, np.int64)


@dataclass(frozen=True)
class MoneyEvents:
    kind: Array = field(default_factory=lambda: np.empty(0, np.int8))
    key: Ints = field(default_factory=_ints)
    """A hash of the type and id. With half of `check`, 96 bits tell two events apart.

    A refund has the key of the click with its id.
    """
    impression_key: Ints = field(default_factory=_ints)
    """For a refund, the key of the impression with its id. Otherwise 0."""
    check: Ints = field(default_factory=_ints)
    second: Ints = field(default_factory=_ints)
    """Since the epoch. Days and windows start on whole seconds."""
    campaign: Array = field(default_factory=lambda: np.empty(0, np.int32))
    price: Floats = field(default_factory=lambda: np.empty(0))
    """Whole millionths."""

    @classmethod
    def of(
        cls, kind: Array, ids: tuple[Array, Array], ts: Ints, campaign: Array, price: Floats
    ) -> Self:
        """Hash events. `ids` is their text's offsets and bytes. `price` is in the currency."""
        millionths = np.rint(np.minimum(price, _MOST_PRICE) * MICROS) + 0.0  # No -0.
        campaign = campaign.astype(np.int32)
        starts = np.array([_hash_of(KINDS[each]) for each in (IMPRESSION, CLICK)], np.uint64)
        hashes = _hash_ids(*ids, starts, np.array(ts), campaign, millionths.view(np.int64))
        key = np.where(kind == IMPRESSION, hashes[0], hashes[1])
        other = np.where((kind == IMPRESSION) | (kind == CLICK), 0, hashes[0])
        return cls(kind.astype(np.int8), key, other, hashes[2], ts // SECOND, campaign, millionths)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts := [part for part in parts if len(part)]) < 2:
            return parts[0] if parts else cls()
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.kind)

    def take(self, rows: Array) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))


def ids_of(texts: Sequence[str]) -> tuple[Array, Array]:
    """Return the offsets and bytes of these ids, as `MoneyEvents.of` takes them."""
    encoded = [text.encode() for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    offsets.flags.writeable = False  # The same array type as Arrow's, so one compilation serves.
    return offsets, np.frombuffer(b"".join(encoded), np.uint8)


def _hash_of(type_name: str) -> int:
    word = _FNV_START
    for byte in f"{type_name}/".encode():
        word = (word ^ byte) * _FNV_PRIME % 2**64
    return word


@cached()
def _hash_ids(
    offsets: Array, utf8: Array, starts: Array, ts: Ints, campaign: Array, price: Ints
) -> Ints:
    """Return each id's key as an impression and as a click, and its check.

    The keys are `hash_texts` of "impression/ID" and "click/ID", which stored runs hold.
    """
    hashes = np.empty((3, len(ts)), np.int64)
    prime, half = np.uint64(_FNV_PRIME), np.uint64(32)
    for i in range(len(ts)):
        shown, clicked, second = starts[0], starts[1], np.uint64(1)
        for at in range(offsets[i], offsets[i + 1]):
            byte = np.uint64(utf8[at])
            shown, clicked = (shown ^ byte) * prime, (clicked ^ byte) * prime
            second = (second + byte) * np.uint64(0x9E3779B97F4A7C15)
            second ^= second >> half
        cells = mix(mix(mix(np.uint64(ts[i])) + np.uint64(campaign[i])) + np.uint64(price[i]))
        hashes[0, i], hashes[1, i] = np.int64(mix(shown)), np.int64(mix(clicked))
        hashes[2, i] = np.int64(mix(second) << half | cells >> half)
    return hashes
