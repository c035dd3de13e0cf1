"""Daily budgets, set as advertisers set them: by a loose guess at what a day could cost.

A budget is the campaign's demand (what it would spend by staying all day) times its cover, which
is log-normal. Demand is measured on trial days that share no search or click with the log. One
factor on every cover is then chosen so that the preset's share of the campaigns run out.
"""

from statistics import NormalDist

import numpy as np

from pacer.units import SECOND, Floats
from producers.market.catalog import Catalog
from producers.market.presets import Preset
from producers.market.serving import open_accounts, serve
from producers.market.traffic import HOURLY_TRAFFIC, draw_day

SMALLEST_BUDGET = 0.10
_FACTORS = np.geomspace(0.1, 10, 101)


def draw_budgets(
    catalog: Catalog, preset: Preset, daily_searches: float, rng: np.random.Generator
) -> Floats:
    count = int(catalog.owner[-1]) + 1
    # Evenly spaced quantiles, so that a market of ten campaigns has tight and loose ones too.
    normal = np.array([NormalDist().inv_cdf((i + 0.5) / count) for i in range(count)])
    cover = np.exp(rng.permutation(normal))
    factor = 1.0
    # Demand depends on when the others run out, and that on their demand. Three rounds settle it.
    for _ in range(3):
        demand, clicks = _demand(
            catalog, preset, daily_searches, np.minimum(factor * cover, 1), rng
        )
        price = np.divide(demand, clicks, out=np.ones(count), where=clicks > 0)
        # Clicks are whole, so luck decides whether a small campaign runs out.
        days = rng.poisson(clicks, (max(1, 4_000 // count), count)) * price
        smallest = np.maximum(price / 2, SMALLEST_BUDGET)
        out = [np.mean(days >= np.maximum(f * cover * demand, smallest)) for f in _FACTORS]
        # Where clicks are too few to reach the share, squeezing further would gain nothing.
        goal = min(preset.out_of_budget, 0.9 * max(out))
        factor = _FACTORS[np.argmin(np.abs(np.array(out) - goal))]
    return _round(np.maximum(factor * cover * demand, smallest))


def _demand(
    catalog: Catalog, preset: Preset, daily_searches: float, stay: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """A whole day's spend and clicks, at the pace each campaign keeps for its `stay` of the day."""
    searches = int(np.clip(min(100 * len(stay), 2 * daily_searches), 5_000, 500_000))
    traffic = np.cumsum([0, *HOURLY_TRAFFIC]) / sum(HOURLY_TRAFFIC)
    leaves = np.interp(stay, traffic, np.arange(25) * 3600.0 * SECOND)
    accounts = open_accounts(np.full(len(stay), np.inf), leaves)
    for piece in draw_day(catalog, preset, searches, rng):
        serve(piece, accounts)
    scale = daily_searches / searches / stay
    return accounts.mean_spend * scale, accounts.mean_clicks * scale


def _round(budget: Floats) -> Floats:
    """To two significant digits, as people write them."""
    unit = 10 ** (np.floor(np.log10(budget)) - 1)
    return np.round(np.rint(budget / unit) * unit, 2)
