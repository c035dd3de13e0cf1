"""Picks one search's winners under `max_ads_per_advertiser` and `self_pricing = false`."""

import numpy as np

from pacer.auction.kernel_inputs import (
    Bidders,
    SearchColumns,
    Terms,
    advertiser_of,
    place_in,
    slots_of,
)
from pacer.compiling import inner
from pacer.units import Ints


@inner
def pick_ads(
    searches: SearchColumns, terms: Terms, bidders: Bidders, search: int, ranks: Ints, picked: Ints
) -> None:
    """Fill `picked` with the rank of each slot's ad, and then that of the best loser. 0 is none.

    `ranks` has each candidate's rank by place, or 0 if it is out, and is overwritten. An
    advertiser's ads past its limit are out. So are, without self-pricing, the losers of the last
    winner's advertiser: they could set no price but that advertiser's.
    """
    first, slots = searches.offsets[search], slots_of(searches, terms, search)
    candidates = np.uint32(searches.offsets[search + 1] - first)
    for slot in range(slots + 1):
        best = 0
        for place in range(candidates):
            best = max(best, ranks[place])
        picked[slot] = best
        if best == 0 or slot == slots:
            continue
        ranks[place_in(best)] = 0
        advertiser, won = advertiser_of(searches, bidders, first + place_in(best)), 1
        for higher in range(slot):
            won += advertiser_of(searches, bidders, first + place_in(picked[higher])) == advertiser
        if won == terms.max_ads or (slot == slots - 1 and not terms.self_pricing):
            for place in range(candidates):
                ranks[place] *= advertiser_of(searches, bidders, first + place) != advertiser


@inner
def rank_to_beat(
    searches: SearchColumns, terms: Terms, bidders: Bidders, search: int, picked: Ints, i: int
) -> int:
    """Return the rank of the last winner of candidate i's advertiser, or 0 if it may have more."""
    first, advertiser, won = searches.offsets[search], advertiser_of(searches, bidders, i), 0
    for rank in picked[: slots_of(searches, terms, search)]:
        won += rank > 0 and advertiser_of(searches, bidders, first + place_in(rank)) == advertiser
        if won == terms.max_ads:
            return int(rank)
    return 0
