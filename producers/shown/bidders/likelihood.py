"""Fits each listing's scores from the auctions that it won and those that it did not.

A listing is an ad on a query. It enters a search with the chance π. Its log score, less the
search's level, is logistic about μ, with a sharpness k that all listings share. A search that did
not show it says that it was absent or below the cut: the runner-up's score, or else the last
slot's. Everyone else on a query is one Poisson pool of R bidders, with its own μ and k. A runner-up
is each of them in proportion to its hazard at that score. Under a pacer, such a search counts only
as far as the campaign is likely to have passed the throttle (see obstacles.py).

The pool is fitted to its shown ads alone. Given the runner-ups too, it grows without bound to
explain a server that always retrieves the same number of candidates.
"""

from typing import NamedTuple

import numpy as np

from pacer.compiling import cached, inlined
from pacer.units import SECOND, Array, Floats, Ints
from producers.shown.ads import mean_by
from producers.shown.bidders.activity import Activity
from producers.shown.bidders.obstacles import (
    ABSENT,
    SHOWN,
    Obstacles,
    Standing,
    standing_for,
    weigh_obstacles,
)

POOL = -1
_ROUNDS = 12
_SCORE_SPREAD, _ENTRY_SPREAD = 0.7, 0.7
"""The prior deviations of a μ from its query's level, and of the logit of a π from the usual."""
_POOL_SPREAD = 0.4
_DAMPING = 30
"""Keeps the shared parameters near where they start, in a log too small to move them."""
_HOUR = 3600 * SECOND
_HOUR_PRIOR = 30
"""An hour is as if it also had this many slots at the day's usual level."""


class Evidence(NamedTuple):
    """Searches by query. Scores are logarithms, less their search's level."""

    query: Ints
    ts: Ints
    day: Ints
    cut: Floats
    has_runner_up: Array
    min_cpc: Floats
    offsets: Ints
    listing: Ints
    """For each filled slot: a listing's number, or POOL."""
    score: Floats
    shading: Floats
    """The logarithm of the multiplier that is in the score."""


class Bidders(NamedTuple):
    """Query q has the listings `offsets[q]:offsets[q + 1]`."""

    offsets: Ints
    campaign: Ints
    location: Floats
    entry: Floats
    pool_location: Floats
    """By query."""
    hour_level: Floats
    """What each hour of the UTC day adds to a search's level."""
    sharpness: float
    pool_sharpness: float
    pool_size: float


