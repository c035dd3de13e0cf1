"""What some auctions came to. All of it is integers, so tallies add up the same in any order."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Self

import numpy as np

from pacer.compiling import cached
from pacer.errors import InputError
from pacer.model.landscape import Landscape
from pacer.units import CLICK, MAX_SUM, MICROS, Array, Floats, Ints, sum_too_large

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
        campaign, counts = _merge(self.campaign, self.counts, other.campaign, other.counts)
        if counts.max() > MAX_SUM:
            raise sum_too_large()
        return type(self)(campaign, counts)


@dataclass(frozen=True)
class Excess:
    """What did not fit in a live run's tally. Such a run cannot refuse a sum, as a replay does."""

    campaign: Array = field(default_factory=lambda: np.empty(0, np.int32))
    counts: Floats = field(default_factory=lambda: np.empty((0, len(WIN_COLUMNS))))
    """The wins above MAX_SUM. A campaign may have several rows."""
    lost_landscapes: bool = False

    def __add__(self, other: Self) -> Self:
        if not (len(other.campaign) or other.lost_landscapes):
            return self
        return type(self)(
            np.concatenate([self.campaign, other.campaign]),
            np.concatenate([self.counts, other.counts]),
            self.lost_landscapes or other.lost_landscapes,
        )


@dataclass(frozen=True)
class Counted:
    """What a run with a folder or a page also notes, to explain itself. It changes no result."""

    searches: int = 0
    outcomes: Sparse = field(default_factory=Sparse)
    """By the columns of pacer.auction.outcomes."""
    sampled: int = 0
    """How many of the searches are in `landscape`."""
    landscape: Landscape = field(default_factory=Landscape)
    """By knot, for the campaigns that the tally's own landscape leaves out."""

    def __add__(self, other: Self) -> Self:
        if not (self.searches and other.searches):
            return self if self.searches else other
        both = type(self)(self.searches + other.searches, self.outcomes + other.outcomes)
        with suppress(InputError):  # A sum past the limit costs the sample, and not the run.
            landscape = self.landscape + other.landscape
            return replace(both, sampled=self.sampled + other.sampled, landscape=landscape)
        return both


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
    """On a live topic, what the `ctr` curve is learnt from (see pacer.model.curves)."""
    landscape: Landscape = field(default_factory=Landscape)
    """By knot, for the campaigns whose pacer asks for one."""
    hindsight: Landscape = field(default_factory=Landscape)
    """By level, under the `hindsight` setting."""
    windows_late: int = 0
    """Steering: the sum, over the clicks in `wins`, of how many windows after its own each came."""
    excess: Excess = Excess()
    counted: Counted = Counted()

    def __add__(self, other: Self) -> Self:
        sums = {name: mine + getattr(other, name) for name, mine in vars(self).items()}
        return replace(self, **sums)


def add_up(tallies: Sequence[Tally], spill: bool = False) -> Tally:
    """With `spill`, a sum that is too large goes to the tally's `excess` and is not refused."""
    return reduce(_add_spilling if spill else Tally.__add__, tallies) if tallies else Tally()


def _add_spilling(one: Tally, other: Tally) -> Tally:
    with suppress(InputError):
        return one + other
    campaign, counts = _merge(
        one.wins.campaign, one.wins.counts, other.wins.campaign, other.wins.counts
    )
    kept = np.minimum(counts, MAX_SUM)
    excess = Excess(campaign, (counts - kept).astype(float), lost_landscapes=True)
    rest = [
        replace(tally, wins=Sparse(), landscape=Landscape(), hindsight=Landscape())
        for tally in (one, other)
    ]
    return rest[0] + rest[1] + Tally(Sparse(campaign, kept), excess=excess)


@cached()
def _merge(one: Array, one_counts: Ints, other: Array, other_counts: Ints) -> tuple[Array, Ints]:
    campaign = np.empty(len(one) + len(other), np.int32)
    counts = np.zeros((len(campaign), one_counts.shape[1]), np.int64)
    i = j = found = 0
    while i < len(one) or j < len(other):
        in_one = j == len(other) or (i < len(one) and one[i] <= other[j])
        in_other = i == len(one) or (j < len(other) and other[j] <= one[i])
        campaign[found] = one[i] if in_one else other[j]
        for column in range(counts.shape[1]):
            counts[found, column] += one_counts[i, column] if in_one else 0
            counts[found, column] += other_counts[j, column] if in_other else 0
        i, j, found = i + in_one, j + in_other, found + 1
    return campaign[:found], counts[:found]
