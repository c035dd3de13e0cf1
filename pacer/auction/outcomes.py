"""Counts, for each campaign, the searches that it won and why it lost the others."""

import numpy as np

from pacer.auction.advertisers import pick_ads, rank_to_beat
from pacer.auction.kernel_inputs import (
    GRID,
    PER_IMPRESSION,
    Bidders,
    SearchColumns,
    Terms,
    compiled,
    lowest_points,
    min_cpc_of,
    rank_of,
    slots_of,
    value_of,
    weight_of,
)
from pacer.auction.ranking import pick_best
from pacer.model.rules import NO_CAP
from pacer.model.tally import Sparse
from pacer.units import MAX_SLOTS, Array, Floats, Ints

WON, UNPAID, HELD_BACK, OUTRANKED, BELOW_RESERVE = range(5)
"""A campaign with several items in a search counts once, under the first of these that any has.

It is HELD_BACK if its full bid would have been shown.
"""


def count_outcomes(
    searches: SearchColumns, terms: Terms, bidders: Bidders, posted: Floats, longest: int
) -> Sparse:
    """Return each campaign's count of searches by outcome.

    `posted` has the weighted scores that the auctions ran with, and -1 where a budget could not
    pay. No search has more than `longest` candidates.
    """
    row_of = np.zeros(len(bidders.key), np.int32)
    counts = np.zeros((min(len(row_of), len(posted)) + 1, 5), np.int64)
    latest, best = np.full(len(counts), -1, np.int64), np.empty(MAX_SLOTS + 4, np.int64)
    ranks, others = np.empty((2, longest), np.int64)
    _count(searches, terms, bidders, posted, row_of, counts, latest, best, ranks, others)
    campaign = (row_of > 0).nonzero()[0].astype(np.int32)
    return Sparse(campaign, counts.take(row_of.take(campaign), axis=0))


@compiled
def _count(
    searches: SearchColumns,
    terms: Terms,
    bidders: Bidders,
    posted: Floats,
    row_of: Array,
    counts: Ints,
    latest: Ints,
    best: Ints,
    ranks: Ints,
    others: Ints,
) -> None:
    """Fill `counts`. `latest` has each row's last search, times 8, plus its outcome there."""
    rows, limited = 0, terms.max_ads <= MAX_SLOTS
    for search in range(len(searches.ts)):
        first, slots = searches.offsets[search], np.uint32(slots_of(searches, terms, search))
        if slots == 0:
            continue
        scores = posted[first - searches.offsets[0] :]
        candidates = np.uint32(searches.offsets[search + 1] - first)
        for place in range(candidates):
            points = min(np.rint(scores[place] * GRID), NO_CAP)
            ranks[place] = rank_of(points, place) * (scores[place] > 0)
        if limited:
            for place in range(candidates):  # An account's ad has only the rivals to beat.
                others[place] = ranks[place] * (
                    searches.campaign[first + place] < 0 or not terms.one_account
                )
            pick_ads(searches, terms, bidders, search, others, best)
            last = max(best[slots - 1], 1)
        else:
            filled = pick_best(ranks, np.int64(candidates), np.int64(slots), best) == slots
            last = ranks[best[slots - 1]] if filled else 1
        lowest = lowest_points(searches, terms, search)
        min_cpc = min_cpc_of(searches, terms, search)

        for place in range(candidates):
            i = np.uint32(first + place)
            if searches.campaign[i] < 0 or not searches.bid[i] > 0:
                continue
            campaign = np.uint32(searches.campaign[i])
            if not bidders.start[campaign] <= searches.ts[search] < bidders.end[campaign]:
                continue
            value, to_beat = value_of(searches, bidders, i), last
            if limited:
                to_beat = max(last, rank_to_beat(searches, terms, bidders, search, best, i))
            full = min(np.rint(value * weight_of(searches, i) * GRID), NO_CAP)
            enters = full >= lowest
            if min_cpc > 0 and not bidders.kinds[campaign + np.uint32(1)] & PER_IMPRESSION:
                enters &= np.rint(value * GRID) >= np.rint(min_cpc * searches.pctr[i] * GRID)
            outcome = HELD_BACK if rank_of(full, place) > to_beat else OUTRANKED
            outcome = outcome if enters else BELOW_RESERVE
            outcome = UNPAID if scores[place] < 0 else outcome
            outcome = WON if ranks[place] >= to_beat else outcome

            if row_of[campaign] == 0:
                rows += 1
                row_of[campaign] = rows
            row = np.uint32(row_of[campaign])
            if latest[row] >> 3 == search:
                counts[row, latest[row] & 7] -= 1
                outcome = min(outcome, latest[row] & 7)
            counts[row, np.uint32(outcome)] += 1
            latest[row] = search << 3 | outcome
