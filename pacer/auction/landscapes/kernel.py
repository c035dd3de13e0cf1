"""A compiled loop that finds the steps of bid landscapes (see pacer.model.landscape).

For each search and each campaign that could win in it, k rises from 0 to the campaign's reach.
Its items keep their order among themselves, so all that can happen is that one enters the auction
or passes another bidder. At each such level the campaign's wins are worked out again.
"""

import numpy as np

from pacer.auction.kernel_inputs import (
    GRID,
    PER_IMPRESSION,
    Bidders,
    SearchColumns,
    Terms,
    compiled,
    min_cpc_of,
    rank_of,
    reserve_of,
    slots_of,
    unweighted,
    value_of,
    weight_of,
)
from pacer.auction.landscapes.lineup import (
    AHEAD,
    DUE,
    ENTERS,
    PLACE,
    Workspace,
    ads_among,
    line_up_items,
    line_up_others,
)
from pacer.auction.ranking import pick_best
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
from pacer.units import CLICK, MAX_SUM, MICROS, Array, Floats

_NEVER = 1 << 40
_NO_CAMPAIGN = -2


@inlined
def _multiplier(level: int) -> float:
    return np.int64((level + LOWEST) << DROPPED_BITS).view(np.float64)


@inlined
def _level_from(multiplier: float) -> int:
    """Return the lowest level at or above the multiplier."""
    bits = int(np.float64(multiplier).view(np.int64))
    return max(((bits - 1) >> DROPPED_BITS) + 1 - LOWEST, 0)


@inlined
def _reaches(score: float, value: float, tie_is_enough: bool) -> int:
    """Return the level at which k·value reaches a score, as the auction rounds them."""
    points = max(np.rint(score * GRID), 1.0)
    margin = max(0.5, points * 1e-12)
    return _level_from((points - margin if tie_is_enough else points + margin) / (GRID * value))


@inlined
def _passes(work: Workspace, place: int, other: int) -> int:
    """Return the level at which the item at `place` overtakes `work.others[other]`."""
    ahead = work.others[other]
    return _reaches(work.scores[ahead], work.values[place], place < ahead)


@inlined
def _whole(amount: float) -> int:
    return int(np.rint(min(amount, MAX_SUM * 1.01)))


@inlined
def _campaign_steps(
    searches: SearchColumns,
    terms: Terms,
    bidders: Bidders,
    work: Workspace,
    search: int,
    campaign: int,
    others: int,
    competitors: int,
    reach: int,
    found: int,
) -> int:
    """Write the campaign's steps from row `found`. Return the new count, or -1 if they fill up."""
    first, slots = searches.offsets[search], slots_of(searches, terms, search)
    reserve, items = reserve_of(searches, terms, search), work.items
    per_click = not bidders.kinds[campaign + 1] & PER_IMPRESSION
    min_cpc = min_cpc_of(searches, terms, search) * per_click
    # With a least price a click, a lesser item may enter before the better ones.
    count = line_up_items(work, campaign, first, _NEVER if min_cpc > 0 else slots + 1)
    level = _NEVER
    for j in range(count):
        place = items[j, PLACE]
        floor, i = reserve, np.uint32(first + place)
        if min_cpc > 0:
            floor = max(reserve, min_cpc * searches.pctr[i] * weight_of(searches, i))
        due, ahead = 0, others
        if competitors == slots:  # It enters only as it passes the last of the others.
            due, ahead = _passes(work, place, others - 1), others - 1
        if floor > 0 or competitors < slots:
            due = max(due, _reaches(floor, work.values[place], True))
        items[j, ENTERS], items[j, AHEAD], items[j, DUE] = due, ahead, due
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
            i, below, setter = np.uint32(first + place), j + 1, ahead
            if len(bidders.advertiser):
                advertiser = bidders.advertiser[campaign]
                shown = ads_among(work, ahead, advertiser) + wins + 1
                if shown > terms.max_ads:
                    continue
                if shown == terms.max_ads or not terms.self_pricing:
                    below = count  # Only a competitor can set the price.
                    while setter < others and work.advertisers[setter] == advertiser:
                        setter += 1
            factor, rate = terms.slot_factors[ahead + wins], searches.pctr[i]
            while below < count and items[below, ENTERS] > level:
                below += 1
            own = 0.0  # The price at k = 1, if one of the campaign's own items sets it.
            if terms.first_price:
                own = unweighted(searches, i, work.values[place])
            elif below < count and items[below, AHEAD] == ahead:
                own = unweighted(searches, i, work.values[items[below, PLACE]])
            billed = (factor if per_click else 1.0) * MICROS
            if own > 0 and _multiplier(level) * own >= min_cpc * rate:
                scaled += _whole(own * billed)
            elif own > 0:
                fixed += _whole(min_cpc * rate * billed)
                coming = min(coming, max(_level_from(min_cpc * rate / own), level + 1))
            else:
                price = work.scores[work.others[setter]] if setter < others else reserve
                fixed += _whole(max(unweighted(searches, i, price), min_cpc * rate) * billed)
            wins += 1
            clicks += _whole(rate * factor * CLICK)
            worth = value_of(searches, bidders, i) if len(searches.weight) else work.values[place]
            value += _whole(worth * factor * MICROS)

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
    """Find steps from search `start` until `work` is full. Return the next search and their count.

    `posted` holds the weighted scores that the auctions ran with, and `reach` the highest level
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
        ranked = pick_best(work.ranks, candidates, wanted, work.order)
        if terms.max_ads < slots:
            _, winners, ranked, wanted = line_up_others(
                searches, terms, bidders, work, search, _NO_CAMPAIGN, ranked, wanted
            )
            last = work.scores[work.others[slots - 1]] if winners == slots else 0.0
        else:
            last = work.scores[work.order[slots - 1]] if ranked >= slots else 0.0
        last = last * (1 - 1e-9) - 1 / GRID

        contenders = 0
        for place in range(candidates):
            i = np.uint32(first + place)
            campaign = np.int64(searches.campaign[i])
            row = np.uint32(campaign + 1)
            if reach[row] < 0:
                continue
            work.earlier[place], work.latest[row] = work.latest[row], i
            value = work.values[place] = value_of(searches, bidders, i) * weight_of(searches, i)
            work.contenders[np.uint32(contenders)] = campaign
            best = max(value * _multiplier(reach[row]), work.scores[place])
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
            others, competitors, ranked, wanted = line_up_others(
                searches, terms, bidders, work, search, campaign, ranked, wanted
            )
            highest = np.int64(reach[campaign + 1])
            found = _campaign_steps(
                searches,
                terms,
                bidders,
                work,
                search,
                campaign,
                others,
                competitors,
                highest,
                found,
            )
            if found < 0:
                return search, int(whole)
            work.latest[campaign + 1] = -1
    return len(searches.ts), int(found)
