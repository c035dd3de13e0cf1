"""Steering mode: what one window changed in the ledger, which is what bills there."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from pacer.units import Array, Floats, Ints

_COLUMNS = ("day", "campaign", "spend", "overdelivery", "refunded", "clicks")


@dataclass(frozen=True)
class Postings:
    """A row for each day and campaign that changed. Money is in millionths, and has any sign."""

    day: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """The budget day's start."""
    campaign: Array = field(default_factory=lambda: np.empty(0, np.int32))
    spend: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """Billed."""
    overdelivery: Floats = field(default_factory=lambda: np.empty(0))
    """Like `refunded`, a float: no budget bounds it, so it may pass 64 bits."""
    refunded: Floats = field(default_factory=lambda: np.empty(0))
    clicks: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """Whole clicks."""
    unbilled: float = 0.0

    def __len__(self) -> int:
        return len(self.day)

    def __add__(self, other: Self) -> Self:
        """The rows of both, so a day and campaign may come twice."""
        pairs = zip(self.columns, other.columns, strict=True)
        joined = dict(zip(_COLUMNS, map(np.concatenate, pairs), strict=True))
        return type(self)(**joined, unbilled=self.unbilled + other.unbilled)

    @property
    def columns(self) -> tuple[Array, ...]:
        return tuple(getattr(self, name) for name in _COLUMNS)

    def take(self, rows: Array) -> Self:
        """Some of the rows, without `unbilled`."""
        return type(self)(**{name: getattr(self, name)[rows] for name in _COLUMNS})

    def added_to(self, spent: Ints) -> Ints:
        """`spent`, by campaign, after these rows."""
        spent = spent.copy()
        np.add.at(spent, self.campaign, self.spend)
        return spent
