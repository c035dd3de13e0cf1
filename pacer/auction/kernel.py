"""The compiled auction: prices, clicks and sums. docs/explanation/model.md gives the rules."""

from typing import Any, NamedTuple

import numpy as np

from pacer.auction.kernel_inputs import (
    EXPECTED,
    GRID,
    PER_IMPRESSION,
    RANDOM,
    Bidders,
    SearchColumns,
    Terms,
    advertiser_of,
    allocating,
    min_cpc_of,
    reserve_of,
    slots_of,
    value_of,
)
from pacer.auction.ranking import (
    LANES,
    Block,
    block_for,
    cell,
    place_at,
    rank_block,
    score_block,
)
from pacer.auction.threads import ThreadShare, begin, end, finish, take
from pacer.compiling import inlined, inner
from pacer.model.draws import CLICK_DRAW, draw
from pacer.model.tally import CLICKS, EXPECTED_CLICKS, EXPECTED_SPEND, IMPRESSIONS, SPEND, VALUE
from pacer.units import CLICK, MAX_SUM, MICROS, Array, Floats, Ints

TOO_LARGE = -1
ROWS, OFFERED = range(2)
_PIECE = 4 * LANES


class Sums(NamedTuple):
    """One thread's wins. Rows of `counts` are handed out from 1, as they are needed."""

    row_of: Array
    counts: Ints
    totals: Ints
    """The ROWS in use, or TOO_LARGE; and the slots OFFERED."""


@inlined
def score_and_clearing(
    searches: SearchColumns,
    terms: Terms,
    bidders: Bidders,
    block: Block,
    lane: int,
    slot: int,
    first: int,
    reserve: float,
) -> tuple[float, float]:
    """Return a winner's score, and the least score d that keeps its slot. Both are unweighted.

    Its search's candidates start at `first`.
    """
    place = place_at(block, lane, slot)
    score: Any = block.scores[cell(place, lane)]
    clearing = score
    if not terms.first_price:
        below = place_at(block, lane, slot + 1)
        if not terms.self_pricing:
            below = _next_competitor(searches, bidders, block, lane, slot, first)
        beaten: Any = block.scores[cell(below, lane)] if below >= 0 else reserve
        clearing = min(score, beaten)
    if len(searches.weight):
        weight = searches.weight[np.uint32(first + place)]
        return score / weight, clearing / weight
    return score, clearing


@inner
def _next_competitor(
    searches: SearchColumns, bidders: Bidders, block: Block, lane: int, slot: int, first: int
) -> int:
    """Return the place of the best ad below this slot that has another advertiser, or -1."""
    place = place_at(block, lane, slot)
    advertiser = advertiser_of(searches, bidders, first + place)
    while place >= 0 and advertiser_of(searches, bidders, first + place) == advertiser:
        slot += 1
        place = place_at(block, lane, slot)
    return place


@inlined
def price_of(kind: int, score: float, clearing: float, rate: float, min_cpc: float) -> float:
    """Return the price of a click or an impression in whole millionths, at most the posted bid."""
    if not kind & PER_IMPRESSION:
        score, clearing = score / rate, max(clearing / rate, min_cpc)
    return min(np.rint(clearing * MICROS), np.floor(score * MICROS * (1 + 1e-12)))


@inner
def _cannot_pay(
    searches: SearchColumns, terms: Terms, bidders: Bidders, block: Block, search: int
) -> int:
    """Return the place of lane 0's first winner whose price is above its budget, or -1."""
    first, reserve = searches.offsets[search], reserve_of(searches, terms, search)
    min_cpc = min_cpc_of(searches, terms, search)
    for slot in range(slots_of(searches, terms, search)):
        place = place_at(block, 0, slot)
        if place < 0:
            break
        campaign = searches.campaign[first + place]
        score, clearing = score_and_clearing(
            searches, terms, bidders, block, 0, slot, first, reserve
        )
        kind, rate = bidders.kinds[campaign + 1], searches.pctr[first + place]
        block.prices[slot] = owed = price_of(kind, score, clearing, rate, min_cpc)
        if campaign >= 0:
            holder = bidders.holder[campaign]
            # Each item in this search that is on the same budget may be clicked.
            for higher in range(slot):
                other = searches.campaign[first + place_at(block, 0, higher)]
                if other >= 0 and bidders.holder[other] == holder:
                    owed += block.prices[higher]
            if owed > bidders.budget_left[holder]:
                return place
    return -1


