"""Turns a log's ads into units of rank, in which any auction looks like the plain one, and back.

An ad's rank is bid × multiplier × quality × pctr ** squashing. Folding the middle two into its bid
and price, and the exponent into its click rate, makes that bid × pctr again.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pacer.model.settings import Settings
from pacer.units import Array, Floats, Ints
from producers.paced.auction import LoggedAuction, set_by_a_floor
from producers.paced.outcomes import with_exact_multipliers
from producers.shown.ads import Ads, told_apart
from producers.shown.conventions import Conventions
from producers.shown.pages import Pages

_ROUNDING = 1.0001
_LEAST_TELLING_EXPONENT = 0.2
"""Below it, ranks say too little of click rates for a drawn rank to be put down to its rate."""
_WIDEST_RATE = 20
"""A drawn click rate stays within this factor of its listing's usual one."""


class Cuts(NamedTuple):
    """What each search says of the ads that it did not show."""

    seen: Floats
    """The rank that none of them was above."""
    drawn: Floats
    """The rank to draw them under, or 0 if there were none."""
    has_runner_up: Array
    """Whether one of them, and not a floor, set the last price."""
    min_cpc: Floats
    """A bid below it would not have been seen at any rank."""


def ads_of(
    batch: pa.RecordBatch, auction: LoggedAuction, settings: Settings, per_impression: Ints
) -> tuple[pa.RecordBatch, Ads]:
    """Return the batch with its multipliers settled, and the ads to learn from."""
    batch = with_exact_multipliers(batch, auction, settings, per_impression)
    if auction.lists_losers:
        return batch, Ads.of(batch, per_impression, losers=True)
    return told_apart(batch, per_impression)


def pages_of(
    ads: Ads, conventions: Conventions, auction: LoggedAuction, settings: Settings, seed: int = 0
) -> Pages:
    """Lay out each search's page. A log that lists its losers has them all on it, as they are."""
    if not auction.lists_losers:
        return conventions.pages(ads, settings, seed)
    every, nobody = np.arange(len(ads.ad)), np.zeros(len(ads.key))
    return Pages(ads.offsets, nobody, every, ads.scores(), ads.bid, ads.pctr, every < 0)


def cuts_of(
    ads: Ads, pages: Pages, ceiling: Floats, slots: Ints, auction: LoggedAuction, settings: Settings
) -> Cuts:
    """`ceiling` comes from `in_rank_units`."""
    filled, reserve = np.diff(pages.offsets), reserves_of(ads, settings)
    min_cpc = auction.floors(ads.min_cpc)
    if auction.lists_losers:
        hides = not auction.lists_below_floors
        return Cuts(reserve * hides, reserve * hides, filled < 0, min_cpc * hides)
    lowest = np.append(0.0, pages.score)[pages.offsets[1:]] * (filled > 0)
    cut = np.fmin(pages.runner_up, lowest)
    has_runner_up = (pages.runner_up > reserve * _ROUNDING) & (cut > 0)
    if auction.plain:
        return Cuts(cut, cut * (filled >= slots), has_runner_up, min_cpc)
    # With a slot to spare, only a floor can have kept a bidder out.
    cut = np.where(
        filled >= slots, np.where(ceiling > 0, np.minimum(ceiling, lowest), cut), reserve
    )
    return Cuts(cut, cut, has_runner_up & (filled >= slots), min_cpc)


def reserves_of(ads: Ads, settings: Settings) -> Floats:
    return np.where(np.isnan(ads.reserve), settings.reserve, ads.reserve)


