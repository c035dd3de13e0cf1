"""The two pacing errors, for one day or for its windows so far."""

from collections.abc import Sequence

import numpy as np
from numba import njit

from pacer.compiling import cached
from pacer.units import MICROS, Array, Floats, Ints


def pacing_error(spend: Array, searches: Array) -> float | None:
    """The mean, over windows with traffic, of |share of spend − share of searches| / the latter."""
    if not (spend.sum(dtype=float) > 0 and searches.any()):
        return None
    busy = searches > 0
    traffic = searches[busy] / searches.sum()
    return float(np.mean(np.abs(spend[busy] / spend.sum(dtype=float) - traffic) / traffic))


def weighted_pacing_error(spends: Sequence[tuple[Array, Ints]], campaigns: int) -> float | None:
    """Σᵢ (Sᵢ/S) Σₜ |spend up to t − t·Sᵢ/T|, in money.

    `spends` has an entry for each window: the campaigns that were billed, and their millionths.
    A refund makes those negative.
    """
    if not any(len(billed) for _, billed in spends):
        return None
    campaign, billed = (np.concatenate(column) for column in zip(*spends, strict=True))
    totals = np.bincount(campaign, billed, campaigns)
    if not (totals > 0).any():
        return None
    totals = np.maximum(totals, 0)
    ends = np.cumsum([len(billed) for _, billed in spends])
    distances = _distances(ends, campaign, billed, totals)
    return float((totals * distances).sum() / totals.sum() / MICROS)


@njit(inline="always")
def _gap(spent: float, rate: float, first: int, stop: int) -> float:
    """Σ |spent − t·rate| for first ≤ t < stop, as two arithmetic series."""
    turn = int(min(max(np.floor(spent / rate) + 1, first), stop))
    ahead = (turn - first) * (spent - rate * (first + turn - 1) / 2)
    return ahead + (stop - turn) * (rate * (turn + stop - 1) / 2 - spent)


@cached()
def _distances(ends: Ints, campaign: Array, billed: Ints, totals: Floats) -> Floats:
    """Return each campaign's inner sum, in one step for each payment."""
    windows = len(ends)
    distance, spent = np.zeros(len(totals)), np.zeros(len(totals))
    since = np.ones(len(totals), np.int64)
    for t in range(1, windows + 1):
        for at in range(ends[t - 2] if t > 1 else 0, ends[t - 1]):
            i = campaign[at]
            if totals[i] > 0:
                distance[i] += _gap(spent[i], totals[i] / windows, since[i], t)
            spent[i] += billed[at]
            since[i] = t
    for i in range(len(totals)):
        if totals[i] != 0:
            distance[i] += _gap(spent[i], totals[i] / windows, since[i], windows + 1)
    return distance
