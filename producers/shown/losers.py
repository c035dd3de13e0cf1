"""Draws the candidates that a search did not show, given all that it did.

No draw can change a logged auction: a bidder that was there comes out below the runner-up. Only a
campaign whose budget had run out may score higher.
"""

from typing import NamedTuple

import numpy as np

from pacer.compiling import cached, inlined
from pacer.model.draws import draw, mix
from pacer.units import Array, Floats, Ints
from producers.shown.activity import Activity
from producers.shown.likelihood import POOL, Bidders, below, hour_of, was_bidding

_LOSER_DRAW = 102
_STEP = np.uint64(0x9E3779B97F4A7C15)
_JUST_UNDER = 1 - 1e-9
_SHOWN, _ABSENT, _RETURNS = -1.0, -2.0, -3.0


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
    slots: Ints
    offsets: Ints
    ad: Ints


class Losers(NamedTuple):
    offsets: Ints
    listing: Array
    """Or POOL."""
    score: Floats


def draw_losers(
    auctions: Auctions, bidders: Bidders, ads: Ints, activity: Activity, step: float, seed: int
) -> Losers:
    """`ads` has the key of each listing's ad. `step` spaces the losers of an unknown query."""
    listed = np.append(np.diff(bidders.offsets), 0)[auctions.query]
    room = int((listed + auctions.slots + 2).sum())
    losers = Losers(np.zeros(len(listed) + 1, np.int64), np.empty(room, np.int32), np.empty(room))
    odds = np.exp(bidders.sharpness * np.clip(bidders.location, -15, 15))
    under = np.empty(int(listed.max(initial=0)))
    _draw_losers(auctions, bidders, ads, odds, activity, step, seed, under, losers)
    count = losers.offsets[-1]
    return Losers(losers.offsets, losers.listing[:count], losers.score[:count])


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


@cached(error_model="numpy", _nrt=False)
def _draw_losers(
    auctions: Auctions,
    bidders: Bidders,
    ads: Ints,
    location_odds: Floats,
    activity: Activity,
    step: float,
    seed: int,
    under: Floats,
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
            campaign, share = bidders.campaign[listing], _ABSENT
            if was_bidding(activity, campaign, day, auctions.ts[search]):
                share = below(location_odds[listing], cut_odds) if highest > 0 else _ABSENT
            elif activity.ran_out[day, campaign]:
                # Not within the window of its last click, all through which a replay lets it bid.
                gone = auctions.window_start[search] > activity.last[day, campaign]
                share = _RETURNS if gone else _ABSENT
            for i in range(auctions.offsets[search], auctions.offsets[search + 1]):
                share = _SHOWN if auctions.ad[i] == ads[listing] else share
            under[listing - first] = share
            if share >= 0:
                entry = bidders.entry[listing]
                hazards += k * entry * share * (1 - share) / (1 - entry * (1 - share))

        pending = auctions.has_runner_up[search]
        choice = hazards * _halves(word, 0)[0]
        for listing in range(first, stop):
            share, entry, score = under[listing - first], bidders.entry[listing], 0.0
            enters, luck = _halves(word, ads[listing])
            if share == _RETURNS:
                if enters < entry:
                    score = _score_at(luck, bidders.location[listing] + level, k)
            elif share >= 0:
                present = entry * share / (1 - entry * (1 - share))
                choice -= k * (1 - share) * present
                if pending and choice < 0:
                    score, pending = highest, False
                elif enters < present:
                    score = _score_at(luck * share, bidders.location[listing] + level, k)
                    score = min(score, highest * _JUST_UNDER)
            if score > 0:
                losers.listing[at], losers.score[at] = listing, score
                at += 1
        if pending:
            losers.listing[at], losers.score[at] = POOL, highest
            at += 1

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
            losers.listing[at], losers.score[at] = POOL, score
            at += 1
        losers.offsets[search + 1] = at
