"""The ledger's rows: one for each day and campaign that has any money."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np

from pacer.engine.postings import Postings
from pacer.ledger.columns import among
from pacer.units import SECOND, Array, Floats, Ints

CAMPAIGN_BITS = 25
_MONEY = ("spend", "overdelivery", "refunded", "clicks")


def _ints() -> Ints:
    return np.empty(0, np.int64)


@dataclass(frozen=True)
class LedgerRows:
    """What was billed, in order of day and then campaign. Money is in millionths."""

    day: Ints = field(default_factory=_ints)
    """Its start."""
    campaign: Array = field(default_factory=lambda: np.empty(0, np.int32))
    budget: Ints = field(default_factory=_ints)
    """The last that the campaign had that day."""
    spend: Ints = field(default_factory=_ints)
    overdelivery: Floats = field(default_factory=lambda: np.empty(0))
    """Like `refunded`, it has no bound. Floats are exact up to 9,000,000,000 of the currency."""
    refunded: Floats = field(default_factory=lambda: np.empty(0))
    clicks: Ints = field(default_factory=_ints)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Concatenate rows as they come. `summed` puts them in order."""
        return cls(
            *(np.concatenate([getattr(p, f.name) for p in (cls(), *parts)]) for f in fields(cls))
        )

    def __len__(self) -> int:
        return len(self.day)

    @property
    def key(self) -> Ints:
        return self.day // SECOND << CAMPAIGN_BITS | self.campaign

    def take(self, rows: Array) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    def summed(self) -> Self:
        """Return one row for each day and campaign, with the last budget of its rows."""
        if not len(self):
            return self
        rows = self.take(np.argsort(self.key, kind="stable"))
        firsts = np.flatnonzero(np.diff(rows.key, prepend=rows.key[0] - 1))
        sums = {name: np.add.reduceat(getattr(rows, name), firsts) for name in _MONEY}
        return replace(rows.take(np.append(firsts[1:], len(rows)) - 1), **sums)

    def with_money(self) -> Self:
        return self.take(np.any([getattr(self, name) != 0 for name in _MONEY], 0))

    def changed_from(self, old: Self) -> Self:
        """Return the rows that differ from the old ones, and zeros for each that is gone."""
        before = old.beside(self)
        differs = [getattr(self, name) != getattr(before, name) for name in ("budget", *_MONEY)]
        gone = type(self)().beside(old.take(~among(old.key, self.key)))
        return self.joined([self.take(np.any(differs, 0)), gone]).summed()

    def updated(self, changed: Self) -> Self:
        if not len(changed):
            return self
        kept = self.take(~among(self.key, changed.key))
        return self.joined([kept, changed.with_money()]).summed()

    def postings_to(self, changed: Self, unbilled: float = 0.0) -> Postings:
        """Return the amounts that `updated` would add to these rows."""
        before = self.beside(changed)
        moves = {name: getattr(changed, name) - getattr(before, name) for name in _MONEY}
        moved = replace(changed, **moves).with_money()
        cells = {name: getattr(moved, name) for name in ("day", "campaign", *_MONEY)}
        return Postings(**cells, unbilled=unbilled)

    def beside(self, other: Self) -> Self:
        """Return our figures for each of the other's rows, or zeros."""
        known = among(other.key, self.key)
        at = np.searchsorted(self.key, other.key[known])
        columns = {name: np.zeros_like(getattr(other, name)) for name in ("budget", *_MONEY)}
        for name, column in columns.items():
            column[known] = getattr(self, name)[at]
        return replace(other, **columns)
