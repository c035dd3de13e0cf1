"""Bid landscapes: what a campaign would have won at each multiplier k, the others' bids unchanged.

A landscape is stored as its steps: at this level of k, the wins change by so much. Steps are
integers, so landscapes add up the same in any order. Expected spend at k is FIXED + k·SCALED,
since a price that the campaign's own bid sets (at first price, or by its next item) grows with k.

A level is a float with 11 significant bits: 1,024 to each doubling, under 0.1% apart.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numba import njit

from pacer.compiling import cached
from pacer.units import CLICK, MAX_SUM, MICROS, Array, Floats, Ints, sum_too_large

STEP_COLUMNS = ("impressions", "expected_clicks", "value", "fixed_spend", "scaled_spend")
IMPRESSIONS, EXPECTED_CLICKS, VALUE, FIXED, SCALED = range(5)
STEP_UNITS = (1, CLICK, MICROS, MICROS, MICROS)

LEVEL_BITS = 16
LEVEL_MASK = (1 << LEVEL_BITS) - 1
DROPPED_BITS = 42
LOWEST = (1023 - 30) << 10
"""The leading bits of level 0, which is k = 2⁻³⁰."""
NO_REACH = -1


def level_of(multiplier: Floats | float) -> Ints:
    """The highest level that is not above each multiplier."""
    return (np.asarray(multiplier, float).view(np.int64) >> DROPPED_BITS) - LOWEST


MULTIPLIERS: Floats = ((np.arange(int(level_of(1024)) + 1) + LOWEST) << DROPPED_BITS).view(float)
"""By level."""
KNOTS: Floats = np.concatenate(
    [
        [2.0**-12, 2.0**-9, 2.0**-7],
        np.array([1, 2, 4, 6, 8, 12, 16, 20, 24, 32, 40, 48, 56, 64]) / 64,
        [1.25, 1.5, 2, 2.5, 3, 4, 8],
    ]
)
"""The multipliers at which pacers are shown landscapes. They are few (at most 32), to keep
tallies small."""
KNOT_OF: Array = np.searchsorted(KNOTS, MULTIPLIERS).astype(np.int8)
"""By level: the first knot at or above it."""


@dataclass(frozen=True)
class Landscape:
    """Steps, in order of key. None is all zeros."""

    key: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """The campaign's number, then LEVEL_BITS for a level, or for the number of a knot."""
    steps: Ints = field(default_factory=lambda: np.empty((0, len(STEP_COLUMNS)), np.int64))

    @classmethod
    def of(cls, key: Ints, steps: Ints) -> Self:
        """From steps in any order, whose keys may repeat."""
        key, steps, fits = _add_alike(key, steps, _order_of(key))
        if not fits:
            raise sum_too_large()
        return cls(key, steps)

    @classmethod
    def by_knot(cls, key: Ints, steps: Ints, campaigns: int) -> Self:
        """From steps by level, in any order, up to the last knot. It needs no sort."""
        key, steps, fits = _by_knot(key, steps, campaigns, KNOT_OF)
        if not fits:
            raise sum_too_large()
        return cls(key, steps)

    def __len__(self) -> int:
        return len(self.key)

    def __add__(self, other: Self) -> Self:
        return self.joined([self, other])

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        filled = [part for part in parts if len(part)]
        if len(filled) < 2:
            return (filled or parts or [cls()])[0]
        keys, steps = [part.key for part in filled], [part.steps for part in filled]
        return cls.of(np.concatenate(keys), np.concatenate(steps))

    @property
    def campaign(self) -> Ints:
        return self.key >> LEVEL_BITS

    @property
    def place(self) -> Ints:
        """The level or the knot."""
        return self.key & LEVEL_MASK


