import numpy as np

from pacer.model.rules import Rules
from pacer.model.settings import Checked, Share
from pacer.policies.base import Memory, Outcome, Outlook, Pacer
from pacer.units import Floats


class BudgetTime(Pacer):
    """Throttle a campaign for as long as its budget is going faster than the day.

        θ ← 0.8 θ   if the share of the budget left is below the share of the day left   slowdown
        θ ← 1       otherwise
        θ ← 0.001   if that leaves θ ≤ 0.01                                       floor, cutoff

    This is BudgetTime in Algorithm 1 of the test-bed paper, by its prose:
    the printed condition is the wrong way round.

        adpace.simulate(log, campaigns, pacer="budget-time")

    Weakness: it follows the clock and not the target curve, and pays full price when it bids.
    """

    name = "budget-time"

    class Settings(Checked):
        slowdown: Share = 0.8
        cutoff: Share = 0.01
        floor: Share = 0.001

    def start(self) -> Memory:
        return {"last_throttle": np.ones(len(self.campaigns))}

    def rules(self, state: Memory, outlook: Outlook) -> Rules:
        return Rules(throttle=self._throttle(state, outlook))

    def update(self, state: Memory, outlook: Outlook, outcome: Outcome) -> Memory:
        return {"last_throttle": self._throttle(state, outlook)}

    def _throttle(self, state: Memory, outlook: Outlook) -> Floats:
        budget_left = self.campaigns.share_of_budget(outlook.budget_left)
        day_left = (outlook.windows - outlook.window) / outlook.windows
        slower = self.settings.slowdown * state["last_throttle"]
        slower[slower <= self.settings.cutoff] = self.settings.floor
        return np.where(budget_left < day_left, slower, 1.0)
