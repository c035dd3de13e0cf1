"""What else than a low score kept a listing out of a search: a pacer, a floor, or its advertiser.

The fit and the draw both start from each unshown listing's share of scores below the cut. This
corrects that share, and works out the chance that the listing's campaign passed the throttle.
"""

from typing import NamedTuple

import numpy as np

from pacer.compiling import inlined, inner
from pacer.units import Floats, Ints
from producers.log.pacing_record import Steps, value_at

SHOWN, ABSENT, RETURNS = -1.0, -2.0, -3.0
"""Stand in for a share: the listing was shown, was not bidding, or its budget had run out."""
_FAR = 30.0
"""In log score: as good as no ceiling."""


class Obstacles(NamedTuple):
    any: bool
    throttles: Steps
    multipliers: Steps
    throttle_row: Ints
    multiplier_row: Ints
    advertiser: Ints
    """Like the two rows, by campaign."""
    bid: Floats
    """By listing: the advertiser's own bid for a click, or infinity if no floor applies to it."""
    max_ads: float
    self_pricing: bool


class Standing(NamedTuple):
    """Room for one search, by listing. With no obstacles it stays as `standing_for` made it."""

    under: Floats
    """The share of its scores that would not have been seen, or SHOWN, ABSENT or RETURNS."""
    score: Floats
    """Of one that was shown: its log score as posted, on the scale of the cut."""
    passed: Floats
    """The chance that its campaign passed the throttle, given all that the search showed."""
    multiplier: Floats
    headroom: Floats
    """How far above the cut its posted log score may have been. At 0 it may be the runner-up."""
    lift: Floats
    """The same for the log score of its own bid."""
    unseen: Floats
    """By campaign: the chance that none of its listings would have been shown."""
    shown: Ints
    """The listings that were."""


def standing_for(listings: int, campaigns: int) -> Standing:
    ones, zeros = np.ones((2, listings)), np.zeros((4, listings))
    room = np.empty(campaigns), np.empty(listings, np.int64)
    return Standing(zeros[0], zeros[1], ones[0], ones[1], zeros[2], zeros[3], *room)


@inlined
def _headroom(
    obstacles: Obstacles, standing: Standing, campaigns: Ints, listing: int, shown: int, cut: float
) -> float:
    """An ad that could neither take a slot nor set a price had only its own advertiser's above."""
    advertiser = obstacles.advertiser[campaigns[listing]]
    own, lowest_own, lowest = 0, np.inf, np.inf
    for other in standing.shown[:shown]:
        lowest = min(lowest, standing.score[other])
        if obstacles.advertiser[campaigns[other]] == advertiser:
            own, lowest_own = own + 1, min(lowest_own, standing.score[other])
    if own >= obstacles.max_ads or (
        own > 0 and not obstacles.self_pricing and lowest_own == lowest
    ):
        return max(lowest_own - cut, 1e-12)
    return 0.0


@inner
def weigh_obstacles(
    obstacles: Obstacles,
    standing: Standing,
    campaigns: Ints,
    location: Floats,
    entry: Floats,
    sharpness: float,
    first: int,
    stop: int,
    ts: int,
    cut: float,
    min_cpc: float,
) -> None:
    """Fill `standing` for the listings from `first` to `stop`, whose `under` is the plain one."""
    shown, limited = 0, obstacles.max_ads < np.inf or not obstacles.self_pricing
    for listing in range(first, stop):
        standing.unseen[campaigns[listing]] = 1.0
        if standing.under[listing] == SHOWN:
            standing.shown[shown] = listing
            shown += 1
    for listing in range(first, stop):
        campaign = campaigns[listing]
        throttle = value_at(obstacles.throttles, obstacles.throttle_row[campaign], ts)
        multiplier = value_at(obstacles.multipliers, obstacles.multiplier_row[campaign], ts)
        standing.passed[listing] = throttle if multiplier > 0 else 0.0
        standing.multiplier[listing] = multiplier = multiplier if multiplier > 0 else 1.0
        if standing.under[listing] < 0:
            continue
        headroom = (
            _headroom(obstacles, standing, campaigns, listing, shown, cut) if limited else 0.0
        )
        if obstacles.bid[listing] * multiplier < min_cpc * (1 - 1e-9):
            headroom = 2 * _FAR
        standing.headroom[listing] = headroom
        standing.lift[listing] = lift = headroom - np.log(multiplier)
        odds = np.exp(min(max(sharpness * (cut + lift - location[listing]), -_FAR * 10), _FAR))
        standing.under[listing] = odds / (1 + odds)
        standing.unseen[campaign] *= 1 - entry[listing] / (1 + odds)
    for listing in standing.shown[:shown]:
        standing.unseen[campaigns[listing]] = np.inf
    for listing in range(first, stop):
        throttle, unseen = standing.passed[listing], standing.unseen[campaigns[listing]]
        if unseen == np.inf:
            standing.passed[listing] = 1.0
        elif throttle < 1:
            standing.passed[listing] = throttle * unseen / (1 - throttle + throttle * unseen)
