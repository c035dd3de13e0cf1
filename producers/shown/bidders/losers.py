"""Draws the candidates that a search did not show, given all that it did.

No draw can change a logged auction: a bidder that was there comes out below the runner-up. Only one
that was kept out may score higher: its budget had run out, or a pacer or a floor held it back.
"""

from typing import NamedTuple

import numpy as np

from pacer.compiling import NO_ALLOCATION, cached, inlined
from pacer.model.draws import draw, mix
from pacer.units import Array, Floats, Ints
from producers.shown.bidders.activity import Activity
from producers.shown.bidders.likelihood import (
    POOL,
    Bidders,
    below,
    hazard_of,
    hour_of,
    was_bidding,
    weigh_listings,
)
from producers.shown.bidders.obstacles import (
    ABSENT,
    RETURNS,
    SHOWN,
    Obstacles,
    Standing,
    standing_for,
)

_LOSER_DRAW = 102
_STEP = np.uint64(0x9E3779B97F4A7C15)
_JUST_UNDER = 1 - 1e-9
_NOBODY = POOL - 1


class Auctions(NamedTuple):
    """One value a search, and then its shown ads."""

    key: Ints
    query: Ints
    """A number among the Bidders' queries, or -1."""
    ts: Ints
    window_start: Ints
    day: Ints
    level: Floats
    cut: Floats
    has_runner_up: Array
    min_cpc: Floats
    slots: Ints
    offsets: Ints
    ad: Ints
    score: Floats


class Losers(NamedTuple):
    offsets: Ints
    listing: Array
    """Or POOL."""
    score: Floats
    """Of the advertiser's own bid."""
    multiplier: Floats
    """What the log's pacer made of that: 0 for a campaign that took no part."""


def draw_losers(
    auctions: Auctions,
    bidders: Bidders,
    ads: Ints,
    activity: Activity,
    obstacles: Obstacles,
    step: float,
    seed: int,
) -> Losers:
    """`ads` has the key of each listing's ad. `step` spaces the losers of an unknown query."""
    listed = np.append(np.diff(bidders.offsets), 0)[auctions.query]
    room = int((listed + auctions.slots + 2).sum())
    offsets = np.zeros(len(listed) + 1, np.int64)
    losers = Losers(offsets, np.empty(room, np.int32), np.empty(room), np.empty(room))
    odds = np.exp(bidders.sharpness * np.clip(bidders.location, -15, 15))
    standing = standing_for(len(ads), len(activity.start))
    _draw_losers(auctions, bidders, ads, odds, activity, obstacles, step, seed, standing, losers)
    return Losers(offsets, *(column[: offsets[-1]] for column in losers[1:]))


@inlined
def _halves(word: np.uint64, subject: int) -> tuple[float, float]:
    """Two numbers in (0, 1)."""
    word = mix(word + np.uint64(subject) * _STEP)
    high, low = word >> np.uint64(32), word & np.uint64(0xFFFFFFFF)
    return (np.int64(high) + 0.5) * 2.0**-32, (np.int64(low) + 0.5) * 2.0**-32


@inlined
def _score_at(share: float, location: float, sharpness: float) -> float:
    """The score that has this share of the logistic below it."""
    return float(np.exp(location + np.log(share / (1 - share)) / sharpness))


@inlined
def _add(losers: Losers, at: int, listing: int, score: float, multiplier: float) -> int:
    losers.listing[at], losers.score[at], losers.multiplier[at] = listing, score, multiplier
    return at + 1


@inlined
def _runner_up(standing: Standing, bidders: Bidders, first: int, stop: int, choice: float) -> int:
    """Return the listing on whose hazard `choice` falls, or POOL."""
    for listing in range(first, stop):
        share, entry = standing.under[listing], bidders.entry[listing]
        if share >= 0 and standing.headroom[listing] == 0:
            present = entry * share / (1 - entry * (1 - share))
            choice -= bidders.sharpness * (1 - share) * present * standing.passed[listing]
            if choice < 0:
                return listing
    return POOL


