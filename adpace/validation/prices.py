"""How exact a log's prices are, and whether they are the ads' own bids."""

import numpy as np

from pacer.units import Floats
from producers.shown.ads import Ads

ENOUGH = 10
"""Fewer ads than this show nothing."""
SIGMAS = 4


def rounding(values: Floats) -> float:
    """Return half of the last digit that the values have, or 0 if they have over six."""
    given = values[values > 0][:10_000]
    for digits in range(2, 7):
        if np.allclose(given.round(digits), given, 1e-7, 0):
            return float(0.5 * 10.0**-digits)
    return 0.0


def paced_bids(ads: Ads) -> Floats:
    """Return the bids as they went into the auction."""
    return ads.bid * ads.multiplier


def share_at_bid(ads: Ads, mean_multipliers: bool) -> float | None:
    """Return the share of prices that equal their ad's paced bid, or None if too few tell."""
    bid = paced_bids(ads)
    paid = (ads.price > 0) & (bid > 0) & ((ads.multiplier == 1) | (not mean_multipliers))
    at_bid = np.abs(ads.price - bid) <= rounding(ads.price) + 1e-4 * bid
    return float(at_bid[paid].mean()) if paid.sum() >= ENOUGH else None
