"""The compiled loop that finds the steps of bid landscapes (see pacer.model.landscape).

For each search and each campaign that could win in it, k rises from 0 to the campaign's reach.
Its items keep their order among themselves, so all that can happen is that one enters the auction
or passes another bidder. At each such level the campaign's wins are worked out again.
"""

from typing import NamedTuple

import numpy as np

from pacer.auction.kernel_inputs import (
    PER_IMPRESSION,
    Bidders,
    SearchColumns,
    Terms,
    compiled,
    reserve_of,
    slots_of,
    value_of,
)
from pacer.auction.ranking import GRID, PLACE_MASK, rank_of
from pacer.compiling import inlined
from pacer.model.landscape import (
    DROPPED_BITS,
    EXPECTED_CLICKS,
    FIXED,
    IMPRESSIONS,
    LEVEL_BITS,
    LOWEST,
    SCALED,
    VALUE,
)
from pacer.units import CLICK, MAX_SUM, MICROS, Array, Floats, Ints

_NEVER = 1 << 40
PLACE, ENTERS, AHEAD, DUE = range(4)
"""Of an item: its place in the search, the level at which it enters, how many of the other
bidders are ahead of it, and the level at which it next moves."""


class Workspace(NamedTuple):
    """Room for one search, and for the steps found."""

    scores: Floats
    """By place, as are `ranks`."""
    ranks: Ints
    order: Ints
    """The places of the best."""
    latest: Array
    """By campaign + 1: the last of its candidates met so far."""
    earlier: Ints
    """By place: the same campaign's candidate before it."""
    values: Floats
    contenders: Ints
    """The campaigns that could win in this search, from `contenders[0]`."""
    others: Ints
    """The places of the best bidders but the campaign in hand."""
    items: Ints
    key: Ints
    steps: Ints


@inlined
def _pick_best(work: Workspace, candidates: int, wanted: int) -> int:
    """Put the places of the best `wanted` in `order`, four a pass. Return how many there are."""
    found = 0
    below = np.iinfo(np.int64).max
    while found < wanted and below > 0:
        first = second = third = fourth = 0
        for place in range(np.uint32(candidates)):
            rank = work.ranks[place] if work.ranks[place] < below else 0
            first, rank = max(first, rank), min(first, rank)
            second, rank = max(second, rank), min(second, rank)
            third, rank = max(third, rank), min(third, rank)
            fourth = max(fourth, rank)
        for rank in (first, second, third, fourth):
            work.order[found] = PLACE_MASK - (rank & PLACE_MASK)
            found += rank > 0
        below = fourth
    return min(found, wanted)


@inlined
def _multiplier(level: int) -> float:
    return np.int64((level + LOWEST) << DROPPED_BITS).view(np.float64)


@inlined
def _level_from(multiplier: float) -> int:
    """The lowest level at or above it."""
    bits = int(np.float64(multiplier).view(np.int64))
    return max(((bits - 1) >> DROPPED_BITS) + 1 - LOWEST, 0)


@inlined
def _reaches(score: float, value: float, tie_is_enough: bool) -> int:
    """The level at which k·value reaches a score, as the auction rounds them."""
    points = max(np.rint(score * GRID), 1.0)
    margin = max(0.5, points * 1e-12)
    return _level_from((points - margin if tie_is_enough else points + margin) / (GRID * value))


@inlined
def _passes(work: Workspace, place: int, other: int) -> int:
    ahead = work.others[other]
    return _reaches(work.scores[ahead], work.values[place], place < ahead)


@inlined
def _line_up(work: Workspace, campaign: int, first: int, most: int) -> int:
    """Put the places of the campaign's `most` best items in `items`, in order. Count them."""
    count, i = 0, np.int64(work.latest[campaign + 1])
    while i >= first:
        place, at = i - first, count
        points = np.rint(work.values[place] * GRID)
        if work.values[place] > 0:
            while at > 0 and np.rint(work.values[work.items[at - 1, PLACE]] * GRID) <= points:
                work.items[at, PLACE] = work.items[at - 1, PLACE]
                at -= 1
            work.items[at, PLACE] = place
            count = min(count + 1, most)
        i = work.earlier[place]
    return count


@inlined
def _whole(amount: float) -> int:
    return int(np.rint(min(amount, MAX_SUM * 1.01)))


