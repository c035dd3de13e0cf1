"""Gives each lost auction its cause, with what only the engine knows: budgets, pauses and duals."""

from dataclasses import dataclass

import numpy as np

from pacer.auction.outcomes import BELOW_RESERVE, HELD_BACK, OUTRANKED, UNPAID, WON
from pacer.model.landscape import Landscape
from pacer.model.rules import Rules
from pacer.model.tally import Sparse
from pacer.policies.group import Group
from pacer.units import Array, Floats

SHARES = ("won", "rank", "reserve", "pacing", "budget", "roi")
CAUSES = SHARES[1:]
_OUTCOMES = np.array([WON, OUTRANKED, BELOW_RESERVE, HELD_BACK, UNPAID])
"""What each of SHARES but the last is counted from."""
_PACING, _BUDGET, _ROI = map(SHARES.index, ("pacing", "budget", "roi"))
SHADES, RAISES, KEEPS_ROI = 1, 2, 4
"""How a pacer bids: it sets multipliers, may pass a value, and has a dual for an ROI limit."""


@dataclass(frozen=True)
class DayEnd:
    """By campaign: what a day's landscapes are to be read with."""

    budget: Floats
    """The day's."""
    part: Floats
    """That over what a longer budget had left as the day began. 0 for a daily one."""
    bidding: Array


@dataclass(frozen=True)
class ExplainedWindow:
    searches: int
    campaign: Array
    auctions: Floats
    """By SHARES."""
    sampled: int
    """How many of the searches are in `landscape`."""
    landscape: Landscape
    day_end: DayEnd | None = None


def by_cause(outcomes: Sparse, empty: Array, paused: Array, roi_part: Floats) -> Floats:
    """Rows of SHARES. The other arguments are for the same rows as the `outcomes`."""
    auctions = np.zeros((len(empty), len(SHARES)))
    auctions[:, :_ROI] = outcomes.counts.take(_OUTCOMES, 1)
    auctions[:, _ROI] = auctions[:, _PACING] * roi_part
    auctions[:, _PACING] *= 1 - roi_part
    if len(rows := empty.nonzero()[0]):
        auctions[rows, 1:] = 0
        auctions[rows, _BUDGET] = outcomes.counts[rows].sum(1) - auctions[rows, 0]
    auctions[paused] = 0
    return auctions


def roi_parts(rules: Rules, before: dict[str, Floats], after: dict[str, Floats]) -> Floats:
    """How much of what holds each bid back is the ROI limit's doing, given the duals by name.

    The budget alone would leave the multiplier at 1/(1 + μ − γ). A pacer may set a window's dual
    before it or after it, so either tells that the limit binds.
    """
    binds = (before["roi_dual"] > 0) | (after["roi_dual"] > 0)
    budget, minimum = (
        np.nan_to_num(before.get(name, 0.0)) for name in ("budget_dual", "min_spend_dual")
    )
    alone, k = 1 / (1 + np.maximum(budget - minimum, 0)), np.minimum(rules.multiplier, 1)
    part = rules.throttle * (alone - k) / np.maximum(1 - rules.throttle * k, 1e-12)
    return np.where(binds, np.clip(part, 0, 1), 0)


def bidding_of(group: Group, rules: Rules) -> int:
    shades, raises = rules.multiplier is not Rules.multiplier, np.ndim(rules.max_multiplier) > 0
    return shades * SHADES | raises * RAISES | ("roi_dual" in group.pacer.duals) * KEEPS_ROI
