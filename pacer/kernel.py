"""The compiled auction. pacer.auction prepares its arguments; docs/model.md gives the rules.

Nothing here allocates, so reference counting is off (`_nrt=False`): with it, passing the tuples of
arrays about costs more than the auction. There is no fast-math, so that results never vary.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from pacer.draws import CLICK_DRAW, THROTTLE_DRAW, draw
from pacer.rules import EXPONENTIAL, LINEAR
from pacer.tally import CLICKS, EXPECTED_CLICKS, EXPECTED_SPEND, IMPRESSIONS, SPEND, VALUE
from pacer.units import CLICK, MAX_SUM, MICROS, Array, Floats, Ints

COUNTERFACTUAL, RANDOM, EXPECTED = range(3)
PER_IMPRESSION, SPECIAL = 1, 2
"""Bits of a campaign's kind. A special one needs more than its line to be scored."""
TOO_LARGE = -1

GRID = 1e12
"""Scores are compared at twelve decimal places, so 0.5 × 0.06 ties with 0.6 × 0.05."""
_PLACE = (1 << 17) - 1
"""The low bits of a rank hold the candidate's place in its list, which breaks ties."""

compiled = njit(nogil=True, cache=True, _nrt=False, error_model="numpy")
inlined = njit(forceinline=True, _nrt=False, error_model="numpy")


class Listing(NamedTuple):
    """The fields of pacer.searches.Searches."""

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


class Terms(NamedTuple):
    """What the settings say."""

    seed: int
    slots: int
    reserve: float
    min_cpc: float
    first_price: bool
    clicks: int
    slot_factors: Floats


class Board(NamedTuple):
    """The campaigns and their rules. `lines` and `kinds` start with a row for the rivals."""

    lines: Floats
    """a, b, c, m and the price cap."""
    kinds: Array
    throttle: Floats
    """Like `shape` and `bid_cap`: one for each campaign, or one for all."""
    shape: Floats
    bid_cap: Floats
    target_cpa: Floats
    key: Ints
    start: Ints
    end: Ints
    budget_left: Ints
    """Spent as the auctions run. Empty where budgets are checked as the window closes."""


class Scratch(NamedTuple):
    """Room for one search's candidates and slots."""

    scores: Floats
    ranks: Ints
    order: Ints
    logged: Ints
    prices: Floats
    posted: Floats
    """For landscapes: every candidate's score, or 0 if it dropped out. Otherwise empty."""


@inlined
def of_campaign(column: Floats, campaign: int) -> float:
    return column[min(campaign, len(column) - 1)]


@inlined
def value_of(listing: Listing, board: Board, i: int) -> float:
    """V, for a candidate that has a campaign."""
    campaign = listing.campaign[i]
    target_cpa = board.target_cpa[campaign]
    if target_cpa > 0:
        return target_cpa * listing.pcvr[i] * listing.pctr[i] if listing.bid[i] > 0 else 0.0
    return listing.bid[i] * (1.0 if board.kinds[campaign + 1] & PER_IMPRESSION else listing.pctr[i])


@inlined
def _on_line(lines: Floats, row: np.uint32, value: float, rate: float) -> float:
    return min(lines[row, 0] * value + lines[row, 1] * rate + lines[row, 2], lines[row, 3] * value)


@inlined
def rank_of(points: float, place: int) -> int:
    """Positive floats order as their bits do."""
    return int((np.float64(points).view(np.int64) | _PLACE) - np.int64(place))


@compiled
def _special_score(listing: Listing, board: Board, seed: int, search: int, i: int) -> float:
    campaign = listing.campaign[i]
    if not board.start[campaign] <= listing.ts[search] < board.end[campaign]:
        return 0.0
    if len(board.budget_left) and board.budget_left[campaign] <= 0:
        return 0.0
    throttle = of_campaign(board.throttle, campaign)
    if (
        throttle < 1
        and draw(seed, THROTTLE_DRAW, listing.key[search], board.key[campaign]) >= throttle
    ):
        return 0.0
    value = value_of(listing, board, i)
    score = _on_line(board.lines, np.uint32(campaign + 1), value, listing.pctr[i])
    shape = of_campaign(board.shape, campaign)
    if score > 0 and shape == EXPONENTIAL:
        score = value * np.exp(1 - value / score)
    elif score > 0 and shape == LINEAR:
        score = value * max(0.0, 1 - (value / score - 1) / 5)
    return min(score, of_campaign(board.bid_cap, campaign))


