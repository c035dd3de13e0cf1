import numpy as np

from pacer.model.rules import Rules
from pacer.policies.base import Memory, Outlook, Pacer


class Budget(Pacer):
    """Take part in fewer auctions as the budget goes.

        θ = (1 − e^−x) / (1 − e^−1)

    x is the share of the budget left. This is Budget in Algorithm 1 of the test-bed paper (see
    docs/explanation/papers.md).

        adpace.simulate(log, campaigns, pacer="budget")

    Weakness: it knows nothing of time, so it also slows a campaign that would never run out.
    """

    name = "budget"

    def rules(self, state: Memory, outlook: Outlook) -> Rules:
        left = self.campaigns.share_of_budget(outlook.budget_left)
        return Rules(throttle=np.minimum(np.expm1(-left) / np.expm1(-1), 1))
