from dataclasses import dataclass
from typing import Any

import numpy as np

from pacer.campaigns import Campaigns
from pacer.landscapes.landscape import KNOTS
from pacer.policies.auto import knots
from pacer.policies.auto.memory import CURVATURE, MarketMemory, trial_throttle
from pacer.policies.base import MIN_SPEND, ROI_TARGET, TARGET_CPA, Memory, Outcome, Outlook, Pacer
from pacer.rules import Rules
from pacer.units import Array, Floats

HASTE = 2
"""Aim at 1 + HASTE × (share left)⁸ × (1 − ρT)⁺ of the budget left. A day that opens quietly falls
behind its curve, and those hours are cheap to be generous in. A `target_cpa` has no haste."""
OWED_BY = 0.9
"""A minimum spend is planned to be met by this share of what is left of the day."""
PRIOR_CLICKS = 50
"""The predicted click rates count for as much as this many observed clicks."""
WINS_A_STEP = 10
"""With a `target_cpa`, k may go above 1 by one for each so many wins behind the curve."""
STEEPEST = 8
"""Where the next knot would spend more than this many times the aim, throttle as well. A curvature
above 1 shows a cliff just below that knot, and lowers this in proportion."""

_LIMIT_BITS = {"roi": ROI_TARGET, "cpa": TARGET_CPA}
_TINY, _HUGE = 1e-30, 1e30


@dataclass(frozen=True)
class _Choice:
    throttle: Floats
    positions: dict[str, Floats]
    """Along the curves (see knots.py): the highest, then as each constraint lowers it."""


