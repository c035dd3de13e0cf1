from typing import Any

import numpy as np

from pacer.campaigns import Campaigns
from pacer.landscapes.landscape import KNOTS
from pacer.policies.auto import knots
from pacer.policies.auto.memory import CURVATURE, MarketMemory
from pacer.policies.auto.solver import TINY, Solver
from pacer.policies.base import MIN_SPEND, ROI_TARGET, TARGET_CPA, Memory, Outcome, Outlook, Pacer
from pacer.rules import Rules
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

    Weakness: it takes the rest of the day to look like the last hour or so.
    """

    name = "auto"
    duals = ("budget_dual", "roi_dual")
    needs_landscape = True

    def __init__(self, campaigns: Campaigns, settings: Any) -> None:
        super().__init__(campaigns, settings)
        self._memory = MarketMemory(campaigns)
        self._solver = Solver(campaigns, self._memory)
        self._limited, self._bonus = self._solver.limited, self._memory.cost_limit

    def start(self) -> Memory:
        duals = {dual: np.zeros(len(self.campaigns)) for dual in self.duals}
        return self._memory.start() | duals

    def rules(self, state: Memory, outlook: Outlook) -> Rules:
        state = self._memory.current(state, outlook)
        solution = self._solver.solve(state, outlook)
        k = _multiplier(state, [*solution.positions.values()][-1])
        bonus: Floats | float = 0.0
        if self._bonus.any():  # As in roi.py, (V + ηw)·k, where η = 1/by_roi − 1/by_budget.
            by_budget, by_roi = (
                np.maximum(_multiplier(state, solution.positions[at]), TINY)
                for at in ("budget", "roi")
            )
            bonus = self._bonus * state["sees_losses"] * np.maximum(1 - by_roi / by_budget, 0)
        return Rules(
            impression_bonus=bonus,
            throttle=solution.throttle,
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
            positions = self._solver.solve(state, outlook).positions
            highest, by_budget = (_multiplier(state, positions[at]) for at in ("highest", "budget"))
            held = state["held"].astype(np.uint8)
            for before, limit in zip([*positions][1:], self._limited, strict=False):
                held[positions[limit] < positions[before]] |= _LIMIT_BITS[limit]
            new["held"] = held.astype(float)
        free, paced, limited = (1 / np.maximum(k, KNOTS[0]) for k in (highest, by_budget, chosen))
        return new | {"budget_dual": paced - free, "roi_dual": limited - paced}

    def conflicts(self, state: Memory) -> Array:
        return state["held"].astype(np.uint8) | MIN_SPEND


def _multiplier(state: Memory, position: Floats) -> Floats:
    return knots.multiplier_at(knots.curved(position, state[CURVATURE]))
