"""The compiled loops of the `auto` pacer: they keep landscapes, and solve them for a multiplier.

A curve has a row a campaign and a column for each of KNOTS. Between knots it is a straight line,
which starts from nothing at k = 0. A **position** counts knots from there: 2.5 is half way from
the second knot to the third.
"""

import numpy as np
from numba import njit

from pacer.compiling import cached
from pacer.model.landscape import KNOTS, MULTIPLIERS, level_of
from pacer.units import Array, Floats, Ints

EDGES: Floats = np.append(0.0, KNOTS)
"""The multiplier at each whole position."""
_SLOPES = np.append(1 / np.diff(EDGES), 0)
_KNOTS_PASSED = np.searchsorted(KNOTS, MULTIPLIERS, "right")

compiled = cached(error_model="numpy")


@compiled
def multiplier_at(position: Floats) -> Floats:
    """As `np.interp` gives it, with no search for the knot."""
    found = np.empty(len(position))
    for i, at in enumerate(position):
        whole = int(at) if at < len(KNOTS) else len(KNOTS) - 1
        found[i] = (KNOTS[whole] - EDGES[whole]) * (at - whole) + EDGES[whole]
    return found


def position_of(multiplier: Floats | float) -> Floats:
    """The inverse. Every knot is on a level, so a table by level finds it."""
    whole = _KNOTS_PASSED.take(level_of(multiplier), mode="clip")
    return _SLOPES[whole] * (multiplier - EDGES[whole]) + whole


@compiled
def curved(position: Floats, odds: Floats) -> Floats:
    """Moved between its two knots: the odds of its part of the way are multiplied by `odds`."""
    found = np.empty(len(position))
    for i in range(len(position)):
        whole = np.floor(position[i])
        part = position[i] - whole
        found[i] = whole + part * odds[i] / (part * odds[i] + 1 - part)
    return found


@compiled
def fold(curve: Array, kept: Floats, row: Ints, knot: Ints, fixed: Floats, scaled: Floats) -> Array:
    """`kept` × the curve, plus a window's steps. A `scaled` step is worth k times as much."""
    new = np.empty_like(curve)
    for campaign in range(len(curve)):
        for column in range(curve.shape[1]):
            new[campaign, column] = curve[campaign, column] * np.float32(kept[campaign])
    level = slope = 0.0
    for at in range(len(row)):
        carried = at > 0 and row[at - 1] == row[at]
        level, slope = level * carried + fixed[at], slope * carried + scaled[at]
        last = at + 1 == len(row) or row[at + 1] != row[at]
        for column in range(knot[at], curve.shape[1] if last else knot[at + 1]):
            new[row[at], column] += level + slope * KNOTS[column]
    return new


@compiled
def around(
    position: Floats, row: Ints, knot: Ints, fixed: Floats, scaled: Floats
) -> tuple[Floats, Floats]:
    """What a window's steps come to at the knot below each position, and at the one above."""
    below, above = np.zeros(len(position)), np.zeros(len(position))
    for at in range(len(row)):
        whole = min(int(position[row[at]]), len(KNOTS) - 1)
        below[row[at]] += (knot[at] < whole) * (fixed[at] + scaled[at] * EDGES[whole])
        above[row[at]] += (knot[at] <= whole) * (fixed[at] + scaled[at] * KNOTS[whole])
    return below, above


@njit(inline="always")
def _read(curve: Array, campaign: int, position: float) -> float:
    whole = min(int(position), len(KNOTS) - 1)
    below = float(curve[campaign, whole - 1]) if whole else 0.0
    return below + (curve[campaign, whole] - below) * (position - whole)


@compiled
def read(curve: Array, position: Floats) -> Floats:
    found = np.empty(len(curve))
    for campaign in range(len(curve)):
        found[campaign] = _read(curve, campaign, position[campaign])
    return found


@compiled
def affordable(spend: Array, wanted: Floats, highest: Floats) -> Floats:
    """The position at which each curve first passes what is `wanted`, or else the `highest`."""
    position = highest.copy()
    for campaign in range(len(spend)):
        if _read(spend, campaign, highest[campaign]) > wanted[campaign]:
            column, below = 0, 0.0
            while spend[campaign, column] <= wanted[campaign] and column < len(KNOTS) - 1:
                column, below = column + 1, float(spend[campaign, column])
            part = (wanted[campaign] - below) / (spend[campaign, column] - below)
            position[campaign] = min(column + part, highest[campaign])
    return position


@compiled
def within_limit(
    spend: Array,
    allowed: Array,
    weight: Floats,
    saved: Floats,
    highest: Floats,
    rows: Ints,
    to_zero: Array,
) -> Floats:
    """The last position, up to `highest`, where `saved` + `weight` × allowed − spend ≥ 0.

    Where a debt is too great for any, it is the position that pays off the most, or 0 for a
    campaign that goes `to_zero`.
    """
    position = highest.copy()
    for i in rows:
        at, after, after_slack, most = highest[i], highest[i], 0.0, -np.inf
        while True:
            slack = saved[i] + weight[i] * _read(allowed, i, at) - _read(spend, i, at)
            if slack >= 0:
                position[i] = (
                    at + (after - at) * slack / (slack - after_slack) if after > at else at
                )
                break
            if slack > most or to_zero[i]:
                position[i], most = at, slack
            if at == 0:
                break
            at, after, after_slack = np.ceil(at) - 1, at, slack
    return position
