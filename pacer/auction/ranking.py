"""Scores the candidates of a block of searches, and finds each search's best.

The searches of a block lie side by side, a **lane** each, so that one vector instruction takes a
step in several. Tables have a row of LANES cells for each place in a list, or each rank.
"""

from typing import NamedTuple

import numpy as np

from pacer.auction.advertisers import keep_first_listed, pick_ads
from pacer.auction.kernel_inputs import (
    GRID,
    PER_IMPRESSION,
    SPECIAL,
    Bidders,
    SearchColumns,
    Terms,
    allocating,
    lowest_points,
    min_cpc_of,
    of_campaign,
    place_in,
    rank_of,
    slots_of,
    value_of,
)
from pacer.compiling import inlined, inner
from pacer.model.draws import THROTTLE_DRAW, draw
from pacer.model.rules import EXPONENTIAL, LINEAR, NO_CAP
from pacer.units import MAX_SLOTS, Array, Floats, Ints

LANES = 32
_ROW = np.uint64(LANES)


class Block(NamedTuple):
    scores: Floats
    """By place and lane, with their weights."""
    best: Floats
    """By lane: a row above all ranks, then the ranks from the best down. 0 is no candidate.

    Their bits are held as floats, since AVX2 has a minimum and a maximum for those alone.
    """
    lengths: Ints
    lowest: Floats
    """By lane: the reserve, on the GRID."""
    logged: Array
    """By logged slot and lane: the candidate shown there, or else one of an earlier search."""
    prices: Floats
    """By slot, for one search."""
    ranks: Ints
    """With `picked`, room for `pick_ads`."""
    picked: Ints


@allocating
def block_for(longest: int) -> Block:
    return Block(
        scores=np.zeros((longest + 1) * LANES),
        best=np.empty((MAX_SLOTS + 8) * LANES),
        lengths=np.empty(LANES, np.int64),
        lowest=np.empty(LANES),
        logged=np.full(256 * LANES, -1, np.int32),
        prices=np.empty(MAX_SLOTS),
        ranks=np.empty(longest, np.int64),
        picked=np.empty(MAX_SLOTS + 1, np.int64),
    )


@inlined
def cell(row: int, lane: int) -> np.uint64:
    """Return a cell's index in a table. It is unsigned, to spare Numba's test for a negative."""
    return np.uint64(row) * _ROW + np.uint64(lane)


@inlined
def place_at(block: Block, lane: int, rank: int) -> int:
    """Return the place of the search's best candidate (rank 0), or its next, or -1 if none."""
    found = np.float64(block.best[cell(rank + 1, lane)]).view(np.int64)
    return place_in(found) if found else -1


@inlined
def _on_line(lines: Floats, row: np.uint32, value: float, rate: float) -> float:
    return min(lines[row, 0] * value + lines[row, 1] * rate + lines[row, 2], lines[row, 3] * value)


@inlined
def _special_score(
    searches: SearchColumns, bidders: Bidders, seed: int, search: int, i: int
) -> float:
    campaign = searches.campaign[i]
    if not bidders.start[campaign] <= searches.ts[search] < bidders.end[campaign]:
        return 0.0
    if len(bidders.budget_left) and bidders.budget_left[bidders.holder[campaign]] <= 0:
        return 0.0
    throttle = of_campaign(bidders.throttle, campaign)
    if (
        throttle < 1
        and draw(seed, THROTTLE_DRAW, searches.key[search], bidders.key[campaign]) >= throttle
    ):
        return 0.0
    value = value_of(searches, bidders, i)
    score = _on_line(bidders.lines, np.uint32(campaign + 1), value, searches.pctr[i])
    shape = of_campaign(bidders.shape, campaign)
    if score > 0 and shape == EXPONENTIAL:
        score = value * np.exp(1 - value / score)
    elif score > 0 and shape == LINEAR:
        score = value * max(0.0, 1 - (value / score - 1) / 5)
    return min(score, of_campaign(bidders.bid_cap, campaign))


@inner
def _score_plain(
    searches: SearchColumns, bidders: Bidders, block: Block, start: int, lanes: int
) -> None:
    for lane in range(lanes):
        at = np.uint64(lane)
        for i in range(
            np.uint64(searches.offsets[start + lane]), np.uint64(searches.offsets[start + lane + 1])
        ):
            row, rate = np.uint32(2 * searches.campaign[i] + 2), searches.pctr[i]
            score = bidders.plain[row] * (searches.bid[i] * rate)
            block.scores[at] = min(score, bidders.plain[row + np.uint32(1)] * rate)
            block.logged[cell(np.uint8(searches.shown_at[i]), lane)] = i
            at += _ROW


