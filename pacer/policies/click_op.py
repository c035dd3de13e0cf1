import numpy as np

from pacer.errors import InputError
from pacer.model.rules import Rules
from pacer.policies.base import Memory, Outlook, Pacer


class ClickOp(Pacer):
    """Take part in the share of auctions that the budget could pay for at the highest bid.

        θ = min(1, budget left / (highest bid × clicks still to come))

    θ is 1 when no clicks are to come. In adpace.runs.forecast, an impression
    stands for a click if the campaign is billed per impression. This is ClkOp in Algorithm 1 of
    the test-bed paper (see docs/explanation/papers.md).

        adpace.simulate(log, campaigns, pacer="click-op", history=yesterday)

    Weakness: most clicks cost far less than the highest bid, so it holds back early in the day.
    """

    name = "click-op"
    needs_forecast = True

    def rules(self, state: Memory, outlook: Outlook) -> Rules:
        if not outlook.forecast:
            raise InputError(
                f"campaign {self.campaigns.id[0]!r} has the pacer click-op, but there is no click "
                "forecast. One is made as a run starts with this pacer: a live run needs "
                "--history, and a replay must be given the campaigns and the pacer."
            )
        to_come = outlook.forecast["clicks_to_come"]
        parts = to_come.shape[1]
        part, passed = divmod(outlook.window * parts, outlook.windows)
        clicks = to_come[:, part].astype(float)
        after = to_come[:, part + 1] if part + 1 < parts else 0.0
        clicks -= (clicks - after) * (passed / outlook.windows)
        cost = outlook.forecast["highest_bid"] * clicks
        return Rules(throttle=np.where(cost > outlook.budget_left, outlook.budget_left / cost, 1.0))
