"""A pacer of your own. From this folder:

    python my_pacer.py
    adpace compare LOG --campaigns FILE --pacer none --pacer my_pacer:MyPacer

The first runs adpace's checks on it. docs/reference/pacers.md explains each part.
"""

import numpy as np
from pydantic import Field

import adpace
from adpace import Memory, Outcome, Outlook


class MyPacer(adpace.Pacer):
    """Lower the bids by a fixed step while ahead of the target curve, and raise them otherwise."""

    name = "my-pacer"
    duals = ("bid_factor",)

    class Settings(adpace.Pacer.Settings):
        step: float = Field(default=0.02, gt=0, lt=1)
        floor: float = Field(default=0.05, gt=0, le=1)

    def start(self) -> Memory:
        return {"bid_factor": np.ones(len(self.campaigns))}

    def rules(self, state: Memory, outlook: Outlook) -> adpace.Rules:
        return adpace.Rules(multiplier=state["bid_factor"])

    def update(self, state: Memory, outlook: Outlook, outcome: Outcome) -> Memory:
        left = outlook.budget_left - outcome.spend
        needed = self.campaigns.budget * (outlook.share_left - outlook.share)
        change = np.where(left < needed, 1 - self.settings.step, 1 + self.settings.step)
        return {"bid_factor": np.clip(state["bid_factor"] * change, self.settings.floor, 1)}


if __name__ == "__main__":
    adpace.check_pacer("my_pacer:MyPacer")
    print("my-pacer passes every check")
