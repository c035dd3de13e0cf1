"""What a policy sees, and the pacer that asks it for multipliers. The environment shares both."""

import numpy as np

from pacer.errors import InputError
from pacer.model.rules import Rules
from pacer.policies.base import Memory, Outcome, Outlook, Pacer
from pacer.units import Array, Floats

MOST_RATIO = 10.0
FEATURES = {
    "time_left": 1.0,
    "share_left": 1.0,
    "budget_left": 1.0,
    "multiplier": 1.0,
    "last_pace": MOST_RATIO,
    "recent_pace": MOST_RATIO,
    "recent_multiplier": 1.0,
}
"""An observation's columns, and the highest value of each. See docs/how-to/train-a-policy.md."""
_RECENT_WINDOWS_A_DAY = 24
_SUMS = ("spend", "share", "recent_spend", "recent_share", "recent_weighted")
_TINY = 1e-12


class PolicyPacer(Pacer):
    """Subclass this and write `act`, to use a trained policy wherever a pacer can go.

    class Half(adpace.gym.PolicyPacer):
        def act(self, observation):
            return np.full(len(observation), 0.5)
    """

    def act(self, observation: Array) -> Array:
        """A multiplier for each row, which is a campaign. They are held to 0 to 1."""
        raise NotImplementedError(f"{type(self).__name__} has no act() method")

    def start(self) -> Memory:
        count = len(self.campaigns)
        return {name: np.zeros(count) for name in _SUMS} | {"multiplier": np.ones(count)}

    def rules(self, state: Memory, outlook: Outlook) -> Rules:
        time_left = 1 - outlook.window / outlook.windows
        seen = observe(
            state, time_left, outlook.share_left, outlook.budget_left, self.campaigns.budget
        )
        return Rules(multiplier=multipliers_of(self.act(seen), len(seen)))

    def update(self, state: Memory, outlook: Outlook, outcome: Outcome) -> Memory:
        kept = 1 / (1 + _RECENT_WINDOWS_A_DAY / outlook.windows)
        k = np.broadcast_to(outcome.rules.multiplier, len(self.campaigns)).copy()
        return {
            "multiplier": k,
            "spend": outcome.spend,
            "share": outlook.share,
            "recent_spend": kept * state["recent_spend"] + outcome.spend,
            "recent_share": kept * state["recent_share"] + outlook.share,
            "recent_weighted": kept * state["recent_weighted"] + outlook.share * k,
        }


class Agent(PolicyPacer):
    """The environment's pacer. It bids the action, which is put in its state each window."""

    def rules(self, state: Memory, outlook: Outlook) -> Rules:
        return Rules(multiplier=state["multiplier"])


def observe(
    state: Memory, time_left: float, share_left: Floats, budget_left: Floats, budget: Floats
) -> Array:
    """A row for each campaign, by FEATURES. None of them depends on the unit of money."""
    affordable = budget_left / np.maximum(share_left, _TINY)
    seen = np.empty((len(FEATURES), len(budget)))
    seen[0], seen[1], seen[2] = time_left, share_left, budget_left / np.maximum(budget, _TINY)
    seen[3] = state["multiplier"]
    seen[4] = state["spend"] / np.maximum(state["share"] * affordable, _TINY)
    seen[5] = state["recent_spend"] / np.maximum(state["recent_share"] * affordable, _TINY)
    seen[6] = (state["recent_weighted"] + _TINY) / (state["recent_share"] + _TINY)
    return np.minimum(seen.T, [*FEATURES.values()]).astype(np.float32, order="C")


def multipliers_of(action: object, count: int) -> Floats:
    """Return actions as 32-bit multipliers, so a policy bids the same in a run and a gym."""
    try:
        k = np.asarray(action, np.float32)
    except (TypeError, ValueError):
        raise InputError(f"the action should be numbers, not {action!r}") from None
    if k.shape != (count,):
        raise InputError(f"the action has the shape {k.shape}, not ({count},): one a campaign")
    if np.isnan(k).any():
        raise InputError(f"the action has a NaN, at {np.isnan(k).argmax()}")
    return np.minimum(np.maximum(k, 0), 1).astype(float)
