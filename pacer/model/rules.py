"""The few numbers a campaign that a pacer hands to the auction for one window."""

from dataclasses import dataclass, fields

import numpy as np

from pacer.units import Array

RECIPROCAL, EXPONENTIAL, LINEAR = 0, 1, 2
"""Shapes. With c = V / score − 1, the bid factor is 1/(1 + c), exp(−c) or max(0, 1 − c/5)."""
NO_CAP = float(np.finfo(np.float64).max)


@dataclass(frozen=True)
class Rules:
    """A campaign takes part with probability θ, and scores min(a·V + b·p + c, m·V).

    V is the candidate's value and p its click rate. Each field is one number for all campaigns,
    or an array with one for each. The defaults are no pacing.
    """

    throttle: Array | float = 1.0
    """θ."""
    multiplier: Array | float = 1.0
    """a."""
    click_bonus: Array | float = 0.0
    """b."""
    impression_bonus: Array | float = 0.0
    """c."""
    max_multiplier: Array | float = 1.0
    """m. Raise it with the multiplier to bid above the value."""
    shape: Array | float = RECIPROCAL
    bid_cap: Array | float = NO_CAP
    """The highest score, in money."""
    price_cap: Array | float = NO_CAP
    """The highest bid for a click, or for an impression if the campaign is billed for those."""

    def columns(self, campaigns: int) -> dict[str, Array]:
        """Every field as a read-only array with one number for each campaign."""
        return {name: np.broadcast_to(getattr(self, name), campaigns) for name in RULE_NAMES}


RULE_NAMES = tuple(field.name for field in fields(Rules))
