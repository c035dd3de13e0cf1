from dataclasses import replace
from typing import Any

import numpy as np

from pacer.model.campaigns import Campaigns
from pacer.model.landscape import KNOTS
from pacer.model.rules import Rules
from pacer.model.settings import Settings as RunSettings
from pacer.policies.auto import day_profile, in_flight, knots
from pacer.policies.auto.memory import CURVATURE, LASTING, Context, MarketMemory
from pacer.policies.auto.solver import (
    TINY,
    Expectation,
    Solution,
    Solver,
    click_ratio,
    market_click_ratio,
)
from pacer.policies.base import (
    MIN_SPEND,
    ROI_TARGET,
    TARGET_CPA,
    Memory,
    Outcome,
    Outlook,
    Pacer,
    SeesRun,
)
from pacer.units import Array, Floats

_LIMIT_BITS = {"roi": ROI_TARGET, "cpa": TARGET_CPA}


class Auto(Pacer):
    """Each window, solve again for the highest multiplier k that meets every constraint.

        budget      n·spend(k) ≤ the budget left
        each limit  n·(spend(k) − allowed(k)) ≤ what was saved against the limit today

    spend and allowed are the recent landscape, for one search, and n is the searches still to
    come. The duals are those of the last window: what the budget, and then the ROI and CPA limits,
    added to 1/k. docs/explanation/auto.md gives the method in full.

        adpace.simulate(log, campaigns, pacer="auto")

    Weakness: on its first day, it takes the rest of the day to look like the last hour or so.
    """

    name = "auto"
    duals = ("budget_dual", "roi_dual")
    needs_landscape = True

    class Settings(SeesRun):
        """It has none of its own."""

    def __init__(self, campaigns: Campaigns, settings: Any) -> None:
        super().__init__(campaigns, settings)
        self._memory = MarketMemory(campaigns)
        self._solver = Solver(campaigns, self._memory)
        self._limited, self._bonus = self._solver.limited, self._memory.cost_limit
        self._per_click = ~campaigns.per_impression
        # Revision 1 has neither. Runs that were stored under it go on by it, bit for bit.
        self._profiles = settings.run.auto_revision > 1
        self._money_lags = settings.run.auto_revision > 1 and settings.run.has_ledger

    @classmethod
    def learns_from_history(cls, run: RunSettings) -> tuple[str, ...]:
        lag = in_flight.LASTING if run.has_ledger else ()
        return (*LASTING, *day_profile.start(0), *lag) if run.auto_revision > 1 else ()

    def start(self) -> Memory:
        duals = {dual: np.zeros(len(self.campaigns)) for dual in self.duals}
        state = self._memory.start() | duals
        state |= day_profile.start(len(self.campaigns)) if self._profiles else {}
        return state | (in_flight.start(len(self.campaigns)) if self._money_lags else {})

    def rules(self, state: Memory, outlook: Outlook) -> Rules:
        state = self._current(state, outlook)
        solution, left = self._solve(state, outlook)
        k, throttle = _multiplier(state, [*solution.positions.values()][-1]), solution.throttle
        if self._money_lags:
            k = in_flight.held_in_silence(state, "multiplier", k, self._per_click)
            throttle = in_flight.held_in_silence(state, "throttle", throttle, self._per_click)
        bonus: Floats | float = 0.0
        if self._bonus.any():  # As in roi.py, (V + ηw)·k, where η = 1/by_roi − 1/by_budget.
            by_budget, by_roi = (
                np.maximum(_multiplier(state, solution.positions[at]), TINY)
                for at in ("budget", "roi")
            )
            bonus = self._bonus * state["sees_losses"] * np.maximum(1 - by_roi / by_budget, 0)
        return Rules(
            impression_bonus=bonus,
            throttle=throttle,
            multiplier=k,
            max_multiplier=np.maximum(k, 1) if "cpa" in self._limited else 1.0,
            price_cap=left,
        )

    def update(self, state: Memory, outlook: Outlook, outcome: Outcome) -> Memory:
        state = self._current(state, outlook)
        new = self._learn(state, outlook, outcome)
        highest: Floats | float = 1.0
        by_budget = chosen = outcome.rules.multiplier
        if self._limited:
            positions = self._solve(state, outlook)[0].positions
            highest, by_budget = (_multiplier(state, positions[at]) for at in ("highest", "budget"))
            held = state["held"].astype(np.uint8)
            for before, limit in zip([*positions][1:], self._limited, strict=False):
                held[positions[limit] < positions[before]] |= _LIMIT_BITS[limit]
            new["held"] = held.astype(float)
        free, paced, limited = (1 / np.maximum(k, KNOTS[0]) for k in (highest, by_budget, chosen))
        return new | {"budget_dual": paced - free, "roi_dual": limited - paced}

    def conflicts(self, state: Memory) -> Array:
        return state["held"].astype(np.uint8) | MIN_SPEND

    def _current(self, state: Memory, outlook: Outlook) -> Memory:
        state = self._memory.current(state, outlook)
        state = in_flight.current(state, outlook) if self._money_lags else state
        return day_profile.current(state, outlook) if self._profiles else state

    def _solve(self, state: Memory, outlook: Outlook) -> tuple[Solution, Floats]:
        """The solution, and the budget that is thought to be left."""
        left, planned = outlook.budget_left, self._profiles and state["planned"].any()
        if not (planned or self._money_lags):
            return self._solver.solve(state, outlook, Expectation(click_ratio(state))), left
        market = market_click_ratio(state)
        ratio = click_ratio(state, np.where(self.campaigns.per_impression, 1, market))
        if self._money_lags:
            now = ratio * state["click_index_now"]
            left, safe = in_flight.budget_left(state, outlook, now, market)
            outlook = replace(outlook, budget_left=safe)
        cost, clicks = (day_profile.to_come(state, outlook, name) for name in day_profile.INDICES)
        ratio = np.where(self.campaigns.per_impression, 1, ratio * clicks)
        expected = Expectation(ratio, cost, 0.0 if self._money_lags else 1 - state["planned"])
        return self._solver.solve(state, outlook, expected), left

    def _learn(self, state: Memory, outlook: Outlook, outcome: Outcome) -> Memory:
        if not self._profiles:
            return self._memory.after(state, outlook, outcome, Context(outcome.expected_clicks))
        per_click = self._per_click
        due = outcome.expected_clicks * per_click
        if self._money_lags:
            market = market_click_ratio(state)
            state, due = in_flight.after(state, outlook, outcome, per_click, market)
        context = Context(due * state["click_index_now"], state["cost_index_now"], state["planned"])
        new = self._memory.after(state, outlook, outcome, context)
        return new | day_profile.after(new, outlook, outcome, outcome.clicks * per_click, due)


def _multiplier(state: Memory, position: Floats) -> Floats:
    return knots.multiplier_at(knots.curved(position, state[CURVATURE]))
