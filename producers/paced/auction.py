"""The auction that made a log: how it ranked, whom it limited, and what the log lists of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pacer.model.calendar import Calendar
from pacer.model.draws import keys_of
from pacer.model.settings import Settings
from pacer.units import Array, Floats, Ints

_CENT = 0.01


def _no_keys() -> Ints:
    return np.empty(0, np.int64)


@dataclass(frozen=True)
class LoggedAuction:
    plain: bool = True
    """It had no pacer and ranked by bid × pctr, so none of the fields below is needed."""
    squashing: float = 1.0
    max_ads: float = np.inf
    self_pricing: bool = True
    min_cpc: float = 0.0
    """The floor for a click that its prices show, for searches that give none."""
    campaigns: Ints = field(default_factory=_no_keys)
    advertisers: Ints = field(default_factory=_no_keys)
    """The keys, in order, of the campaigns that have an advertiser, and of their advertisers."""

    has_slots: bool = True
    lists_losers: bool = False
    lists_throttled: bool = False
    marks_throttled: bool = False
    """The throttled candidates that it lists have a paced bid of 0."""
    lists_below_floors: bool = False
    approximate_multipliers: bool = False

    def advertiser_of(self, campaigns: Ints) -> Ints:
        """Return each campaign's advertiser. One that has none is its own."""
        if len(self.campaigns) == 0:
            return campaigns
        at = np.minimum(self.campaigns.searchsorted(campaigns), len(self.campaigns) - 1)
        return np.where(self.campaigns[at] == campaigns, self.advertisers[at], campaigns)

    def floors(self, given: Floats) -> Floats:
        """Return each search's floor for a click, given its `min_cpc` column."""
        return np.where(np.isnan(given), self.min_cpc, given)

    def bid_weights(self, pctr: Floats, quality: Floats, per_impression: Array) -> Floats:
        """Return the part of each ad's rank that is neither its bid nor pctr ** squashing."""
        rate = np.where(per_impression & (pctr > 0), pctr, 1.0)
        return quality * rate ** (self.squashing - 1)


def log_calendar(settings: Settings) -> Calendar:
    """The log's own budget days. `wrap_day` moves the reset of a log that had it at midnight."""
    reset = 0 if settings.wrap_day else settings.reset_minute
    return Calendar(settings.window_seconds, settings.timezone, reset)


def owners(campaigns: Sequence[str], advertisers: Sequence[str | None]) -> tuple[Ints, Ints]:
    """Return `LoggedAuction.campaigns` and `advertisers`, from a sheet's two columns."""
    pairs = [pair for pair in zip(campaigns, advertisers, strict=True) if pair[1]]
    keys = keys_of([campaign for campaign, _ in pairs])
    order = np.argsort(keys)
    # The prefix keeps an advertiser apart from a campaign of the same name.
    return keys[order], keys_of([f"advertiser {name}" for _, name in pairs])[order]


def rounding_of(price: Floats) -> Floats:
    """Return how far each price may be from the exact one: a cent if it is in whole cents."""
    cents = price / _CENT
    return np.where(np.abs(cents - np.rint(cents)) < 1e-6, _CENT, 2e-6)


def set_by_a_floor(price: Floats, min_cpc: Floats, reserve_price: Floats) -> Array:
    """Return which prices a floor set. Such a price only bounds the score below it."""
    at_reserve = (reserve_price > 0) & (np.abs(price - reserve_price) <= rounding_of(price))
    return at_reserve | ((min_cpc > 0) & np.isclose(price, min_cpc, 1e-6, 1e-6))