@inlined
def reserve_of(listing: Listing, terms: Terms, search: int) -> float:
    return terms.reserve if np.isnan(listing.reserve[search]) else listing.reserve[search]


@inlined
def slots_of(listing: Listing, terms: Terms, search: int) -> int:
    return terms.slots if listing.slots[search] < 0 else listing.slots[search]


@inlined
def rank_candidates(
    listing: Listing, terms: Terms, board: Board, scratch: Scratch, search: int
) -> None:
    """Fill `scores`, `ranks` (0 for one that drops out) and `logged`. Only `kinds` branches."""
    first = listing.offsets[search]
    lowest = max(1.0, np.rint(reserve_of(listing, terms, search) * GRID))
    for place in range(np.uint32(listing.offsets[search + 1] - first)):
        i = np.uint32(first + place)
        row = np.uint32(listing.campaign[i] + 1)
        kind, rate = board.kinds[row], listing.pctr[i]
        if kind & SPECIAL:
            score = _special_score(listing, board, terms.seed, search, np.int64(i))
        else:
            score = _on_line(board.lines, row, listing.bid[i] * (1.0 if kind else rate), rate)
        score = min(score, board.lines[row, 4] * (1.0 if kind & PER_IMPRESSION else rate))
        level = np.rint(score * GRID)
        stays = level >= lowest
        if terms.min_cpc > 0 and not kind & PER_IMPRESSION:
            stays &= level >= np.rint(terms.min_cpc * rate * GRID)
        scratch.scores[place] = score
        scratch.ranks[place] = rank_of(level, place) * stays
        scratch.logged[np.uint8(listing.shown_at[i])] = i


@inlined
def pick_best(scratch: Scratch, candidates: int, wanted: int) -> int:
    """Put the places of the best `wanted` in `order`, four a pass. Return how many there are."""
    found = 0
    below = np.iinfo(np.int64).max
    while found < wanted and below > 0:
        first = second = third = fourth = 0
        for place in range(np.uint32(candidates)):
            rank = scratch.ranks[place] if scratch.ranks[place] < below else 0
            first, rank = max(first, rank), min(first, rank)
            second, rank = max(second, rank), min(second, rank)
            third, rank = max(third, rank), min(third, rank)
            fourth = max(fourth, rank)
        for rank in (first, second, third, fourth):
            scratch.order[found] = _PLACE - (rank & _PLACE)
            found += rank > 0
        below = fourth
    return min(found, wanted)


@inlined
def _clearing_score(terms: Terms, scratch: Scratch, slot: int, found: int, reserve: float) -> float:
    """d."""
    score = scratch.scores[scratch.order[slot]]
    if terms.first_price:
        return score
    return min(score, scratch.scores[scratch.order[slot + 1]] if slot + 1 < found else reserve)


@inlined
def _price(terms: Terms, kind: int, score: float, clearing: float, rate: float) -> float:
    """Whole millionths for a click or an impression, never above the posted bid."""
    if not kind & PER_IMPRESSION:
        score, clearing = score / rate, max(clearing / rate, terms.min_cpc)
    return min(np.rint(clearing * MICROS), np.floor(score * MICROS * (1 + 1e-12)))