def fit_bidders(
    evidence: Evidence, offsets: Ints, campaign: Ints, activity: Activity, obstacles: Obstacles
) -> Bidders:
    """By Newton steps, with the squares of the gradients as the curvature."""
    queries, listings = len(offsets) - 1, len(campaign)
    query_of_slot = np.repeat(evidence.query, np.diff(evidence.offsets))
    own_score = evidence.score - evidence.shading
    level = mean_by(query_of_slot, own_score, queries, 0.0) - 0.4
    usual = np.repeat(level, np.diff(offsets))
    ours = evidence.listing != POOL
    wins = np.bincount(evidence.listing[ours], minlength=listings)
    mean = np.bincount(evidence.listing[ours], own_score[ours], listings) / wins
    size = max(2 * float(np.count_nonzero(~ours)) / len(evidence.query), 0.05)
    bidders = Bidders(
        offsets, campaign, mean - 0.1, np.full(listings, 0.5), level, np.zeros(24), 7.0, 3.0, size
    )

    hour_scores = np.bincount(evidence.ts // _HOUR % 24, np.diff(evidence.offsets), 24)
    odds, usual_odds, pool_usual = np.zeros(listings), 0.0, level
    for _ in range(_ROUNDS):
        own, pool, shared = np.zeros((listings, 5)), np.zeros((queries, 2)), np.zeros((5, 4))
        by_hour, standing = np.zeros(24), standing_for(listings, len(activity.start))
        _add_gradients(evidence, bidders, activity, obstacles, standing, own, pool, shared, by_hour)
        by_score = own[:, 0] - (bidders.location - usual) / _SCORE_SPREAD**2
        by_entry = own[:, 1] - (odds - usual_odds) / _ENTRY_SPREAD**2
        # With few wins the squares understate the curvature, which this makes up for.
        score_curve = own[:, 2] + _SCORE_SPREAD**-2 + bidders.sharpness**2 / 2
        entry_curve, cross = own[:, 3] + _ENTRY_SPREAD**-2 + 0.5, own[:, 4]
        scale = score_curve * entry_curve - cross**2
        most = 2 / bidders.sharpness
        moves = np.clip((entry_curve * by_score - cross * by_entry) / scale, -most, most)
        odds = odds + np.clip((score_curve * by_entry - cross * by_score) / scale, -1, 1)
        # A listing whose own searches say little of π has little say in the usual one.
        weight = 1 - (_ENTRY_SPREAD**-2 + 0.5) * score_curve / scale
        usual_odds = float((weight * odds).sum() / (weight.sum() + 1))

        # A larger pool with lower scores fits almost as well, so these take one step together.
        step = np.linalg.solve(shared[1:] + _DAMPING * np.eye(4), shared[0])
        step *= 0.7 / max(1, 2 * np.abs(step).max())
        growth, pool_usual = np.exp(step[:3]), pool_usual + step[3]
        pool_location = bidders.pool_location + step[3]
        by_pool = pool[:, 0] - (pool_location - pool_usual) / _POOL_SPREAD**2
        pool_curve = pool[:, 1] + _POOL_SPREAD**-2 + bidders.pool_sharpness**2 / 2
        pool_moves = np.clip(0.7 * by_pool / pool_curve, -0.5, 0.5)
        pool_moves -= np.average(pool_moves, weights=pool_curve)
        # A search's gradients nearly cancel, so their squares say nothing of this curvature.
        hours = by_hour / (bidders.sharpness**2 * (hour_scores + _HOUR_PRIOR))
        hours -= bidders.hour_level * _HOUR_PRIOR / (hour_scores + _HOUR_PRIOR)
        # What all hours gain alike, the listings have just gained too.
        hours -= np.average(hours, weights=hour_scores + 1e-9)
        bidders = bidders._replace(
            location=bidders.location + moves,
            entry=1 / (1 + np.exp(-odds)),
            pool_location=pool_location + pool_moves,
            hour_level=bidders.hour_level + hours,
            sharpness=float(np.clip(bidders.sharpness * growth[0], 1, 40)),
            pool_sharpness=float(np.clip(bidders.pool_sharpness * growth[1], 1, 20)),
            pool_size=float(np.clip(bidders.pool_size * growth[2], 0.05, 30)),
        )
    return bidders


@inlined
def below(location_odds: float, cut_odds: float) -> float:
    """The logistic's share under the cut, from exp(k·μ) and exp(k·cut), each taken only once."""
    return cut_odds / (cut_odds + location_odds)


@inlined
def hour_of(ts: int) -> int:
    return ts // _HOUR % 24


@inlined
def was_bidding(activity: Activity, campaign: int, day: int, ts: int) -> bool:
    return bool(
        (activity.start[campaign] <= ts)
        & (ts < activity.end[campaign])
        & (ts <= activity.last[day, campaign])
    )


@inlined
def weigh_listings(
    obstacles: Obstacles,
    standing: Standing,
    bidders: Bidders,
    query: int,
    ts: int,
    cut: float,
    min_cpc: float,
) -> None:
    """Call `weigh_obstacles` for a query's listings."""
    first, stop = bidders.offsets[query], bidders.offsets[query + 1]
    campaign, location, entry, k = (
        bidders.campaign,
        bidders.location,
        bidders.entry,
        bidders.sharpness,
    )
    weigh_obstacles(
        obstacles, standing, campaign, location, entry, k, first, stop, ts, cut, min_cpc
    )


@inlined
def hazard_of(standing: Standing, listing: int, entry: float, sharpness: float) -> float:
    """Return how likely a listing is to be the runner-up, beside the search's others."""
    share = standing.under[listing]
    if share < 0 or standing.headroom[listing] > 0:
        return 0.0
    plain = sharpness * entry * share * (1 - share) / (1 - entry * (1 - share))
    return plain * standing.passed[listing]


@inlined
def _add_own(own: Floats, listing: int, by_score: float, by_entry: float) -> None:
    own[listing, 0] += by_score
    own[listing, 1] += by_entry
    own[listing, 2] += by_score * by_score
    own[listing, 3] += by_entry * by_entry
    own[listing, 4] += by_score * by_entry


@cached(error_model="numpy")
def _add_gradients(
    evidence: Evidence,
    bidders: Bidders,
    activity: Activity,
    obstacles: Obstacles,
    standing: Standing,
    own: Floats,
    pool: Floats,
    shared: Floats,
    hours: Floats,
) -> None:
    """Sum each gradient, and its square.

    `shared` has those of log k, the pool's, log R and all pools' μ, and then their products.
    """
    k, pool_k, size = bidders.sharpness, bidders.pool_sharpness, bidders.pool_size
    under = standing.under
    location_odds, shown_in = np.empty(len(under)), np.full(len(under), -1)
    for listing in range(len(shown_in)):
        centre = bidders.location[listing]
        location_odds[listing] = np.exp(k * min(max(centre, -15.0), 15.0))
    for search in range(len(evidence.query)):
        query, hour = evidence.query[search], hour_of(evidence.ts[search])
        level = bidders.hour_level[hour]
        cut = evidence.cut[search] - level
        by_level = by_k = by_pool = by_pool_k = by_size = 0.0
        for at in range(evidence.offsets[search], evidence.offsets[search + 1]):
            listing = evidence.listing[at]
            if listing == POOL:
                z = pool_k * (evidence.score[at] - level - bidders.pool_location[query])
                tilt = np.tanh(z / 2)
                by_pool += pool_k * tilt
                by_pool_k += 1 - z * tilt
                by_size += 1
            else:
                standing.score[listing] = evidence.score[at] - level
                z = k * (standing.score[listing] - evidence.shading[at] - bidders.location[listing])
                tilt = np.tanh(z / 2)
                _add_own(own, listing, k * tilt, 1 - bidders.entry[listing])
                by_level += k * tilt
                by_k += 1 - z * tilt
                shown_in[listing] = search

        pool_z = pool_k * (cut - bidders.pool_location[query])
        pool_under = 1 / (1 + np.exp(-pool_z))
        pool_density = size * pool_under * (1 - pool_under)
        hazards, cut_odds = pool_k * pool_density + 1e-12, np.exp(k * min(max(cut, -15.0), 15.0))
        first, stop = bidders.offsets[query], bidders.offsets[query + 1]
        for listing in range(first, stop):
            under[listing] = ABSENT
            if shown_in[listing] == search:
                under[listing] = SHOWN
            elif was_bidding(
                activity, bidders.campaign[listing], evidence.day[search], evidence.ts[search]
            ):
                under[listing] = below(location_odds[listing], cut_odds)
        if obstacles.any:
            ts, min_cpc = evidence.ts[search], evidence.min_cpc[search]
            weigh_listings(obstacles, standing, bidders, query, ts, cut, min_cpc)
        for listing in range(first, stop):
            hazards += hazard_of(standing, listing, bidders.entry[listing], k)
        per_hazard = evidence.has_runner_up[search] / hazards
        for listing in range(first, stop):
            share, entry = under[listing], bidders.entry[listing]
            if share < 0:
                continue
            unseen = entry * (1 - share) / (1 - entry * (1 - share)) * standing.passed[listing]
            second = k * share * unseen * per_hazard * (standing.headroom[listing] == 0)
            z = k * (cut + standing.lift[listing] - bidders.location[listing])
            by_score = k * (second * (2 * share - 1) - (1 - second) * share * unseen)
            _add_own(own, listing, by_score, (1 - entry) * (second - (1 - second) * unseen))
            by_level += by_score
            by_k += second * (1 + z * (1 - 2 * share)) + (1 - second) * share * unseen * z

        if evidence.has_runner_up[search]:
            last = evidence.score[evidence.offsets[search + 1] - 1] - level
            pool_z = pool_k * (last - bidders.pool_location[query])
            pool_under = 1 / (1 + np.exp(-pool_z))
            pool_density = size * pool_under * (1 - pool_under)
        by_pool -= pool_k * pool_density
        by_pool_k += pool_density * pool_z
        by_size -= size * (1 - pool_under)
        pool[query, 0] += by_pool
        pool[query, 1] += by_pool * by_pool
        hours[hour] += by_level + by_pool
        gradients = by_k, by_pool_k, by_size, by_pool
        for row in range(4):
            shared[0, row] += gradients[row]
            for column in range(4):
                shared[1 + row, column] += gradients[row] * gradients[column]
