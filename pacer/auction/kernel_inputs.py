"""What the compiled loops are given. pacer.auction.auction prepares it."""

from typing import NamedTuple

import numpy as np

from pacer.compiling import cached, inlined
from pacer.units import Array, Floats, Ints

COUNTERFACTUAL, RANDOM, EXPECTED = range(3)
PER_IMPRESSION, SPECIAL = 1, 2
"""Bits of a campaign's kind. A special one needs more than its line to be scored."""

compiled = cached(_nrt=False, error_model="numpy")
allocating = cached(error_model="numpy")


class SearchColumns(NamedTuple):
    """The fields of pacer.auction.searches.Searches."""

    ts: Ints
    key: Ints
    slots: Array
    reserve: Floats
    offsets: Array
    campaign: Array
    bid: Floats
    pctr: Floats
    pcvr: Floats
    shown_at: Array
    clicked: Array
    min_cpc: Floats
    quality: Floats
    paced: Floats


class Terms(NamedTuple):
    """What the settings say."""

    seed: int
    slots: int
    reserve: float
    min_cpc: float
    first_price: bool
    clicks: int
    slot_factors: Floats


class Bidders(NamedTuple):
    """The campaigns and their rules. `lines` and `kinds` start with a row for the rivals."""

    lines: Floats
    """a, b, c, m and the price cap."""
    kinds: Array
    plain: Floats
    """min(a, m) and the price cap, where that is all there is to every score. Otherwise empty."""
    throttle: Floats
    """Like `shape` and `bid_cap`: one for each campaign, or one for all."""
    shape: Floats
    bid_cap: Floats
    target_cpa: Floats
    key: Ints
    start: Ints
    end: Ints
    holder: Ints
    budget_left: Ints
    """By holder, and spent as the auctions run. Empty where budgets are checked by window."""


@inlined
def of_campaign(column: Floats, campaign: int) -> float:
    return column[min(campaign, len(column) - 1)]


@inlined
def value_of(searches: SearchColumns, bidders: Bidders, i: int) -> float:
    """V, for a candidate that has a campaign."""
    campaign = searches.campaign[i]
    target_cpa = bidders.target_cpa[campaign]
    if target_cpa > 0:
        return target_cpa * searches.pcvr[i] * searches.pctr[i] if searches.bid[i] > 0 else 0.0
    return searches.bid[i] * (
        1.0 if bidders.kinds[campaign + 1] & PER_IMPRESSION else searches.pctr[i]
    )


@inlined
def reserve_of(searches: SearchColumns, terms: Terms, search: int) -> float:
    return terms.reserve if np.isnan(searches.reserve[search]) else searches.reserve[search]


@inlined
def slots_of(searches: SearchColumns, terms: Terms, search: int) -> int:
    return terms.slots if searches.slots[search] < 0 else searches.slots[search]
