"""The inputs of the compiled loops, and accessors for them. pacer.auction.auction fills them."""

from typing import NamedTuple

import numpy as np

from pacer.compiling import NO_ALLOCATION, cached, inlined
from pacer.units import Array, Floats, Ints

COUNTERFACTUAL, RANDOM, EXPECTED = range(3)
PER_IMPRESSION, SPECIAL = 1, 2
"""Bits of a campaign's kind. A special one needs more than its line to be scored."""
GRID = 1e12
"""Scores are compared at twelve decimal places, so 0.5 × 0.06 ties with 0.6 × 0.05."""
PLACE_MASK = (1 << 17) - 1
"""The low bits of a rank hold the candidate's place in its list, which breaks ties."""

compiled = cached(error_model="numpy", **NO_ALLOCATION)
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
    weight: Floats
    """The `quality`, with the squashing applied. Ads rank by their score times this."""
    paced: Floats
    """1 for the candidates that do not repeat what the log's pacer did."""


class Terms(NamedTuple):
    """The settings of the auction."""

    seed: int
    slots: int
    reserve: float
    min_cpc: float
    first_price: bool
    clicks: int
    slot_factors: Floats
    max_ads: int
    """For each advertiser. Above MAX_SLOTS where there is no limit."""
    self_pricing: bool
    one_account: bool
    """Only the first listed of the campaigns' ads that can enter does. Rivals all do."""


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
    advertiser: Ints
    """Each campaign's, as a number. Empty unless a setting needs it."""


def read_only(array: Array) -> Array:
    """Return a read-only view. Numba compiles anew for each mix of read-only and writable."""
    if array.flags.writeable:
        array = array.view()
        array.flags.writeable = False
    return array


@inlined
def rank_of(points: float, place: int) -> int:
    """Return an integer that orders by score on the GRID, then by place.

    Positive floats order as their bits do.
    """
    return int((np.float64(points).view(np.int64) | PLACE_MASK) - np.int64(place))


@inlined
def place_in(rank: int) -> int:
    """Return the candidate's place in its search, which `rank_of` put in the rank."""
    return PLACE_MASK - (rank & PLACE_MASK)


@inlined
def of_campaign(column: Floats, campaign: int) -> float:
    """Return a campaign's cell of a column that may have one cell for all."""
    return column[min(campaign, len(column) - 1)]


@inlined
def value_of(searches: SearchColumns, bidders: Bidders, i: int) -> float:
    """Return the value V of a candidate that has a campaign."""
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
def lowest_points(searches: SearchColumns, terms: Terms, search: int) -> float:
    """Return the least weighted score, on the GRID, that enters the search's auction."""
    # A weight's rounding must not keep out a large bid that equals the reserve.
    slack = 1 - 1e-14 if len(searches.weight) else 1.0
    return float(max(1.0, np.rint(reserve_of(searches, terms, search) * GRID * slack)))


@inlined
def min_cpc_of(searches: SearchColumns, terms: Terms, search: int) -> float:
    if len(searches.min_cpc) == 0 or np.isnan(searches.min_cpc[search]):
        return terms.min_cpc
    return searches.min_cpc[search]


@inlined
def weight_of(searches: SearchColumns, i: int) -> float:
    return searches.weight[np.uint32(i)] if len(searches.weight) else 1.0


@inlined
def unweighted(searches: SearchColumns, i: int, score: float) -> float:
    """Convert a score from the ranking's units to the money that candidate i would bid."""
    return score / searches.weight[i] if len(searches.weight) else score


@inlined
def advertiser_of(searches: SearchColumns, bidders: Bidders, i: int) -> int:
    """Return a number that candidates share if they have one advertiser. No rivals share one."""
    campaign = searches.campaign[i]
    return int(bidders.advertiser[np.uint32(campaign)] if campaign >= 0 else -1 - np.int64(i))


@inlined
def slots_of(searches: SearchColumns, terms: Terms, search: int) -> int:
    return terms.slots if searches.slots[search] < 0 else searches.slots[search]
