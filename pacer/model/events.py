"""The types of event that an ad server sends, each declared once, and a tally of events."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np

from pacer.model import tally as column
from pacer.model.campaigns import RIVAL, Campaigns
from pacer.model.rules import Rules
from pacer.model.tally import WIN_UNITS, Sparse, Tally
from pacer.units import MAX_SUM, Array, Floats, Ints


@dataclass(frozen=True)
class EventType:
    name: str
    """In messages and settings. It is also hashed with an event's id."""
    code: int
    """Its `kind` in columns. Journals hold it, so it never changes."""
    required: tuple[str, ...] = ()
    """The fields that it must have beside its id and time."""
    optional: tuple[str, ...] = ()
    hints: str = ""
    """Other words by which `inspect` guesses it."""
    is_money: bool = False
    """Whether it goes to the ledger, however its campaign is billed."""

    @property
    def fields(self) -> tuple[str, ...]:
        return *self.required, *self.optional


_PRICED = ("campaign", "price")
EVENT_TYPES = (
    EventType("search", 0, optional=("slots",), hints="query request"),
    EventType("impression", 1, (*_PRICED, "pctr"), ("value",), "imp view shown serve display"),
    EventType("click", 2, _PRICED, hints="clk tap", is_money=True),
    EventType("refund", 3, _PRICED, hints="invalid credit chargeback reversal", is_money=True),
)
"""In the order of their codes."""
KINDS = tuple(each.name for each in EVENT_TYPES)
SEARCH, IMPRESSION, CLICK, REFUND = map(KINDS.index, ("search", "impression", "click", "refund"))


def of_type(kind: Array, test: Callable[[EventType], bool]) -> Array:
    """Return a mask of the events whose type passes a test. An unknown type, -1, passes none."""
    return np.array([*map(test, EVENT_TYPES), False])[kind]


def _none() -> Floats:
    return np.empty(0)


@dataclass(frozen=True)
class Events:
    kind: Array = field(default_factory=lambda: np.empty(0, np.int8))
    campaign: Array = field(default_factory=lambda: np.empty(0, np.int32))
    """RIVAL if the event names none, or one that the run does not know."""
    price: Floats = field(default_factory=_none)
    """Of a click, or of an impression if the campaign is billed so."""
    pctr: Floats = field(default_factory=_none)
    value: Floats = field(default_factory=_none)
    """NaN where the event does not say."""
    slots: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(
            *(np.concatenate([getattr(p, f.name) for p in (cls(), *parts)]) for f in fields(cls))
        )

    def take(self, rows: Array) -> Self:
        return type(self)(*(cells[rows] for cells in vars(self).values()))

    def tally(self, campaigns: Campaigns, rules: Rules) -> Tally:
        """Add the events up for the pacers. The ledger bills, so a sum may stop at its limit."""
        of_ad = (self.kind == IMPRESSION) | (self.kind == CLICK)
        ads = self.take(np.flatnonzero(of_ad & (self.campaign != RIVAL)))
        shown, clicked = ads.kind == IMPRESSION, ads.kind == CLICK
        per_impression = campaigns.per_impression[ads.campaign]
        expected = np.where(shown, np.where(per_impression, ads.price, ads.price * ads.pctr), 0)
        # The price is at most the score, so this is the least that the win can have been worth.
        # A campaign that is newer than the rules has not been paced yet.
        multiplier = np.append(rules.multiplier, 1.0).take(
            ads.campaign * np.ndim(rules.multiplier), mode="clip"
        )
        with np.errstate(over="ignore"):
            least = expected / np.where(multiplier > 0, multiplier, 1)
        amounts = {
            column.IMPRESSIONS: shown,
            column.CLICKS: clicked,
            column.SPEND: np.where(np.where(per_impression, shown, clicked), ads.price, 0),
            column.EXPECTED_CLICKS: np.where(shown, ads.pctr, 0),
            column.EXPECTED_SPEND: expected,
            column.VALUE: np.where(shown, np.where(np.isnan(ads.value), least, ads.value), 0),
        }
        winners = np.flatnonzero(np.bincount(ads.campaign)).astype(np.int32)
        counts = np.zeros((len(winners), len(WIN_UNITS)), np.int64)
        for at, amount in amounts.items():
            units = np.rint(np.minimum(amount, 1e15) * WIN_UNITS[at])
            counts[:, at] = np.minimum(np.bincount(ads.campaign, units)[winners], MAX_SUM)
        # In the order of pacer.model.curves. Every ad shown is a candidate whose rate is known.
        impressions, clicks = np.count_nonzero(shown), np.count_nonzero(clicked)
        rates = [impressions, clicks, impressions, counts[:, column.EXPECTED_CLICKS].sum()]
        return Tally(
            wins=Sparse(winners, counts),
            searches=int(np.count_nonzero(self.kind == SEARCH)),
            slots=int(self.slots.sum()),
            rates=np.array(rates),
        )