@inlined
def clicks_of(
    searches: SearchColumns, terms: Terms, shown: int, search: int, slot: int, rate: float
) -> float:
    """Return a winner's clicks. `shown` is the candidate that the log has in its slot."""
    if terms.clicks == EXPECTED:
        return rate
    drawn = draw(terms.seed, CLICK_DRAW, searches.key[search], slot + 1)
    if terms.clicks == RANDOM or shown < searches.offsets[search]:
        return 1.0 * (drawn < rate)
    logged_rate = searches.pctr[np.uint32(shown)] * terms.slot_factors[slot]
    if searches.clicked[np.uint32(shown)]:
        return 1.0 * (rate >= logged_rate or drawn * logged_rate < rate)
    return 1.0 * (drawn * (1 - logged_rate) < rate - logged_rate)


@inner
def _add_wins(
    searches: SearchColumns,
    terms: Terms,
    bidders: Bidders,
    block: Block,
    start: int,
    lanes: int,
    row_of: Array,
    counts: Ints,
    rows: int,
) -> int:
    """Add the block's wins to `counts`. Return how many of its rows are in use, or TOO_LARGE."""
    for lane in range(lanes):
        search = np.uint64(start + lane)
        first, reserve = searches.offsets[search], reserve_of(searches, terms, search)
        min_cpc = min_cpc_of(searches, terms, search)
        for slot in range(np.uint32(slots_of(searches, terms, search))):
            place = place_at(block, lane, slot)
            if place < 0:
                break
            i = np.uint32(first + place)
            if searches.campaign[i] < 0:
                continue
            campaign = np.uint32(searches.campaign[i])
            kind = bidders.kinds[campaign + np.uint32(1)]
            score, clearing = score_and_clearing(
                searches, terms, bidders, block, lane, np.int64(slot), first, reserve
            )
            factor, pctr = terms.slot_factors[slot], searches.pctr[i]
            shown, rate = block.logged[cell(slot + 1, lane)], pctr * factor
            clicks = clicks_of(searches, terms, shown, search, slot, rate)
            value = value_of(searches, bidders, i) * factor * MICROS
            if kind & PER_IMPRESSION:
                spend = expected_spend = price = price_of(kind, score, clearing, pctr, min_cpc)
            else:
                price = price_of(kind, score, clearing, pctr, min_cpc) if clicks else 0.0
                spend = price * clicks
                expected_spend = max(clearing, min_cpc * pctr) * factor * MICROS
            if not max(price, value, expected_spend) <= MAX_SUM:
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
            if len(bidders.budget_left):
                bidders.budget_left[bidders.holder[campaign]] -= np.int64(np.rint(spend))
    return rows


@inner
def _post(searches: SearchColumns, block: Block, start: int, lanes: int, posted: Floats) -> None:
    for lane in range(lanes):
        scores = posted[searches.offsets[start + lane] - searches.offsets[0] :]
        for place in range(np.uint64(block.lengths[lane])):
            score = block.scores[cell(place, lane)]
            scores[place] = score if np.rint(score * GRID) >= block.lowest[lane] else 0.0


@inner
def _run_piece(
    searches: SearchColumns,
    terms: Terms,
    bidders: Bidders,
    block: Block,
    sums: Sums,
    posted: Floats,
    first: int,
    stop: int,
) -> None:
    offered, rows = sums.totals[OFFERED], sums.totals[ROWS]
    one_by_one = len(bidders.budget_left) > 0
    width = 1 if one_by_one else LANES
    for start in range(first, stop, width):
        lanes, most = min(width, stop - start), 0
        for search in range(start, start + lanes):
            offered += slots_of(searches, terms, search)
            most = max(most, slots_of(searches, terms, search))
        longest = score_block(searches, terms, bidders, block, start, lanes)
        while True:
            rank_block(searches, terms, bidders, block, start, lanes, longest, most)
            broke = _cannot_pay(searches, terms, bidders, block, start) if one_by_one else -1
            if broke < 0:
                break
            block.scores[cell(broke, 0)] = 0.0
        if len(posted):
            _post(searches, block, start, lanes, posted)
        rows = _add_wins(
            searches, terms, bidders, block, start, lanes, sums.row_of, sums.counts, rows
        )
        if rows == TOO_LARGE:
            break
    sums.totals[OFFERED], sums.totals[ROWS] = offered, rows


@allocating
def run_auctions(
    searches: SearchColumns,
    terms: Terms,
    bidders: Bidders,
    longest: int,
    sums: Sums,
    posted: Floats,
    share: ThreadShare,
) -> None:
    """Run searches from the shared queue until it is empty, and add their wins to `sums`.

    Unless it is empty, `posted` gets every candidate's weighted score, or 0 if it dropped out. An
    ad past its advertiser's limit keeps its score. No search has more than `longest` candidates.
    """
    begin(share)
    block = block_for(longest)
    while True:
        first = take(share, _PIECE)
        if first >= len(searches.ts):
            break
        stop = min(first + _PIECE, len(searches.ts))
        if sums.totals[ROWS] != TOO_LARGE:
            _run_piece(searches, terms, bidders, block, sums, posted, first, stop)
        finish(share, stop - first)
    end(share)