@dataclass(frozen=True)
class Curves:
    """A window's landscapes as a pacer sees them: a row a campaign, a column for each of KNOTS.

    They ignore the campaign's own throttle, caps and budget. Unless it is bound to spend no more
    than its value, they stop rising at k = 1. Money is in the user's currency.
    """

    keeps_ros: Array
    row: Ints
    """With `knot` and `steps`, the sparse form. It is in order of row, then knot."""
    knot: Ints
    steps: Ints

    @property
    def multipliers(self) -> Floats:
        return KNOTS

    @property
    def impressions(self) -> Floats:
        return self._dense(IMPRESSIONS)

    @property
    def expected_clicks(self) -> Floats:
        return self._dense(EXPECTED_CLICKS)

    @property
    def value(self) -> Floats:
        return self._dense(VALUE)

    @property
    def expected_spend(self) -> Floats:
        k = np.where(self.keeps_ros[:, None], KNOTS, np.minimum(KNOTS, 1))
        return self._dense(FIXED) + k * self._dense(SCALED)

    def _dense(self, column: int) -> Floats:
        steps = np.zeros((len(self.keeps_ros), len(KNOTS)), np.int64)
        steps[self.row, self.knot] = self.steps[:, column]
        return np.cumsum(steps, 1) / STEP_UNITS[column]


def _order_of(key: Ints) -> Ints:
    """Sorting keys with their rows in the low bits is several times as fast as `argsort`."""
    bits = len(key).bit_length()
    if int(key.max(initial=0)).bit_length() + bits > 63:
        return np.argsort(key)
    packed = key << bits | np.arange(len(key))
    packed.sort()
    return packed & ((1 << bits) - 1)


@cached()
def _by_knot(key: Ints, steps: Ints, campaigns: int, knot_of: Array) -> tuple[Ints, Ints, bool]:
    knots = np.zeros(campaigns, np.uint32)  # A bit for each knot that the campaign has.
    for at in range(len(key)):
        knots[key[at] >> LEVEL_BITS] |= 1 << knot_of[key[at] & LEVEL_MASK]
    starts, count = np.empty(campaigns, np.int32), 0
    for campaign in range(campaigns):
        starts[campaign] = count
        count += _ones(knots[campaign])
    keys, sums, largest = np.empty(count, np.int64), np.zeros((count, 5), np.int64), 0
    for at in range(len(key)):
        campaign, knot = key[at] >> LEVEL_BITS, knot_of[key[at] & LEVEL_MASK]
        row = np.uint32(starts[campaign] + _ones(knots[campaign] & ((1 << knot) - 1)))
        keys[row] = campaign << LEVEL_BITS | knot
        for column in range(5):
            sums[row, column] += steps[at, column]
            largest = max(largest, abs(sums[row, column]))
    found = 0
    for at in range(count):
        keys[found], filled = keys[at], 0
        for column in range(5):
            sums[found, column] = sums[at, column]
            filled |= sums[at, column]
        found += filled != 0
    return keys[:found], sums[:found], largest <= MAX_SUM


@njit(inline="always")
def _ones(bits: int) -> int:
    """How many of 32 bits are set."""
    pairs = np.int64(bits) - ((bits >> 1) & 0x55555555)
    nibbles = (pairs & 0x33333333) + ((pairs >> 2) & 0x33333333)
    return int(((nibbles + (nibbles >> 4)) & 0x0F0F0F0F) * 0x01010101 >> 24 & 0xFF)


@cached()
def _add_alike(key: Ints, steps: Ints, order: Array) -> tuple[Ints, Ints, bool]:
    keys, sums = np.empty(len(key), np.int64), np.empty((len(key), 5), np.int64)
    at = found = largest = 0
    while at < len(order):
        keys[found] = key[order[at]]
        for column in range(5):
            sums[found, column] = 0
        while at < len(order) and key[order[at]] == keys[found]:
            for column in range(5):
                sums[found, column] += steps[order[at], column]
                largest = max(largest, abs(sums[found, column]))
            at += 1
        filled = 0
        for column in range(5):
            filled |= sums[found, column]
        found += filled != 0
    return keys[:found], sums[:found], largest <= MAX_SUM
