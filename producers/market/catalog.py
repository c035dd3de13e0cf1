"""Who sells what: campaigns, their items, and the recall set of each query."""

from typing import NamedTuple

import numpy as np

from pacer.units import Array, Floats, Ints
from producers.market.presets import Preset

CAMPAIGNS_PER_CATEGORY = 50
TYPICAL_BID = 0.60
TYPICAL_CLICK_RATE = 0.015
TYPICAL_CONVERSION_RATE = 0.04


class Catalog(NamedTuple):
    """Query q recalls the listings `recall[q]:recall[q + 1]`: items, each with its keyword bid."""

    popularity: Floats
    """Cumulative, ending at 1."""
    slots: Array
    rival_bid: Floats
    """What outside rivals typically bid on each query."""
    rival_pctr: Floats
    recall: Ints

    item: Array
    bid: Floats
    pctr: Floats
    pcvr: Floats
    pctr_error: Floats
    """The listing's true click rate over its predicted one."""

    owner: Array
    """Each item's campaign. A campaign's items are adjacent."""


def draw_catalog(campaigns: int, preset: Preset, rng: np.random.Generator) -> Catalog:
    def spread(deviation: float, count: int) -> Floats:
        return rng.lognormal(0, deviation, count)

    def error(deviation: float, count: int) -> Floats:
        return rng.lognormal(-(deviation**2) / 2, deviation, count)

    categories = max(1, campaigns // CAMPAIGNS_PER_CATEGORY)
    items_of = np.minimum(2 + rng.lognormal(0.8, 1.0, campaigns), 60).astype(np.int64)
    owner = np.repeat(np.arange(campaigns, dtype=np.int32), items_of)
    items = len(owner)
    first_item = np.searchsorted(
        owner.astype(np.int64) * categories // campaigns, np.arange(categories + 1)
    )

    # Zipf's law with a flattened head, as no single query is a tenth of a marketplace.
    queries = int(np.clip(5 * campaigns, 500, 200_000))
    popularity = np.cumsum(1 / (np.arange(queries) + 10.0))
    category = np.arange(queries) % categories
    # Sellers crowd the popular queries.
    crowd = 1 + rng.poisson(preset.listings + preset.listings * (1 - popularity / popularity[-1]))
    query = np.repeat(np.arange(queries), crowd)
    drawn = rng.integers(first_item[category[query]], first_item[category[query] + 1])
    query, item = np.divmod(np.unique(query * items + drawn), items)
    listings = len(item)

    price = TYPICAL_BID * spread(0.35, categories)[category] * spread(0.2, queries)
    appeal = TYPICAL_CLICK_RATE * spread(0.2, categories)[category] * spread(0.3, queries)
    # An item that converts well is worth more to its seller, who bids more for it.
    worth = spread(0.25, campaigns)[owner] * spread(0.2, items)
    bid = price[query] * worth[item] * spread(0.2, campaigns)[owner[item]] * spread(0.15, listings)
    pctr = appeal[query] * spread(0.25, items)[item] * spread(0.45, listings)
    pcvr = TYPICAL_CONVERSION_RATE * worth[item] * spread(0.3, queries)[query]
    return Catalog(
        popularity=popularity / popularity[-1],
        slots=rng.choice(np.array([2, 3, 4], np.int32), queries, p=[0.3, 0.45, 0.25]),
        rival_bid=price * 1.25,
        rival_pctr=appeal * 1.25,
        recall=np.searchsorted(query, np.arange(queries + 1)),
        item=item.astype(np.int32),
        bid=np.maximum(np.round(bid, 2), 0.02),
        pctr=pctr,
        pcvr=pcvr,
        pctr_error=error(0.15, campaigns)[owner[item]] * error(0.25, listings),
        owner=owner,
    )
