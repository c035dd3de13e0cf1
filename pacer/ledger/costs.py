"""What each campaign's events cost in each stretch of the open days, before any budget."""

from typing import NamedTuple

import numpy as np

from pacer.ledger.columns import among, appended, spans
from pacer.ledger.timeline import TIME_BITS, TIME_MASK, Timeline, keys_at
from pacer.units import MAX_SUM, Array, Floats, Ints

COST, REFUNDED, CLICKS = 0, 2, 4
"""Columns. Money takes two, the high bits and the low, so that no number of events overflows."""
_LOW_BITS = 25


class Stretches(NamedTuple):
    """Costs between a campaign's changes, in order of campaign and time. Times are seconds."""

    campaign: Ints
    start: Ints
    day: Ints
    sums: Ints

    def take(self, rows: Array) -> "Stretches":
        return Stretches(*(column[rows] for column in self))


class Costs:
    def __init__(self) -> None:
        self.keys: Ints = np.empty(0, np.int64)
        """In order: see timeline.py."""
        self._row = np.empty(0, np.int32)
        """For each key, its row of `sums`, which only grows at its end."""
        self.sums: Ints = np.empty((0, 5), np.int64)

    def add(self, keys: Ints, price: Floats, clicks: Array, refund: bool) -> None:
        """Add events, or take them back."""
        distinct, inverse = np.unique(keys, return_inverse=True)
        if len(new := distinct[~among(distinct, self.keys)]):
            places = self.keys.searchsorted(new)
            self.keys = np.insert(self.keys, places, new)
            self._row = np.insert(self._row, places, len(self.sums) + np.arange(len(new)))
            self.sums = appended(self.sums, np.zeros((len(new), 5), np.int64))
        at = self._row[self.keys.searchsorted(distinct)]
        whole = price.astype(np.int64)
        parts = whole >> _LOW_BITS, whole & (1 << _LOW_BITS) - 1, clicks
        # A float holds these sums exactly, for up to 268,000,000 events at once.
        sums = np.stack([np.bincount(inverse, part) for part in parts], 1).astype(np.int64)
        self.sums[at[:, None], [COST, COST + 1, CLICKS]] += -sums if refund else sums
        if refund:
            self.sums[at, REFUNDED : REFUNDED + 2] += sums[:, :2]

    def by_stretch(self, timeline: Timeline, since: Ints) -> Stretches:
        """Return each campaign's costs from its own time in `since` on."""
        numbers = np.arange(len(since))
        first = self.keys.searchsorted(numbers << TIME_BITS | since)
        places = spans(first, self.keys.searchsorted(numbers + 1 << TIME_BITS) - first)
        campaign, second = self.keys[places] >> TIME_BITS, self.keys[places] & TIME_MASK
        day = timeline.day_of(second)
        start = timeline.stretch_of(campaign, second, day)
        # Money from ahead of the clock is kept by window, so a stretch may have several keys.
        firsts = np.flatnonzero(np.diff(keys_at(campaign, start), prepend=-1))
        sums = self.sums.take(self._row[places], axis=0)
        sums = np.add.reduceat(sums, firsts) if len(firsts) < len(start) else sums
        return Stretches(campaign[firsts], start[firsts], day[firsts], sums)

    def keep(self, chosen: Array) -> None:
        self.keys, self.sums = self.keys[chosen], self.sums.take(self._row[chosen], axis=0)
        self._row = np.arange(len(self.keys), dtype=np.int32)


def money_in(sums: Ints, column: int) -> tuple[Ints, Floats]:
    """Return as much of the money as any budget could take, and the rest."""
    high, low = sums[:, column], sums[:, column + 1]
    high, low = high + (low >> _LOW_BITS), low & (1 << _LOW_BITS) - 1
    held = np.minimum(high, MAX_SUM >> _LOW_BITS)
    return (held << _LOW_BITS) + low, (high - held).astype(float) * (1 << _LOW_BITS)