def in_rank_units(ads: Ads, auction: LoggedAuction, settings: Settings) -> tuple[Ads, Floats]:
    """Return the ads with only the prices that give the next rank, and each search's ceiling.

    Where a floor set the last price, the ceiling is the rank that this price would have paid for,
    which no loser was above. Elsewhere it is NaN. `quality` becomes the whole weight of the bid.
    """
    ceiling = np.full(len(ads.key), np.nan)
    if auction.plain:
        return ads, ceiling
    weight = np.maximum(auction.bid_weights(ads.pctr, ads.quality, ads.per_impression), 1e-300)
    multiplier = np.where(ads.multiplier > 0, ads.multiplier, 1.0)
    search, rate = ads.search, ads.pctr**auction.squashing
    rank_of_a_bid = np.maximum(weight * np.where(ads.per_impression, 1.0, rate), 1e-300)
    at_floor = set_by_a_floor(
        ads.price,
        auction.floors(ads.min_cpc)[search] * ~ads.per_impression,
        reserves_of(ads, settings)[search] / rank_of_a_bid,
    )
    is_last = np.append(np.diff(search) > 0, True)[: len(search)]
    ceiling[search[is_last & at_floor]] = (ads.price * rank_of_a_bid)[is_last & at_floor]
    price = np.where(at_floor, np.where(is_last, 0.0, np.nan), ads.price * weight)
    if not auction.self_pricing:
        advertiser = auction.advertiser_of(ads.campaign)
        price[ads.ours & ~is_last & (advertiser == np.roll(advertiser, -1))] = np.nan
    bid = ads.bid * multiplier * weight
    ranked = replace(ads, bid=bid, pctr=rate, price=price, quality=weight, multiplier=multiplier)
    return ranked, ceiling


def logged_units(
    logged: Ads, ranked: Ads, pages: Pages, slots: Ints, auction: LoggedAuction
) -> tuple[Floats, Floats]:
    """Return the own bid and click rate of the ads in these slots: as logged, or else implied."""
    at = pages.ad[slots]
    bid = pages.bid[slots] / (ranked.multiplier * ranked.quality)[at]
    pctr = rate_of(pages.pctr[slots], auction)
    given = logged.bid[at], logged.pctr[at]
    return np.where(np.isnan(given[0]), bid, given[0]), np.where(np.isnan(given[1]), pctr, given[1])


def rate_of(ranked_rate: Floats, auction: LoggedAuction) -> Floats:
    """Undo the exponent."""
    return np.minimum(ranked_rate, 1) ** (1 / max(auction.squashing, 1e-3))


def bids_and_rates(
    rank: Floats,
    usual_bid: Floats,
    usual_rate: Floats,
    quality: Floats,
    per_impression: Array,
    auction: LoggedAuction,
) -> tuple[Floats, Floats]:
    """Return a bid and a click rate that give each drawn rank. The rate moves, where it can."""
    exponent, usual_rate = auction.squashing, np.maximum(usual_rate, 1e-12)
    rate = usual_rate
    if exponent >= _LEAST_TELLING_EXPONENT:
        needed = (rank / np.maximum(usual_bid * quality, 1e-300)) ** (1 / exponent)
        allowed = np.clip(needed, rate / _WIDEST_RATE, np.minimum(rate * _WIDEST_RATE, 1))
        rate = np.where(per_impression, usual_rate, allowed)
    return rank / (np.maximum(quality, 1e-300) * rate ** (exponent - per_impression)), rate


def as_rivals(
    rank: Floats, search: Ints, ads: Ads, auction: LoggedAuction
) -> tuple[Floats, Floats]:
    """Return a bid and a click rate for nameless rivals, of whom only the rank is known.

    Each gets the usual click rate of its search, so that another exponent or floor treats it as it
    would an ordinary ad. Its bid is at least the floor that it was seen to pass.
    """
    known = (ads.pctr > 0) & (ads.pctr < 1)
    count = np.bincount(ads.search[known], minlength=len(ads.key))
    logs = np.bincount(ads.search[known], np.log(ads.pctr[known]), len(ads.key))
    rate = np.exp(logs / np.maximum(count, 1))[search]
    floor = auction.floors(ads.min_cpc)[search]
    bid = rank / rate**auction.squashing
    raised = rate_of(rank / np.maximum(floor, 1e-300), auction)
    return np.maximum(bid, floor), np.where(bid < floor, raised, rate)