@inner
def _score_any(
    searches: SearchColumns, terms: Terms, bidders: Bidders, block: Block, start: int, lanes: int
) -> None:
    for lane in range(lanes):
        search, at = start + lane, np.uint64(lane)
        min_cpc = min_cpc_of(searches, terms, search)
        for i in range(
            np.uint64(searches.offsets[search]), np.uint64(searches.offsets[search + 1])
        ):
            row = np.uint32(searches.campaign[i] + 1)
            kind, rate = bidders.kinds[row], searches.pctr[i]
            if kind & SPECIAL:
                score = _special_score(searches, bidders, terms.seed, search, i)
            else:
                score = _on_line(
                    bidders.lines, row, searches.bid[i] * (1.0 if kind else rate), rate
                )
            score = min(score, bidders.lines[row, 4] * (1.0 if kind & PER_IMPRESSION else rate))
            if len(searches.paced):
                score *= searches.paced[i]
            if min_cpc > 0 and not kind & PER_IMPRESSION:
                score *= np.rint(score * GRID) >= np.rint(min_cpc * rate * GRID)
            block.scores[at] = score
            block.logged[cell(np.uint8(searches.shown_at[i]), lane)] = i
            at += _ROW


@inner
def _apply_weights(searches: SearchColumns, block: Block, start: int, lanes: int) -> None:
    for lane in range(lanes):
        first, stop = searches.offsets[start + lane], searches.offsets[start + lane + 1]
        for place in range(np.uint64(stop - first)):
            block.scores[cell(place, lane)] *= searches.weight[np.uint64(first) + place]


@inlined
def score_block(
    searches: SearchColumns, terms: Terms, bidders: Bidders, block: Block, start: int, lanes: int
) -> int:
    """Score the searches from `start`. Return the length of the longest list."""
    if len(bidders.plain):
        _score_plain(searches, bidders, block, start, lanes)
    else:
        _score_any(searches, terms, bidders, block, start, lanes)
    if len(searches.weight):
        _apply_weights(searches, block, start, lanes)
    longest = 0
    for lane in range(lanes):
        block.lengths[lane] = searches.offsets[start + lane + 1] - searches.offsets[start + lane]
        block.lowest[lane] = lowest_points(searches, terms, start + lane)
        longest = max(longest, block.lengths[lane])
    return longest


@inlined
def _rank(score: float, place: int, length: int, lowest: float, below: float) -> float:
    points = np.rint(score * GRID)
    rank = np.int64(rank_of(min(points, NO_CAP), place)).view(np.float64)
    return rank if (points >= lowest) & (place < length) & (rank < below) else 0.0


@inlined
def _ordered(one: float, other: float) -> tuple[float, float]:
    """Return the higher and the lower, written so that each takes one instruction."""
    return (one if one > other else other), (other if other < one else one)


@inner
def _next_five(
    scores: Floats, lengths: Ints, lowest: Floats, best: Floats, lanes: int, longest: int
) -> None:
    """Fill five rows of `best` with the highest ranks below those in its first row.

    It takes two places a pass. With one, the compiler stores through a mask, which is slow on AMD.
    """
    best[LANES : 6 * LANES] = 0
    for place in range(0, longest, 2):
        rows = scores[place * LANES :]
        for lane in range(np.uint64(lanes)):
            limits = lengths[lane], lowest[lane], best[lane]
            rank = _rank(rows[lane], place, *limits)
            after = _rank(rows[cell(1, lane)], place + 1, *limits)
            for higher in range(1, 6):
                held, rank = _ordered(best[cell(higher, lane)], rank)
                best[cell(higher, lane)], after = _ordered(held, after)


@inner
def _rank_by_advertiser(
    searches: SearchColumns, terms: Terms, bidders: Bidders, block: Block, start: int, lanes: int
) -> None:
    for lane in range(lanes):
        length, lowest = block.lengths[lane], block.lowest[lane]
        for place in range(length):
            rank = _rank(block.scores[cell(place, lane)], place, length, lowest, np.inf)
            block.ranks[place] = np.float64(rank).view(np.int64)
        if terms.one_account:
            keep_first_listed(searches, start + lane, block.ranks)
        pick_ads(searches, terms, bidders, start + lane, block.ranks, block.picked)
        for slot in range(slots_of(searches, terms, start + lane) + 1):
            block.best[cell(slot + 1, lane)] = np.int64(block.picked[slot]).view(np.float64)


@inlined
def rank_block(
    searches: SearchColumns,
    terms: Terms,
    bidders: Bidders,
    block: Block,
    start: int,
    lanes: int,
    longest: int,
    slots: int,
) -> None:
    """Fill `best` with each search's winners and its best loser. None has more than `slots`."""
    if len(bidders.advertiser):
        _rank_by_advertiser(searches, terms, bidders, block, start, lanes)
        return
    block.best[:LANES] = np.inf
    for found in range(0, slots + 1, 5):
        best = block.best[found * LANES :]
        _next_five(block.scores, block.lengths, block.lowest, best, lanes, longest)


@inlined
def pick_best(ranks: Ints, candidates: int, wanted: int, order: Ints) -> int:
    """Put the places of one search's best `wanted` in `order`. Return how many there are.

    It finds four a pass, so `order` needs room for three more.
    """
    found = 0
    below = np.iinfo(np.int64).max
    while found < wanted and below > 0:
        first = second = third = fourth = 0
        for place in range(np.uint32(candidates)):
            rank = ranks[place] if ranks[place] < below else 0
            first, rank = max(first, rank), min(first, rank)
            second, rank = max(second, rank), min(second, rank)
            third, rank = max(third, rank), min(third, rank)
            fourth = max(fourth, rank)
        for rank in (first, second, third, fourth):
            order[found] = place_in(rank)
            found += rank > 0
        below = fourth
    return min(found, wanted)
