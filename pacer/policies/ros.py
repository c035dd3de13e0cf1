"""The Field Guide's three pacers. They differ only in `multiplier`."""

import numpy as np
from pydantic import Field

from pacer.model.rules import Rules
from pacer.model.settings import Checked, Number
from pacer.policies.base import Memory, Outcome, Outlook, Pacer
from pacer.units import Floats


def next_dual(dual: Floats, step: Floats | float, slack: Floats, bound: float = 1e100) -> Floats:
    """x·exp(−step·slack), kept between 1/`bound` and `bound`.

    The slack is value − spend for λ, and target − spend for μ, in whatever unit suits the step.
    """
    with np.errstate(over="ignore"):
        return np.clip(dual * np.exp(-step * slack), 1 / bound, bound)


class RosPacer(Pacer):
    """Win the most value within the budget, and spend no more than that value.

        λ ← λ·exp(−α (ΣV − z) / (B/T))      ros_dual, ros_step
        μ ← μ·exp(−η (ρB − z) / (B/T))      budget_dual, budget_step

    Both start at 1 and stay within a factor `dual_bound` of it. A step that is not set is 1/√T.
    The score is k·V, with k from `multiplier`, and never more than the budget left.

        adpace.simulate(log, campaigns, pacer="ros-joint", **{"ros-joint.ros_step": 0.1})

    Weakness: steps are shares of the budget, so λ is slow where little of a budget can be spent.
    """

    duals = ("budget_dual", "ros_dual")
    keeps_ros = True

    class Settings(Checked):
        ros_step: Number | None = Field(default=None, ge=0)
        budget_step: Number | None = Field(default=None, ge=0)
        dual_bound: Number = Field(default=1000.0, ge=1, le=1e100)

    @staticmethod
    def multiplier(ros_dual: Floats, budget_dual: Floats) -> Floats:
        """k, for λ and μ."""
        raise NotImplementedError

    def start(self) -> Memory:
        return {dual: np.ones(len(self.campaigns)) for dual in self.duals}

    def rules(self, state: Memory, outlook: Outlook) -> Rules:
        k = self.multiplier(state["ros_dual"], state["budget_dual"])
        return Rules(multiplier=k, max_multiplier=k, bid_cap=outlook.budget_left)

    def update(self, state: Memory, outlook: Outlook, outcome: Outcome) -> Memory:
        budget, settings = self.campaigns.budget, self.settings
        scale = np.where(budget > 0, outlook.windows / budget, 0)
        new = {}
        for dual, step, allowed in (
            ("ros_dual", settings.ros_step, outcome.value),
            ("budget_dual", settings.budget_step, outlook.target),
        ):
            size = outlook.windows**-0.5 if step is None else step
            slack = (allowed - outcome.spend) * scale
            new[dual] = next_dual(state[dual], size, slack, settings.dual_bound)
        return new


class RosJoint(RosPacer):
    """k = (1 + λ)/(μ + λ): the best bid for both duals at once."""

    name = "ros-joint"

    @staticmethod
    def multiplier(ros_dual: Floats, budget_dual: Floats) -> Floats:
        return (1 + ros_dual) / (budget_dual + ros_dual)


class RosMin(RosPacer):
    """k = min((1 + λ)/λ, 1/μ): the lower of two services' bids."""

    name = "ros-min"

    @staticmethod
    def multiplier(ros_dual: Floats, budget_dual: Floats) -> Floats:
        return np.minimum((1 + ros_dual) / ros_dual, 1 / budget_dual)


class RosSequential(RosPacer):
    """k = (1 + λ)/λ × 1/μ: one service scales the other's bid, and can undo its work."""

    name = "ros-sequential"

    @staticmethod
    def multiplier(ros_dual: Floats, budget_dual: Floats) -> Floats:
        return (1 + ros_dual) / ros_dual / budget_dual