@cached(error_model="numpy", **NO_ALLOCATION)
def _draw_losers(
    auctions: Auctions,
    bidders: Bidders,
    ads: Ints,
    location_odds: Floats,
    activity: Activity,
    obstacles: Obstacles,
    step: float,
    seed: int,
    standing: Standing,
    losers: Losers,
) -> None:
    k, pool_k, at = bidders.sharpness, bidders.pool_sharpness, 0
    for search in range(len(auctions.key)):
        query, day = auctions.query[search], auctions.day[search]
        level = auctions.level[search] + bidders.hour_level[hour_of(auctions.ts[search])]
        word = np.uint64(draw(seed, _LOSER_DRAW, auctions.key[search], 0) * 2.0**53)
        highest = auctions.cut[search] * _JUST_UNDER
        cut = np.log(max(highest, 1e-12)) - level
        first = stop = 0
        pool_under = hazards = 0.0
        if query >= 0:
            first, stop = bidders.offsets[query], bidders.offsets[query + 1]
            pool_under = 1 / (1 + np.exp(pool_k * (bidders.pool_location[query] - cut)))
            hazards = pool_k * bidders.pool_size * pool_under * (1 - pool_under)

        cut_odds = np.exp(k * min(max(cut, -15.0), 15.0))
        for listing in range(first, stop):
            campaign, share = bidders.campaign[listing], ABSENT
            if was_bidding(activity, campaign, day, auctions.ts[search]):
                share = below(location_odds[listing], cut_odds) if highest > 0 else 0.0
            elif activity.ran_out[day, campaign]:
                # Not within the window of its last click, all through which a replay lets it bid.
                gone = auctions.window_start[search] > activity.last[day, campaign]
                share = RETURNS if gone else ABSENT
            for i in range(auctions.offsets[search], auctions.offsets[search + 1]):
                if auctions.ad[i] == ads[listing]:
                    share = SHOWN
                    if obstacles.any:
                        standing.score[listing] = np.log(auctions.score[i]) - level
            standing.under[listing] = share
        if obstacles.any and query >= 0:
            ts, min_cpc = auctions.ts[search], auctions.min_cpc[search]
            weigh_listings(obstacles, standing, bidders, query, ts, cut, min_cpc)

        runner_up = _NOBODY
        if auctions.has_runner_up[search]:
            for listing in range(first, stop):
                hazards += hazard_of(standing, listing, bidders.entry[listing], k)
            runner_up = _runner_up(standing, bidders, first, stop, hazards * _halves(word, 0)[0])
        for listing in range(first, stop):
            share, entry = standing.under[listing], bidders.entry[listing]
            if share < 0 and share != RETURNS:
                continue
            campaign, multiplier = bidders.campaign[listing], standing.multiplier[listing]
            location = bidders.location[listing] + level
            enters, luck = _halves(word, ads[listing])
            throttled = (
                standing.passed[listing] < 1
                and _halves(~word, campaign)[0] >= standing.passed[listing]
                and not (runner_up >= 0 and campaign == bidders.campaign[runner_up])
            )
            if listing == runner_up:
                at = _add(losers, at, listing, highest / multiplier, multiplier)
            elif share == RETURNS or throttled:
                if enters < entry:
                    at = _add(losers, at, listing, _score_at(luck, location, k), 0.0)
            elif enters < entry * share / (1 - entry * (1 - share)):
                ceiling = highest * _JUST_UNDER / multiplier
                if standing.headroom[listing] > 0:
                    ceiling = np.exp(cut + level + standing.lift[listing]) * _JUST_UNDER
                own = min(_score_at(luck * share, location, k), ceiling)
                if own > 0:
                    at = _add(losers, at, listing, own, multiplier)
        if runner_up == POOL:
            at = _add(losers, at, POOL, highest, 1.0)

        # Of the pool, only as many as could fill the slots and set the last price.
        score = highest * _JUST_UNDER
        for rank in range(auctions.slots[search] + 1 if highest > 0 else 0):
            spacing = -np.log(_halves(word, rank + 1)[0])
            if query < 0:
                score *= np.exp(-step * spacing)
            else:
                pool_under -= spacing / bidders.pool_size
                if pool_under <= 0:
                    break
                score = min(
                    score, _score_at(pool_under, bidders.pool_location[query] + level, pool_k)
                )
            at = _add(losers, at, POOL, score, 1.0)
        losers.offsets[search + 1] = at
