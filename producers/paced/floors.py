"""Finds the floors that a log was made under, from the prices that pile up on them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pacer.units import Floats, Ints
from producers.log.batch import candidates_of, min_cpcs, optional
from producers.log.pacing_record import campaign_keys

_SAME = 1 + 1e-4
_LEAST_SHARE, _FEWEST_PRICES, _FEWEST_CAMPAIGNS = 0.005, 20, 3
"""The lowest amount is a floor if so many prices, of so many campaigns, are equal to it."""


class Floors(NamedTuple):
    """0 where there is no sign of one. Searches with a column for it are left out."""

    min_cpc: float
    reserve: float


def logged_floors(
    batches: Iterable[pa.RecordBatch], squashing: float, per_impression: Ints
) -> Floors:
    """Return the floors in a log's prices. One in which clicks are often free has none."""
    piles, clicks, free_clicks = (_Pile(), _Pile()), 0, 0
    for batch in batches:
        offsets, columns = candidates_of(batch)
        prices, clicked = optional(columns, "price"), columns["clicked"].to_numpy() > 0
        clicks += int(clicked.sum())
        free_clicks += int((prices[clicked] == 0).sum())
        paid = np.flatnonzero(prices > 0)
        search, ads = (
            offsets.searchsorted(paid, "right") - 1,
            {n: c.take(paid) for n, c in columns.items()},
        )
        campaign, price = campaign_keys(ads["campaign"]), optional(ads, "price")
        rank = price * optional(ads, "quality") * ads["pctr"].to_numpy() ** squashing
        given, per_click = (
            (min_cpcs(batch), batch["reserve"].to_numpy()),
            ~np.isin(campaign, per_impression),
        )
        for pile, amounts, column in zip(piles, (price, rank), given, strict=True):
            usable = (amounts > 0) & per_click & np.isnan(column[search])
            pile.add(amounts[usable], campaign[usable])
    if free_clicks > _LEAST_SHARE * clicks:
        return Floors(0.0, 0.0)
    return Floors(*(pile.floor() for pile in piles))


class _Pile:
    """Keeps the amounts that are equal to the lowest so far."""

    def __init__(self) -> None:
        self._count = 0
        self._amounts, self._campaigns = np.empty(0), np.empty(0, np.int64)

    def add(self, amounts: Floats, campaigns: Ints) -> None:
        self._count += len(amounts)
        amounts = np.append(self._amounts, amounts)
        lowest = amounts <= amounts.min(initial=np.inf) * _SAME
        self._amounts = amounts[lowest]
        self._campaigns = np.append(self._campaigns, campaigns)[lowest]

    def floor(self) -> float:
        many = len(self._amounts) >= max(_LEAST_SHARE * self._count, _FEWEST_PRICES)
        shared = len(np.unique(self._campaigns)) >= _FEWEST_CAMPAIGNS
        return float(np.median(self._amounts)) if many and shared else 0.0
