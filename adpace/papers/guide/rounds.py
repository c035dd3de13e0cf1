"""The Field Guide's setting: bidders that each face a fixed market, one round at a time.

The bids and the dual updates are those of the pacers that `simulate` and `stream` run.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np

from pacer.model.campaigns import Campaign, Campaigns
from pacer.model.settings import Settings
from pacer.policies.base import Outcome, Outlook
from pacer.policies.registry import built_in
from pacer.units import Floats

PACERS = ("ros-joint", "ros-min", "ros-sequential")


class Won(NamedTuple):
    """All of an Outcome that the ROS pacers read."""

    value: Floats
    spend: Floats


Respond = Callable[[Floats], Won]
"""What one round brings each bidder, at its multiplier."""


@dataclass(frozen=True)
class Played:
    value: Floats
    spend: Floats
    rounds_short: Floats
    """How many rounds were left, with this one, when the budget first held a bidder back."""
    multipliers: Floats
    """By round and bidder, if `trace` was set."""


def play(
    pacer: str,
    settings: Mapping[str, Any],
    budget: Floats,
    rounds: int,
    respond: Respond,
    unit_value: bool = False,
    trace: bool = False,
) -> Played:
    """Run a pacer through the rounds. One that costs more than is left counts as zero.

    With `unit_value`, a round is one auction of value 1, so the pacer's bid cap bounds k.
    """
    kind, count = built_in()[pacer], len(budget)
    blank = Campaigns.of([Campaign(campaign="bidder", budget=0)], Settings())
    campaigns = replace(blank.take(np.zeros(count, int)), budget=budget)
    bidder = kind(campaigns, kind.Settings(**settings))
    state, share = bidder.start(), np.full(count, 1 / rounds)
    value, left, short, path = np.zeros(count), budget.copy(), np.zeros(count), []
    for now in range(rounds):
        outlook = Outlook(now, rounds, left, share, share * (rounds - now), share * budget, {})
        rules = bidder.rules(state, outlook)
        wanted = np.asarray(rules.multiplier)
        multiplier = np.minimum(wanted, rules.bid_cap) if unit_value else wanted
        offered = respond(multiplier)
        paid = offered.spend <= left
        won = Won(offered.value * paid, offered.spend * paid)
        short = np.maximum(short, (rounds - now) * (~paid | (multiplier < wanted)))
        value, left = value + won.value, left - won.spend
        state = bidder.update(state, outlook, cast(Outcome, won))
        if trace:
            path.append(multiplier)
    return Played(value, budget - left, short, np.array(path))


def violation(value: Floats, spend: Floats) -> Floats:
    """max(0, spend/value − 1), and 0 where nothing was spent."""
    with np.errstate(all="ignore"):
        return np.where(spend > value, spend / value - 1, 0.0)
