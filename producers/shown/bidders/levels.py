"""A search's level: how much better than usual its shopper and its hour make every click rate.

Without it, a search with high scores would seem to have few bidders below its runner-up.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from pacer.units import Array, Floats, Ints
from producers.shown.ads import Ads, logarithm, look_up, mean_by, pair_keys
from producers.shown.pages import GAP, Pages

_ROUNDS = 4
_NORMAL = np.array([NormalDist().inv_cdf((i + 0.5) / 1024) for i in range(1024)])


class Rates(NamedTuple):
    keys: Ints
    """Of the listings, in order. A query's nameless rivals are one more."""
    usual: Floats
    """The logarithm of each one's click rate at level 0."""
    weight: float
    rival_weight: float
    """What one shown ad counts for, beside a weight of 1 for the level 0."""
    spread: float
    """The standard deviation of the levels."""


def learn_rates(ads: Ads, pages: Pages) -> Rates:
    """Log click rates as a listing's part plus a search's, each fitted in turn."""
    search, keys, ours, rates = _observed(ads, pages, ads.query)
    keys, listing, wins = np.unique(keys, return_inverse=True, return_counts=True)
    usual = mean_by(listing, rates, len(keys), 0.0)
    residual, telling = rates - usual[listing], wins[listing] >= 5
    # Two ads of one search share only its level, so their covariance is the level's variance.
    pairs = (np.diff(search) == 0) & telling[1:] & telling[:-1]
    shared = max(float((residual[1:] * residual[:-1])[pairs].sum()) / (pairs.sum() + 10), 0.0)

    def weight(chosen: Array) -> float:
        spread = float((residual[chosen & telling] ** 2).sum()) / max((chosen & telling).sum(), 1)
        return shared / max(spread - shared, shared / 20, 1e-9) if spread else 0.0

    weights = weight(ours), weight(~ours)
    for _ in range(_ROUNDS):
        level = _levels(search, rates - usual[listing], np.where(ours, *weights), len(ads.key))
        usual = mean_by(listing, rates - level[search], len(keys), 0.0)
    return Rates(keys, usual, *weights, shared**0.5)


def search_levels(ads: Ads, pages: Pages, query: Ints, rates: Rates, seed: int = 0) -> Floats:
    """`query` is the key of the query whose listings each search is held against.

    Each is a draw from what the shown ads leave possible. The best guess would take in some of
    their own luck, and so make all scores seem steadier than they are.
    """
    search, keys, ours, logged = _observed(ads, pages, query)
    residual = logged - look_up(rates.keys, rates.usual, keys, np.nan)
    weights = np.where(ours, rates.weight, rates.rival_weight) * ~np.isnan(residual)
    best = _levels(search, np.nan_to_num(residual), weights, len(ads.key))
    doubt = rates.spread / np.sqrt(np.bincount(search, weights, len(best)) + 1)
    quantile = pair_keys(ads.key + np.int64(seed), ads.key) >> 54 & 1023
    return best + doubt * _NORMAL[quantile]


def _observed(ads: Ads, pages: Pages, query: Ints) -> tuple[Ints, Ints, Array, Floats]:
    """The search, listing, ownership and log click rate of each ad whose score follows its rate."""
    slots = np.flatnonzero((pages.ad != GAP) & (pages.pctr > 0) & (pages.pctr < 1))
    slots = slots[~ads.per_impression[pages.ad[slots]]]
    ad = pages.ad[slots]
    search = ads.search[ad]
    return search, pair_keys(query[search], ads.ad[ad]), ads.ours[ad], logarithm(pages.pctr[slots])


def _levels(search: Ints, residual: Floats, weights: Floats, searches: int) -> Floats:
    total = np.bincount(search, residual * weights, searches)
    return total / (np.bincount(search, weights, searches) + 1)
