"""Lists each ad that the auctions show, where the kernel only adds them up."""

from typing import NamedTuple

import numpy as np

from pacer.auction.kernel import clicks_of, price_of, score_and_clearing
from pacer.auction.kernel_inputs import (
    Bidders,
    SearchColumns,
    Terms,
    allocating,
    min_cpc_of,
    reserve_of,
    slots_of,
    value_of,
)
from pacer.auction.ranking import LANES, block_for, cell, place_at, rank_block, score_block
from pacer.units import Array, Floats, Ints


class Shown(NamedTuple):
    """The ads that were shown, outside rivals' too, in order of search and then slot."""

    search: Ints
    """Its row in the searches."""
    candidate: Ints
    slot: Ints
    """From 0."""
    campaign: Array
    score: Floats
    """As it was ranked: with its quality and the squashing."""
    price: Floats
    """Whole millionths, for a click or an impression as the campaign is billed."""
    rate: Floats
    """The predicted click rate in its slot."""
    value: Floats
    """In its slot. 0 for a rival."""
    clicks: Floats


def shown_ads(searches: SearchColumns, terms: Terms, bidders: Bidders) -> tuple[Shown, int]:
    """Return the ads that the auctions show, and the count of slots that were offered."""
    lengths = np.diff(searches.offsets)
    slots = np.where(searches.slots < 0, terms.slots, searches.slots)
    room = int(np.minimum(lengths, slots).sum())
    places, amounts = np.empty((3, room), np.int64), np.empty((5, room))
    count = _list_ads(searches, terms, bidders, int(lengths.max(initial=0)), places, amounts)
    search, candidate, slot = places[:, :count]
    ads = Shown(search, candidate, slot, searches.campaign[candidate], *amounts[:, :count])
    return ads, int(slots.sum())


@allocating
def _list_ads(
    searches: SearchColumns,
    terms: Terms,
    bidders: Bidders,
    longest: int,
    places: Ints,
    amounts: Floats,
) -> int:
    block, found = block_for(longest), 0
    for start in range(0, len(searches.ts), LANES):
        lanes, most = min(LANES, len(searches.ts) - start), 0
        for search in range(start, start + lanes):
            most = max(most, slots_of(searches, terms, search))
        listed = score_block(searches, terms, bidders, block, start, lanes)
        rank_block(searches, terms, bidders, block, start, lanes, listed, most)
        for lane in range(lanes):
            search = start + lane
            first, reserve = searches.offsets[search], reserve_of(searches, terms, search)
            min_cpc = min_cpc_of(searches, terms, search)
            for slot in range(slots_of(searches, terms, search)):
                place = place_at(block, lane, slot)
                if place < 0:
                    break
                i = first + place
                campaign, factor = searches.campaign[i], terms.slot_factors[slot]
                score, clearing = score_and_clearing(
                    searches, terms, bidders, block, lane, slot, first, reserve
                )
                kind, pctr = bidders.kinds[campaign + 1], searches.pctr[i]
                logged = block.logged[cell(slot + 1, lane)]
                places[0, found], places[1, found], places[2, found] = search, i, slot
                amounts[0, found] = block.scores[cell(place, lane)]
                amounts[1, found] = price_of(kind, score, clearing, pctr, min_cpc)
                amounts[2, found] = pctr * factor
                amounts[3, found] = value_of(searches, bidders, i) * factor if campaign >= 0 else 0
                amounts[4, found] = clicks_of(searches, terms, logged, search, slot, pctr * factor)
                found += 1
    return found
