"""Puts one search's bidders in order for a landscape: a campaign's own items, and the others."""

from typing import NamedTuple

import numpy as np

from pacer.auction.kernel_inputs import (
    GRID,
    Bidders,
    SearchColumns,
    Terms,
    advertiser_of,
    slots_of,
)
from pacer.auction.ranking import pick_best
from pacer.compiling import inlined
from pacer.units import Array, Floats, Ints

PLACE, ENTERS, AHEAD, DUE = range(4)
"""Of an item: its place in the search, the level at which it enters, how many of the other
bidders are ahead of it, and the level at which it next moves."""


class Workspace(NamedTuple):
    """Room for one search, and for the steps found."""

    scores: Floats
    """By place, as are `ranks`. Like `values`, they have their weights."""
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
    advertisers: Ints
    """Of the `others`, if a setting needs them."""
    items: Ints
    key: Ints
    steps: Ints


@inlined
def line_up_items(work: Workspace, campaign: int, first: int, most: int) -> int:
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
def line_up_others(
    searches: SearchColumns,
    terms: Terms,
    bidders: Bidders,
    work: Workspace,
    search: int,
    campaign: int,
    ranked: int,
    wanted: int,
) -> tuple[int, int, int, int]:
    """Put the best bidders but the campaign in `others`, until competitors would fill the slots.

    A competitor is an ad of another advertiser. Ads past an advertiser's limit are left out.
    `order` has `ranked` places of the `wanted`, and grows as needed. Return the counts of others
    and of competitors, and the new `ranked` and `wanted`.
    """
    first, slots = searches.offsets[search], slots_of(searches, terms, search)
    others = competitors = at = np.int64(0)
    while competitors < slots:
        if at == wanted:
            wanted *= 2
            ranked = pick_best(work.ranks, searches.offsets[search + 1] - first, wanted, work.order)
        if at == ranked:
            break
        work.others[others] = place = work.order[at]
        at += 1
        counts = competes = searches.campaign[first + place] != campaign
        if len(bidders.advertiser) and counts:
            work.advertisers[others] = advertiser = advertiser_of(searches, bidders, first + place)
            counts = ads_among(work, others, advertiser) < min(terms.max_ads, slots)
            competes = counts and (campaign < 0 or advertiser != bidders.advertiser[campaign])
        others += counts
        competitors += competes
    return int(others), int(competitors), ranked, wanted


@inlined
def ads_among(work: Workspace, count: int, advertiser: int) -> int:
    """Count the advertiser's ads among the first `count` of `others`."""
    found = 0
    for at in range(count):
        found += work.advertisers[at] == advertiser
    return found
