from pacer.model.rules import Rules
from pacer.policies.base import Memory, Outlook, Pacer


class NoPacing(Pacer):
    """Bid the maximum until the budget is gone: the baseline.

    Weakness: a small budget goes early, on whatever comes first, at full price.
    """

    name = "none"

    def rules(self, state: Memory, outlook: Outlook) -> Rules:
        return Rules()