class Auto(Pacer):
    """Each window, solve again for the highest multiplier k that meets every constraint.

        budget      n·spend(k) ≤ the budget left
        each limit  n·(spend(k) − allowed(k)) ≤ what was saved against the limit today

    spend and allowed are the recent landscape, for one search, and n is the searches still to
    come. The duals are those of the last window: what the budget, and then the ROI and CPA limits,
    added to 1/k. docs/auto.md gives the method in full.

        adpace.simulate(log, campaigns, pacer="auto")

    Weakness: it takes the rest of the day to look like the last hour or so.
    """

    name = "auto"
    duals = ("budget_dual", "roi_dual")
    needs_landscape = True

    def __init__(self, campaigns: Campaigns, settings: Any) -> None:
        super().__init__(campaigns, settings)
        self._memory = MarketMemory(campaigns)
        rates = self._memory.rates
        self._limited = {limit: np.flatnonzero(rate.any(1)) for limit, rate in rates.items()}
        self._bonus = self._memory.cost_limit
        self._haste = np.where(campaigns.target_cpa > 0, 0, HASTE)
        self._at_value = knots.position_of(np.ones(len(campaigns)))

    def start(self) -> Memory:
        duals = {dual: np.zeros(len(self.campaigns)) for dual in self.duals}
        return self._memory.start() | duals

    def rules(self, state: Memory, outlook: Outlook) -> Rules:
        state = self._memory.current(state, outlook)
        choice = self._solve(state, outlook)
        k = _multiplier(state, [*choice.positions.values()][-1])
        bonus: Floats | float = 0.0
        if self._bonus.any():  # As in roi.py, (V + ηw)·k, where η = 1/by_roi − 1/by_budget.
            by_budget, by_roi = (
                np.maximum(_multiplier(state, choice.positions[at]), _TINY)
                for at in ("budget", "roi")
            )
            bonus = self._bonus * state["sees_losses"] * np.maximum(1 - by_roi / by_budget, 0)
        return Rules(
            impression_bonus=bonus,
            throttle=choice.throttle,
            multiplier=k,
            max_multiplier=np.maximum(k, 1) if "cpa" in self._limited else 1.0,
            price_cap=outlook.budget_left,
        )

    def update(self, state: Memory, outlook: Outlook, outcome: Outcome) -> Memory:
        state = self._memory.current(state, outlook)
        new = self._memory.after(state, outlook, outcome)
        highest: Floats | float = 1.0
        by_budget = chosen = outcome.rules.multiplier
        if self._limited:
            positions = self._solve(state, outlook).positions
            highest, by_budget = (_multiplier(state, positions[at]) for at in ("highest", "budget"))
            held = state["held"].astype(np.uint8)
            for before, limit in zip([*positions][1:], self._limited, strict=False):
                held[positions[limit] < positions[before]] |= _LIMIT_BITS[limit]
            new["held"] = held.astype(float)
        free, paced, limited = (1 / np.maximum(k, KNOTS[0]) for k in (highest, by_budget, chosen))
        return new | {"budget_dual": paced - free, "roi_dual": limited - paced}

    def conflicts(self, state: Memory) -> Array:
        return state["held"].astype(np.uint8) | MIN_SPEND

    def _solve(self, state: Memory, outlook: Outlook) -> _Choice:
        spend, left = state["spend"], outlook.budget_left
        share_left = np.maximum(outlook.share_left, _TINY)
        to_come = state["traffic"] / np.maximum(state["traffic_share"], _TINY) * share_left
        # Money for the rest of the day, times this, compares with the curves.
        scale = np.minimum(state["spend_seen"] / np.maximum(to_come, _TINY), _HUGE)
        luck = (state["clicks"] + PRIOR_CLICKS) / (state["expected_clicks"] + PRIOR_CLICKS)

        owed = left - (1 - self.campaigns.min_spend) * self.campaigns.budget
        quiet = np.maximum(1 - outlook.share * outlook.windows, 0)
        haste = self._haste * ((share_left**2) ** 2) ** 2 * quiet
        aim = np.maximum((1 + haste) * left, owed / OWED_BY)
        wanted, highest = aim * scale / luck, self._highest(state)
        position = knots.affordable(spend, wanted, highest)
        next_knot = knots.read(spend, above := np.ceil(position))
        steep = next_knot * state[CURVATURE].clip(1, STEEPEST) / STEEPEST
        throttle, cliffs = np.ones(len(left)), np.flatnonzero(steep > wanted)
        throttle[cliffs] = wanted[cliffs] / steep[cliffs]
        position[cliffs] = knots.affordable(spend[cliffs], steep[cliffs], highest[cliffs])

        positions = {"highest": highest, "budget": position}
        for limit, rows in self._limited.items():
            weight = state["spend_seen"] / np.maximum(state["allowed_seen"], _TINY)
            allowed, saved = state[f"{limit}_allowed"], state[f"{limit}_saved"] * scale
            saved += state["bonus_drift"] * (limit == "roi")
            # With the whole bonus, k = 0 bids the limit itself, which pays off a debt fastest.
            to_zero = (self._bonus * state["sees_losses"] > 0) & (limit == "roi")
            position = knots.within_limit(spend, allowed, weight, saved, position, rows, to_zero)
            positions[limit] = position

        if self._bonus.any():  # It spends more than the curve shows at the multiplier.
            position = np.where(self._bonus > 0, positions["budget"], position)
        moved = np.flatnonzero(np.ceil(position) != above)
        next_knot[moved] = knots.read(spend[moved], np.ceil(position[moved]))
        most = next_knot * luck * outlook.share / share_left
        if state["burst"].any():
            squared = knots.multiplier_at(np.ceil(position)) ** 2
            most = np.maximum(most, state["burst"] * squared * outlook.share * scale)
        safe = _safe_spend(left, state["paid"] / state["billed_units"]) * scale
        throttle = np.minimum(throttle, np.where(most > safe, safe / most, 1.0))
        return _Choice(np.minimum(throttle, trial_throttle(state, outlook)), positions)

    def _highest(self, state: Memory) -> Floats:
        if "cpa" not in self._limited:
            return self._at_value
        return knots.position_of(1 + (self.campaigns.target_cpa > 0) * state["wins"] / WINS_A_STEP)


def _multiplier(state: Memory, position: Floats) -> Floats:
    return knots.multiplier_at(knots.curved(position, state[CURVATURE]))


@knots.compiled
def _safe_spend(left: Floats, price: Floats) -> Floats:
    """The expected spend z for which z + 2√(z·price), two deviations more, is the budget left."""
    price = np.fmin(price, left)
    return (np.sqrt(left + price) - np.sqrt(price)) ** 2
