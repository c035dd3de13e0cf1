"""The hindsight optimum: the value of the largest multiplier that meets a day's constraints."""

import numpy as np

from pacer.compiling import cached
from pacer.model.campaigns import Campaigns
from pacer.model.landscape import (
    EXPECTED_CLICKS,
    FIXED,
    IMPRESSIONS,
    LEVEL_BITS,
    LEVEL_MASK,
    MULTIPLIERS,
    SCALED,
    VALUE,
    Landscape,
)
from pacer.policies import roi
from pacer.units import CLICK, MICROS, Array, Floats, Ints

_FEW_STEPS = 200_000


class DayLandscape:
    """Adds up a day's windows. They wait until they match the sum in size, to sort it seldom."""

    def __init__(self) -> None:
        self._parts = [Landscape()]
        self._waiting = 0

    def add(self, window: Landscape) -> None:
        if len(window):
            self._parts.append(window)
            self._waiting += len(window)
        if self._waiting > max(len(self._parts[0]) // 2, _FEW_STEPS):
            self.total()

    def total(self) -> Landscape:
        self._parts, self._waiting = [Landscape.joined(self._parts)], 0
        return self._parts[0]


def optimum(day: Landscape, campaigns: Campaigns, keeps_ros: Array) -> Floats:
    """Return each campaign's expected value at its best multiplier, in millionths.

    A minimum spend needs no test: if the largest multiplier falls short of it, so do the others.
    """
    limits = roi.allowance_rates(campaigns)
    return _optimum(day.key, day.steps, MULTIPLIERS, campaigns.budget_micros, limits, keeps_ros)


@cached()
def _optimum(
    key: Ints, steps: Ints, multipliers: Floats, budget: Ints, limits: Floats, keeps_ros: Array
) -> Floats:
    best, won = np.zeros(len(budget)), np.zeros(5)
    for at in range(len(key)):
        campaign = key[at] >> LEVEL_BITS
        carried = at > 0 and key[at - 1] >> LEVEL_BITS == campaign
        for column in range(5):
            won[column] = won[column] * carried + steps[at, column]
        # Until the next step only the spend can rise, so this level decides for those after it.
        spend = won[FIXED] + won[SCALED] * multipliers[key[at] & LEVEL_MASK]
        allowed = (
            limits[campaign, 0] * won[VALUE]
            + limits[campaign, 1] * won[EXPECTED_CLICKS] * (MICROS / CLICK)
            + limits[campaign, 2] * won[IMPRESSIONS] * MICROS
        )
        broken = spend > allowed * (1 + 1e-12) or (keeps_ros[campaign] and spend > won[VALUE])
        if 0 < budget[campaign] >= spend and not broken:
            best[campaign] = won[VALUE]
    return best
