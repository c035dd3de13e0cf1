import numpy as np
from pydantic import Field

from pacer.model.rules import Rules
from pacer.model.settings import Checked, Number
from pacer.policies import roi
from pacer.policies.base import Memory, Outcome, Outlook, Pacer


class Adaptive(Pacer):
    """Shade each bid by three duals, which follow their constraints by gradient steps.

        μ ← [μ − ε (ρB − z) / u]⁺       budget_dual, budget_step
        γ ← [γ − ε′ (z − αρB) / u]⁺     min_spend_dual, min_spend_step
        η ← [η − ε″ g / u]⁺             roi_dual, roi_step

    z is the window's spend, ρB its target, α the campaign's `min_spend` and u the `step_unit`.
    roi.py has g and the bid for each ROI form. This is Algorithm 1 of the ROI paper (see
    docs/explanation/papers.md).

        adpace.simulate(log, campaigns, pacer="adaptive", adaptive={"budget_step": 0.001})

    Weakness: a step is an amount of money, so no one size suits both large and small campaigns.
    """

    name = "adaptive"
    duals = ("budget_dual", "min_spend_dual", "roi_dual")

    class Settings(Checked):
        budget_step: Number = Field(default=0.01, ge=0)
        min_spend_step: Number = Field(default=0.01, ge=0)
        roi_step: Number = Field(default=0.01, ge=0)
        step_unit: Number = Field(default=0.01, gt=0)

    def start(self) -> Memory:
        return {dual: np.zeros(len(self.campaigns)) for dual in self.duals}

    def rules(self, state: Memory, outlook: Outlook) -> Rules:
        spend_dual = state["budget_dual"] - state["min_spend_dual"]
        return roi.dual_rules(self.campaigns, spend_dual, state["roi_dual"])

    def update(self, state: Memory, outlook: Outlook, outcome: Outcome) -> Memory:
        steps, campaigns = self.settings, self.campaigns
        moves = {"budget_dual": steps.budget_step * (outlook.target - outcome.spend)}
        # A dual with no constraint behind it is 0, also once a constraint has been lifted.
        new = dict.fromkeys(self.duals, np.zeros(len(campaigns)))
        if campaigns.min_spend.any():
            surplus = outcome.spend - campaigns.min_spend * outlook.target
            moves["min_spend_dual"] = steps.min_spend_step * surplus
        if len(campaigns.with_roi("none")) < len(campaigns):
            moves["roi_dual"] = steps.roi_step * roi.slack(campaigns, outcome)
        for dual, move in moves.items():
            new[dual] = np.maximum(state[dual] - move / steps.step_unit, 0)
        return new
