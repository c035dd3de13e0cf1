from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from pacer.model.rules import EXPONENTIAL, LINEAR, RECIPROCAL, Rules
from pacer.model.settings import Checked, Number
from pacer.policies import roi
from pacer.policies.base import Memory, Outcome, Outlook, Pacer
from pacer.units import Floats

_SHAPES = {"reciprocal": RECIPROCAL, "exponential": EXPONENTIAL, "linear": LINEAR}


class Pid(Pacer):
    """Shade each bid by two duals, each under a PID controller.

        x ← [x − (λP·g(t) + λI·Σg + λD·(g(t) − g(t−1))) / u]⁺

    For μ (budget_dual), g is ρB − z. For η (roi_dual), g is the slack in roi.py. The gains are
    `proportional`, `integral` and `derivative`, and u is the `step_unit`. With c = V/score − 1
    for the score that `adaptive` would bid, the `shape` makes the bid factor 1/(1 + c), exp(−c)
    or max(0, 1 − c/5). This is section 3.3 of the ROI paper (see docs/explanation/papers.md).

        adpace.simulate(log, campaigns, pacer="pid", pid={"shape": "linear"})

    Weakness: Σg never forgets, so a long underspend delays the answer to a later overspend.
    There is no dual for a minimum spend.
    """

    name = "pid"
    duals = ("budget_dual", "roi_dual")

    class Settings(Checked):
        shape: Literal["reciprocal", "exponential", "linear"] = "reciprocal"
        proportional: Number = Field(default=0.01, ge=0)
        integral: Number = Field(default=0.0001, ge=0)
        derivative: Number = Field(default=0.0001, ge=0)
        step_unit: Number = Field(default=0.01, gt=0)

    def start(self) -> Memory:
        names = [dual + part for dual in self.duals for part in ("", "_sum", "_last")]
        return {name: np.zeros(len(self.campaigns)) for name in names}

    def rules(self, state: Memory, outlook: Outlook) -> Rules:
        rules = roi.dual_rules(self.campaigns, state["budget_dual"], state["roi_dual"])
        return replace(rules, shape=_SHAPES[self.settings.shape])

    def update(self, state: Memory, outlook: Outlook, outcome: Outcome) -> Memory:
        new = self._control(state, "budget_dual", outlook.target - outcome.spend)
        if len(unlimited := self.campaigns.with_roi("none")) == len(self.campaigns):
            return dict.fromkeys(state, np.zeros(len(unlimited))) | new
        limited = self._control(state, "roi_dual", roi.slack(self.campaigns, outcome))
        for array in limited.values():
            array[unlimited] = 0  # Or Σg would go on moving the dual of a limit that was lifted.
        return new | limited

    def _control(self, state: Memory, dual: str, error: Floats) -> Memory:
        gains, total = self.settings, state[f"{dual}_sum"] + error
        move = (
            gains.proportional * error
            + gains.integral * total
            + gains.derivative * (error - state[f"{dual}_last"])
        )
        return {
            dual: np.maximum(state[dual] - move / gains.step_unit, 0),
            f"{dual}_sum": total,
            f"{dual}_last": error,
        }
