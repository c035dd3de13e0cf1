"""What some auctions came to. All of it is integers, so tallies add up the same in any order."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pacer.landscapes.landscape import Landscape
from pacer.units import CLICK, MAX_SUM, MICROS, Array, Ints, sum_too_large

WIN_COLUMNS = ("impressions", "clicks", "spend", "expected_clicks", "expected_spend", "value")
IMPRESSIONS, CLICKS, SPEND, EXPECTED_CLICKS, EXPECTED_SPEND, VALUE = range(6)
WIN_UNITS = (1, CLICK, MICROS, CLICK, MICROS, MICROS)


@dataclass(frozen=True)
class Sparse:
    """A row of counts for each campaign that has any, in order of campaign number."""

    campaign: Array = field(default_factory=lambda: np.empty(0, np.int32))
    counts: Ints = field(default_factory=lambda: np.empty((0, len(WIN_COLUMNS)), np.int64))

    def __len__(self) -> int:
        return len(self.campaign)

    def __add__(self, other: Self) -> Self:
        if not (len(self) and len(other)):
            return self if len(self) else other
        campaign = np.union1d(self.campaign, other.campaign)
        counts = np.zeros((len(campaign), *self.counts.shape[1:]), np.int64)
        counts[np.searchsorted(campaign, self.campaign)] = self.counts
        counts[np.searchsorted(campaign, other.campaign)] += other.counts
        if counts.max() > MAX_SUM:
            raise sum_too_large()
        return type(self)(campaign, counts)


@dataclass(frozen=True)
class Tally:
    wins: Sparse = field(default_factory=Sparse)
    """By WIN_COLUMNS. Spend is before billing, so it may pass the budget."""
    searches: int = 0
    slots: int = 0
    late: int = 0
    rejected: int = 0
    duplicates: int = 0
    rates: Ints = field(default_factory=lambda: np.zeros(4, np.int64))
    """On a live topic, what the `ctr` curve is learnt from (see pacer.curves)."""
    landscape: Landscape = field(default_factory=Landscape)
    """By knot, for the campaigns whose pacer asks for one."""
    hindsight: Landscape = field(default_factory=Landscape)
    """By level, under the `hindsight` setting."""

    def __add__(self, other: Self) -> Self:
        sums = {name: mine + getattr(other, name) for name, mine in vars(self).items()}
        return replace(self, **sums)


def add_up(tallies: Sequence[Tally]) -> Tally:
    return sum(tallies[1:], tallies[0]) if tallies else Tally()