@inlined
def _set_prices(
    listing: Listing, terms: Terms, board: Board, scratch: Scratch, search: int, found: int
) -> int:
    """Fill `prices`. Return the place of the first winner that cannot pay, or -1."""
    first, reserve = listing.offsets[search], reserve_of(listing, terms, search)
    for slot in range(min(found, slots_of(listing, terms, search))):
        place = scratch.order[slot]
        campaign = listing.campaign[first + place]
        clearing = _clearing_score(terms, scratch, slot, found, reserve)
        scratch.prices[slot] = owed = _price(
            terms,
            board.kinds[campaign + 1],
            scratch.scores[place],
            clearing,
            listing.pctr[first + place],
        )
        if len(board.budget_left) and campaign >= 0:
            # Each of a campaign's items in this search may be clicked.
            for higher in range(slot):
                if listing.campaign[first + scratch.order[higher]] == campaign:
                    owed += scratch.prices[higher]
            if owed > board.budget_left[campaign]:
                return place
    return -1


@inlined
def _clicks(
    listing: Listing, terms: Terms, scratch: Scratch, search: int, slot: int, rate: float
) -> float:
    if terms.clicks == EXPECTED:
        return rate
    luck = draw(terms.seed, CLICK_DRAW, listing.key[search], slot + 1)
    shown = scratch.logged[slot + 1]
    if terms.clicks == RANDOM or shown < listing.offsets[search]:
        return 1.0 * (luck < rate)
    logged_rate = listing.pctr[shown] * terms.slot_factors[slot]
    if listing.clicked[shown]:
        return 1.0 * (rate >= logged_rate or luck * logged_rate < rate)
    return 1.0 * (luck * (1 - logged_rate) < rate - logged_rate)


@compiled
def run_auctions(
    listing: Listing, terms: Terms, board: Board, scratch: Scratch, row_of: Array, counts: Ints
) -> int:
    """Add each win to `counts[row_of[campaign]]`, handing out rows from 1 as they are needed.

    Returns the number of slots offered, or TOO_LARGE.
    """
    offered = rows = 0
    for search in range(len(listing.ts)):
        first, slots = listing.offsets[search], slots_of(listing, terms, search)
        offered += slots
        rank_candidates(listing, terms, board, scratch, search)
        while True:
            found = pick_best(scratch, listing.offsets[search + 1] - first, slots + 1)
            broke = _set_prices(listing, terms, board, scratch, search, found)
            if broke < 0:
                break
            scratch.ranks[broke] = 0
        if len(scratch.posted):
            for place in range(listing.offsets[search + 1] - first):
                posted = scratch.scores[place] * (scratch.ranks[place] > 0)
                scratch.posted[first - listing.offsets[0] + place] = posted

        for slot in range(min(found, slots)):
            i = first + scratch.order[slot]
            campaign = listing.campaign[i]
            if campaign < 0:
                continue
            factor, price = terms.slot_factors[slot], scratch.prices[slot]
            rate = listing.pctr[i] * factor
            clicks = _clicks(listing, terms, scratch, search, slot, rate)
            value = value_of(listing, board, i) * factor * MICROS
            if board.kinds[campaign + 1] & PER_IMPRESSION:
                spend = expected_spend = price
            else:
                clearing = _clearing_score(
                    terms, scratch, slot, found, reserve_of(listing, terms, search)
                )
                spend = price * clicks
                expected_spend = max(clearing, terms.min_cpc * listing.pctr[i]) * factor * MICROS
            if not max(price, value) <= MAX_SUM:
                return TOO_LARGE

            if row_of[campaign] == 0:
                rows += 1
                row_of[campaign] = rows
            row = np.uint32(row_of[campaign])
            counts[row, IMPRESSIONS] += 1
            counts[row, CLICKS] += np.int64(np.rint(clicks * CLICK))
            counts[row, SPEND] += np.int64(np.rint(spend))
            counts[row, EXPECTED_CLICKS] += np.int64(np.rint(rate * CLICK))
            counts[row, EXPECTED_SPEND] += np.int64(np.rint(expected_spend))
            counts[row, VALUE] += np.int64(np.rint(value))
            if max(counts[row, SPEND], counts[row, EXPECTED_SPEND], counts[row, VALUE]) > MAX_SUM:
                return TOO_LARGE
            if len(board.budget_left):
                board.budget_left[campaign] -= np.int64(np.rint(spend))
    return offered
