"""Picks a search's winners under `max_ads_per_advertiser`, `self_pricing` and `one_account`."""

from dataclasses import replace

import numpy as np

from pacer.auction.kernel_inputs import (
    Bidders,
    SearchColumns,
    Terms,
    advertiser_of,
    place_in,
    slots_of,
)
from pacer.auction.searches import Searches
from pacer.compiling import inner
from pacer.model.campaigns import RIVAL
from pacer.units import Floats, Ints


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


@inner
def keep_first_listed(searches: SearchColumns, search: int, ranks: Ints) -> None:
    """Set to 0 the ranks of all the account's ads after its first that has one."""
    first, entered = searches.offsets[search], False
    for place in range(searches.offsets[search + 1] - first):
        if searches.campaign[first + place] != RIVAL:
            ranks[place] *= not entered
            entered |= ranks[place] > 0


def without_passed_over(searches: Searches, posted: Floats) -> tuple[Searches, Floats]:
    """Take the bid and the posted score from each ad that `keep_first_listed` left out."""
    searches = searches.compact()
    ours = searches.campaign != RIVAL
    entered_before = np.append(0, np.cumsum(ours & (posted > 0)))
    at_start = np.repeat(entered_before[searches.offsets[:-1]], np.diff(searches.offsets))
    kept = ~ours | (entered_before[:-1] == at_start)
    return replace(searches, bid=searches.bid * kept), posted * kept
