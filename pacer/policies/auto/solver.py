"""Finds each campaign's bid and throttle, by steps 2 to 6 of the method on auto's page.

Step 1, the landscape, is kept by memory.py. A position is a place along it (see knots.py).
"""

from dataclasses import dataclass

import numpy as np

from pacer.model.campaigns import Campaigns
from pacer.policies.auto import knots
from pacer.policies.auto.memory import CURVATURE, MarketMemory, trial_throttle
from pacer.policies.base import Memory, Outlook
from pacer.units import Floats

FRONT_LOAD = 2
"""Aim at 1 + FRONT_LOAD × (share left)⁸ × (1 − ρT)⁺ of the budget left. A day that opens quietly
falls behind its curve, and those hours are cheap to be generous in. A `target_cpa` has none."""
OWED_BY = 0.9
"""A minimum spend is planned to be met by this share of what is left of the day."""
PRIOR_CLICKS = 50
"""The predicted click rates count for as much as this many observed clicks."""
WINS_A_STEP = 10
"""With a `target_cpa`, k may go above 1 by one for each so many wins behind the curve."""
STEEPEST = 8
"""Where the next knot would spend more than this many times the aim, throttle as well. A curvature
above 1 shows a jump just below that knot, and lowers this in proportion."""

TINY, _HUGE = 1e-30, 1e30


@dataclass(frozen=True)
class Solution:
    throttle: Floats
    positions: dict[str, Floats]
    """The highest allowed, then as the budget and each limit lower it."""


@dataclass(frozen=True)
class Expectation:
    """How the rest of the day should differ from the remembered landscape."""

    click_ratio: Floats
    """Real over predicted clicks."""
    cost_index: Floats | float = 1.0
    front_loads: Floats | float = 1.0
    """0 where past days have given these, or where the money is real."""


class Solver:
    def __init__(self, campaigns: Campaigns, memory: MarketMemory) -> None:
        self._campaigns, self._bonus = campaigns, memory.cost_limit
        self.limited = {name: np.flatnonzero(rate.any(1)) for name, rate in memory.rates.items()}
        """The campaigns under each limit in use."""
        self._front_load = np.where(campaigns.target_cpa > 0, 0, FRONT_LOAD)
        self._at_value = knots.position_of(np.ones(len(campaigns)))

    def solve(self, state: Memory, outlook: Outlook, expected: Expectation) -> Solution:
        scale, ratio = _traffic_scale(state, outlook) / expected.cost_index, expected.click_ratio
        aim = self._budget_aim(outlook, expected.front_loads)
        aim = np.maximum(aim, self._minimum_spend_aim(outlook))
        highest = self._highest(state)
        by_budget, throttle = _within_budget(state, aim * scale / ratio, highest)
        positions = {"highest": highest, "budget": by_budget}
        positions |= self._within_limits(state, by_budget, scale)
        # A bid with a bonus spends more than the curve shows at its multiplier.
        spending = np.where(self._bonus > 0, by_budget, [*positions.values()][-1])
        safe = _overdelivery_throttle(state, outlook, spending, scale, ratio)
        throttle = np.minimum(np.minimum(throttle, safe), trial_throttle(state, outlook))
        return Solution(throttle, positions)

    def _budget_aim(self, outlook: Outlook, front_loads: Floats | float) -> Floats:
        """Step 3: the money to plan on for the rest of the day."""
        quiet = np.maximum(1 - outlook.share * outlook.windows, 0) * front_loads
        early = ((np.maximum(outlook.share_left, TINY) ** 2) ** 2) ** 2
        return (1 + self._front_load * early * quiet) * outlook.budget_left

    def _within_limits(self, state: Memory, position: Floats, scale: Floats) -> dict[str, Floats]:
        """Step 4: the position as the ROI limit, and then the target CPA, lower it."""
        positions = {}
        for limit, rows in self.limited.items():
            weight = state["spend_seen"] / np.maximum(state["allowed_seen"], TINY)
            saved = state[f"{limit}_saved"] * scale + state["bonus_drift"] * (limit == "roi")
            # With the whole bonus, k = 0 bids the limit itself, which pays off a debt fastest.
            to_zero = (self._bonus * state["sees_losses"] > 0) & (limit == "roi")
            positions[limit] = position = knots.within_limit(
                state["spend"], state[f"{limit}_allowed"], weight, saved, position, rows, to_zero
            )
        return positions

    def _highest(self, state: Memory) -> Floats:
        """Step 4: only a target CPA lets k pass 1."""
        if "cpa" not in self.limited:
            return self._at_value
        return knots.position_of(1 + (self._campaigns.target_cpa > 0) * state["wins"] / WINS_A_STEP)

    def _minimum_spend_aim(self, outlook: Outlook) -> Floats:
        """Step 5."""
        optional = (1 - self._campaigns.min_spend) * self._campaigns.budget
        return (outlook.budget_left - optional) / OWED_BY


def _traffic_scale(state: Memory, outlook: Outlook) -> Floats:
    """Step 2: money for the traffic to come, times this, compares with the landscape."""
    share_left = np.maximum(outlook.share_left, TINY)
    to_come = state["traffic"] / np.maximum(state["traffic_share"], TINY) * share_left
    return np.minimum(state["spend_seen"] / np.maximum(to_come, TINY), _HUGE)


def click_ratio(state: Memory, prior: Floats | float = 1.0) -> Floats:
    """Step 3: observed over predicted clicks."""
    return (state["clicks"] + PRIOR_CLICKS * prior) / (state["expected_clicks"] + PRIOR_CLICKS)


def market_click_ratio(state: Memory) -> float:
    """The same, of all the pacer's campaigns together."""
    clicks, expected = state["clicks"].sum(), state["expected_clicks"].sum()
    return float((clicks + PRIOR_CLICKS) / (expected + PRIOR_CLICKS))


def _within_budget(state: Memory, wanted: Floats, highest: Floats) -> tuple[Floats, Floats]:
    """Step 3: the position that spends what is `wanted`, with a throttle where spend jumps."""
    spend = state["spend"]
    position = knots.affordable(spend, wanted, highest)
    steep = knots.read(spend, np.ceil(position)) * state[CURVATURE].clip(1, STEEPEST) / STEEPEST
    throttle, jumps = np.ones(len(wanted)), np.flatnonzero(steep > wanted)
    throttle[jumps] = wanted[jumps] / steep[jumps]
    position[jumps] = knots.affordable(spend[jumps], steep[jumps], highest[jumps])
    return position, throttle


def _overdelivery_throttle(
    state: Memory, outlook: Outlook, position: Floats, scale: Floats, ratio: Floats
) -> Floats:
    """Step 6: the θ at which the window could not pass the budget, even at the next knot."""
    next_knot = np.ceil(position)
    most = knots.read(state["spend"], next_knot) * ratio * outlook.share
    most /= np.maximum(outlook.share_left, TINY)
    if state["burst"].any():
        squared = knots.multiplier_at(next_knot) ** 2
        most = np.maximum(most, state["burst"] * squared * outlook.share * scale)
    safe = _safe_spend(outlook.budget_left, state["paid"] / state["billed_units"]) * scale
    return np.where(most > safe, safe / most, 1.0)


@knots.compiled
def _safe_spend(left: Floats, price: Floats) -> Floats:
    """The expected spend z for which z + 2√(z·price), two deviations more, is the budget left."""
    price = np.fmin(price, left)
    return (np.sqrt(left + price) - np.sqrt(price)) ** 2
