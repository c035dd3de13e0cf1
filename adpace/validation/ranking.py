"""Fits the exponent on pctr in a log's ranking, from its prices or else from its order.

An ad pays the least that keeps its rank. So for an ad i and the ad j below it, with the paced bid
b, the quality q, the click rate p and the exponent a:

    log(price_i q_i / (b_j q_j)) = a log(p_j / p_i)
"""

from collections.abc import Iterator

import numpy as np

from adpace.validation.causes import Cause
from adpace.validation.logged import Logged
from adpace.validation.prices import ENOUGH, SIGMAS, paced_bids
from pacer.units import Array, Floats, Ints
from producers.shown.ads import Ads, logarithm, pair_keys

_EXPONENTS = np.arange(201) / 100
_APART = 0.1
"""Click rates whose logarithms differ by less say little of the exponent."""
_SCATTER = 0.15
"""If half of the pairs are further than this from the fit, prices follow some other rule."""


def squashing(logged: Logged) -> Iterator[Cause]:
    """Yield the exponent, if it is not the one in the settings."""
    given = logged.settings.squashing
    found = (None if logged.is_first_price else _from_prices(logged.sample)) or _from_order(logged)
    if found and abs(found[0] - given) > 0.005:
        exponent, signs = found
        key = "input.auction." * ("squashing" in logged.config.input.auction) + "squashing"
        message = f"The log ranks ads by bid × pctr^{exponent:g}: {signs}."
        yield Cause("squashing", message, {key: exponent})


def misranked(logged: Logged) -> Iterator[Cause]:
    """Yield a cause if the slots are out of order even under the fitted exponent."""
    ads = logged.sample
    scores = paced_bids(ads) * logged.weights(ads)
    pairs = (np.diff(ads.search) == 0) & (ads.slot[1:] > 0) & ads.ours[1:] & ads.ours[:-1]
    wrong = pairs & (scores[1:] > 1.02 * scores[:-1])
    if wrong.sum() >= max(ENOUGH, pairs.sum() / 50) and not logged.kind.multipliers_from_table:
        yield Cause(
            "ranking",
            f"{wrong.sum() / pairs.sum():.0%} of neighbouring ads are not in order of their "
            "scores. Keep the advertiser's own bid in `bid`. Export what a pacer made of it as "
            "`paced_bid`, any other factor of the ranking as `quality`, and the pctr that "
            "ranked it.",
        )


def _neighbours(ads: Ads) -> Ints:
    """Return the ads that have another in the next slot, where both are billed per click."""
    by_click = ~ads.per_impression & (ads.pctr > 0) & (paced_bids(ads) * ads.quality > 0)
    next_slot = (np.diff(ads.search) == 0) & (np.diff(ads.slot) == 1)
    return np.flatnonzero(next_slot & by_click[1:] & by_click[:-1])


def _from_prices(ads: Ads) -> tuple[float, str] | None:
    """Return the median of what each pair of neighbours implies, if they agree.

    Where the log lacks a quality or a multiplier, no pair gives the exponent by itself. The change
    from one showing of a pair to its next still does, since both factors cancel.
    """
    above = _neighbours(ads)
    queries, query = np.unique(ads.query[ads.search], return_inverse=True)
    lowest = np.full(len(queries), np.inf)
    np.fmin.at(lowest, query, np.where(ads.price > 0, ads.price, np.nan))
    above = above[ads.price[above] > lowest[query[above]]]  # The others may be at a floor.
    pair = pair_keys(ads.ad[above], ads.ad[above + 1])
    order = np.lexsort((ads.ts[ads.search[above]], pair))
    above, below, again = above[order], above[order] + 1, np.diff(pair[order]) == 0
    offers = paced_bids(ads) * ads.quality
    x = np.log(ads.pctr[below] / ads.pctr[above])
    y = np.log(ads.price[above] * ads.quality[above] / offers[below])
    fits = [fit for fit in (_slope(x, y), _slope(np.diff(x)[again], np.diff(y)[again])) if fit]
    if not fits:
        return None
    scatter, exponent, pairs = min(fits)
    error = max(2 * scatter / pairs**0.5, 1e-5)
    # People choose round exponents, and the fit of floors needs the very one.
    rounded = (round(exponent, digits) for digits in range(1, 6))
    exponent = next(each for each in rounded if abs(each - exponent) <= SIGMAS * error) + 0.0
    if scatter > _SCATTER or not 0 <= exponent <= _EXPONENTS[-1]:
        return None
    return exponent, f"the prices of {pairs:,} pairs of neighbouring ads say so"


def _slope(x: Floats, y: Floats) -> tuple[float, float, int] | None:
    """Return the median distance of y / x from its median, that median, and their number."""
    telling = np.abs(x) > _APART
    if telling.sum() < 5 * ENOUGH:
        return None
    slopes = y[telling] / x[telling]
    middle = float(np.median(slopes))
    return float(np.median(np.abs(slopes - middle))), middle, len(slopes)


def _from_order(logged: Logged) -> tuple[float, str] | None:
    """Return the exponent that leaves the fewest ads below a worse one, if it fixes most of them.

    A log of one slot has no neighbours, so its winners are set against its losers.
    """
    ads, given = logged.sample, logged.settings.squashing
    above = _neighbours(ads)
    offers, rates = logarithm(paced_bids(ads) * ads.quality), logarithm(ads.pctr)
    leads = np.stack([each[above] - each[above + 1] for each in (offers, rates)])
    if len(above) < 5 * ENOUGH:
        leads = logged.leads_over_losers
    wrong = _out_of_order(leads, np.append(_EXPONENTS, given))
    wrong, now = wrong[:-1], int(wrong[-1])
    if now < 2 * ENOUGH or wrong.min() > now / 5:
        return None
    exponent = round(float(np.median(_EXPONENTS[wrong == wrong.min()])), 2)
    return exponent, f"that puts {now - wrong.min():,} more pairs of ads in order"


def _out_of_order(leads: Floats, exponents: Floats) -> Array:
    """Count the pairs that each exponent would swap, of those that some exponent would not."""
    offer, rate = leads
    possible = np.maximum(offer, offer + _EXPONENTS[-1] * rate) >= 0
    turns = [
        np.sort(-offer[of] / rate[of]) for of in (possible & (rate > 0), possible & (rate < 0))
    ]
    too_low = len(turns[0]) - turns[0].searchsorted(exponents + 1e-9)
    return too_low + turns[1].searchsorted(exponents - 1e-9)