@inlined
def _campaign_steps(
    searches: SearchColumns,
    terms: Terms,
    work: Workspace,
    search: int,
    campaign: int,
    per_click: bool,
    others: int,
    reach: int,
    found: int,
) -> int:
    """Write the campaign's steps from row `found`. Return the new count, or -1 if they fill up."""
    first, slots = searches.offsets[search], slots_of(searches, terms, search)
    reserve, items = reserve_of(searches, terms, search), work.items
    min_cpc = terms.min_cpc * per_click
    # With a least price a click, a lesser item may enter before the better ones.
    count = _line_up(work, campaign, first, _NEVER if min_cpc > 0 else slots + 1)
    level = _NEVER
    for j in range(count):
        place = items[j, PLACE]
        floor = max(reserve, min_cpc * searches.pctr[first + place])
        due = _reaches(floor, work.values[place], True)
        if others == slots:
            due = max(due, _passes(work, place, slots - 1))
        items[j, ENTERS], items[j, AHEAD], items[j, DUE] = due, others, due
        level = min(level, due)

    before = (0, 0, 0, 0, 0)
    while level <= reach:
        coming = _NEVER
        for j in range(count):
            while items[j, DUE] <= level:
                due = _NEVER
                if items[j, AHEAD] > 0:
                    due = _passes(work, items[j, PLACE], items[j, AHEAD] - 1)
                items[j, AHEAD] -= due <= level
                items[j, DUE] = due
            coming = min(coming, items[j, DUE])

        wins = clicks = value = fixed = scaled = 0
        for j in range(count):
            ahead, place = items[j, AHEAD], items[j, PLACE]
            if items[j, ENTERS] > level or ahead + wins >= slots:
                continue
            factor, rate = terms.slot_factors[ahead + wins], searches.pctr[first + place]
            below = j + 1
            while below < count and items[below, ENTERS] > level:
                below += 1
            own = 0.0  # The V that sets the price, if it is one of the campaign's.
            if terms.first_price:
                own = work.values[place]
            elif below < count and items[below, AHEAD] == ahead:
                own = work.values[items[below, PLACE]]
            billed = (factor if per_click else 1.0) * MICROS
            if own > 0 and _multiplier(level) * own >= min_cpc * rate:
                scaled += _whole(own * billed)
            elif own > 0:
                fixed += _whole(min_cpc * rate * billed)
                coming = min(coming, max(_level_from(min_cpc * rate / own), level + 1))
            else:
                price = work.scores[work.others[ahead]] if ahead < others else reserve
                fixed += _whole(max(price, min_cpc * rate) * billed)
            wins += 1
            clicks += _whole(rate * factor * CLICK)
            value += _whole(work.values[place] * factor * MICROS)

        if found == len(work.key):
            return -1
        work.key[found] = campaign << LEVEL_BITS | level
        work.steps[found, IMPRESSIONS] = wins - before[IMPRESSIONS]
        work.steps[found, EXPECTED_CLICKS] = clicks - before[EXPECTED_CLICKS]
        work.steps[found, VALUE] = value - before[VALUE]
        work.steps[found, FIXED] = fixed - before[FIXED]
        work.steps[found, SCALED] = scaled - before[SCALED]
        found += 1
        before, level = (wins, clicks, value, fixed, scaled), coming
    return found


@compiled
def find_steps(
    searches: SearchColumns,
    terms: Terms,
    bidders: Bidders,
    posted: Floats,
    work: Workspace,
    reach: Array,
    start: int,
) -> tuple[int, int]:
    """Go on from search `start` until `work` is full. Return the next search and the steps found.

    `posted` holds the scores that the auctions ran with, and `reach` the highest level
    wanted of each campaign, after one for the rivals.
    """
    found = 0
    for search in range(start, len(searches.ts)):
        first, slots = searches.offsets[search], slots_of(searches, terms, search)
        candidates = searches.offsets[search + 1] - first
        if slots == 0:
            continue
        for place in range(candidates):
            score = work.scores[place] = posted[first - searches.offsets[0] + place]
            work.ranks[place] = rank_of(np.rint(score * GRID), place) * (score > 0)
        wanted = slots + 3
        ranked = _pick_best(work, candidates, wanted)
        last = work.scores[work.order[slots - 1]] if ranked >= slots else 0.0
        last = last * (1 - 1e-9) - 1 / GRID

        contenders = 0
        for place in range(candidates):
            i = first + place
            campaign = np.int64(searches.campaign[i])
            if reach[campaign + 1] < 0:
                continue
            work.earlier[place], work.latest[campaign + 1] = work.latest[campaign + 1], i
            value = work.values[place] = value_of(searches, bidders, i)
            work.contenders[contenders] = campaign
            best = max(value * _multiplier(reach[campaign + 1]), work.scores[place])
            contenders += best >= last

        whole = found
        for contender in range(contenders):
            campaign = work.contenders[contender]
            if work.latest[campaign + 1] < first:  # Done, for another of its items.
                continue
            if bidders.kinds[campaign + 1] > PER_IMPRESSION and not (
                bidders.start[campaign] <= searches.ts[search] < bidders.end[campaign]
            ):
                continue
            others = at = np.int64(0)
            while others < slots:
                if at == wanted:
                    wanted *= 2
                    ranked = _pick_best(work, candidates, wanted)
                if at == ranked:
                    break
                work.others[others] = work.order[at]
                others += searches.campaign[first + work.order[at]] != campaign
                at += 1
            per_click = not bidders.kinds[campaign + 1] & PER_IMPRESSION
            highest = np.int64(reach[campaign + 1])
            found = _campaign_steps(
                searches, terms, work, search, campaign, per_click, others, highest, found
            )
            if found < 0:
                return search, int(whole)
            work.latest[campaign + 1] = -1
    return len(searches.ts), int(found)
