"""Reads a day's landscapes at other budgets and targets. The other campaigns bid as they did.

A position is a place along the knots, from 0 for no bid, and may lie between two of them.
"""

import numpy as np

from pacer.budgets.limits import Limits
from pacer.engine.causes import KEEPS_ROI, RAISES, SHADES
from pacer.model.landscape import (
    EXPECTED_CLICKS,
    FIXED,
    IMPRESSIONS,
    KNOTS,
    SCALED,
    STEP_UNITS,
    VALUE,
)
from pacer.policies import roi
from pacer.units import Array, Floats

SCALES = np.array([0.25, 0.5, 0.75, 1, 1.5, 2, 4])
AS_RUN = 3
"""The place of 1 among them."""
BUDGETS, TARGETS = range(2)
CLICKS, SPEND = range(2)
_K = np.append(0, KNOTS)


class DayCurves:
    def __init__(
        self, steps: Array, limits: Limits, keeps_ros: Array, bidding: Array, click_ratio: Floats
    ) -> None:
        """`steps` is by campaign, knot and STEP_COLUMNS. Clicks are `click_ratio` × predicted."""
        self._campaigns, self._groups = limits.campaigns, limits.groups
        self._won = [
            np.pad(np.cumsum(steps[:, :, column], 1, float), ((0, 0), (1, 0))) / unit
            for column, unit in enumerate(STEP_UNITS)
        ]
        self._spend = self._won[FIXED] + self._won[SCALED] * np.where(
            keeps_ros[:, None], _K, np.minimum(_K, 1)
        )
        self._shades, self._raises = bidding & SHADES > 0, (bidding & RAISES > 0) & keeps_ros
        self._keeps_roi = has_roi_limit(limits, bidding)
        self._has_cpa = self._campaigns.target_cpa > 0
        self._click_ratio = click_ratio[:, None]
        self._as_run = self._within_limits(1.0)

    def at(self, budget: Floats, target_scale: float = 1.0) -> Floats:
        """Return each campaign's clicks and spend, if it alone had its target so scaled."""
        clicks, spend = self._as_run if target_scale == 1 else self._within_limits(target_scale)
        whole = spend
        if len(self._groups):
            whole = spend + self._groups.over(np.add, self._as_run[SPEND]) - self._as_run[SPEND]
        # A pacer that sets no multiplier bids in full, in the part of the auctions it can pay for.
        position = np.where(self._shades, _last_within(whole - budget[:, None]), len(KNOTS))
        part = np.where(self._shades, 1, np.minimum(budget / np.maximum(whole[:, -1], 1e-9), 1))
        return np.stack([_read(each, position) * part for each in (clicks, spend)], 1)

    def _within_limits(self, scale: float) -> tuple[Floats, Floats]:
        """Clicks and spend by knot, flat from where a limit stops the bid."""
        campaigns, won = self._campaigns, self._won
        # A target CPA scales each value, and with it the bid at k = 1.
        worth = np.where(self._has_cpa, scale, 1.0)
        value = won[VALUE] * worth[:, None]
        highest = np.where(
            self._raises, _last_within(self._spend - value), np.interp(worth, _K, range(len(_K)))
        )
        if self._keeps_roi.any():
            target = campaigns.roi_target * np.where(self._has_cpa, 1.0, scale)
            rates = roi.allowance_rates(campaigns, target).T[:, :, None]
            allowed = (rates * (value, won[EXPECTED_CLICKS], won[IMPRESSIONS])).sum(0)
            limited = np.minimum(highest, _last_within(self._spend - np.nan_to_num(allowed)))
            highest = np.where(self._keeps_roi, limited, highest)
        beyond = np.arange(len(_K)) > highest[:, None]
        clicks, spend = (
            np.where(beyond, _read(each, highest)[:, None], each)
            for each in (won[EXPECTED_CLICKS], self._spend)
        )
        billed = np.where(campaigns.per_impression[:, None], 1, self._click_ratio)
        return clicks * self._click_ratio, spend * billed


def has_roi_limit(limits: Limits, bidding: Array) -> Array:
    """Return whether each campaign has an ROI limit that its pacer heeds."""
    heeded: Array = (bidding & KEEPS_ROI > 0) & (limits.campaigns.roi_form != "none")
    return heeded


def anchored(modelled: Floats, actual: Floats) -> Floats:
    """`modelled`, by campaign and SCALES, moved so that it passes through what really happened."""
    as_run, actual = modelled[:, AS_RUN, None], actual[:, None]
    less = actual * modelled / np.maximum(as_run, 1e-12)
    # The less there was to compare, the more the gain is taken as the landscape gives it.
    prior = 0.1 * modelled + 1e-12
    more = actual + (modelled - as_run) * np.minimum((actual + prior) / (as_run + prior), 1)
    return np.where(modelled < as_run, less, more)


def _last_within(excess: Floats) -> Floats:
    """The last position at which `excess` is not above 0, as it never is at position 0."""
    last = excess.shape[1] - 1
    knot = last - np.argmax(excess[:, ::-1] <= 1e-12, 1)
    below, above = (excess[np.arange(len(knot)), np.minimum(at, last)] for at in (knot, knot + 1))
    position: Floats = knot + np.clip(-below / np.maximum(above - below, 1e-12), 0, knot < last)
    return position


def _read(curve: Floats, position: Floats) -> Floats:
    knot = np.minimum(position.astype(np.int64), curve.shape[1] - 2)
    below, above = (curve[np.arange(len(knot)), at] for at in (knot, knot + 1))
    read: Floats = below + (above - below) * (position - knot)
    return read
