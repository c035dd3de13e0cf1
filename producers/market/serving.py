"""The ad server that wrote the log: second price, no pacing, and budgets checked at every search.

It stands for a production system, so it shares no code with the engine that replays its log.
"""

from typing import NamedTuple

import numpy as np

from pacer.compiling import cached
from pacer.model.campaigns import RIVAL
from pacer.units import Array, Floats
from producers.market.traffic import Traffic

SLOT_EFFECT = (1.25, 1.0, 0.85, 0.75)
"""What each slot does to the true click rate. The predicted rate knows nothing of slots."""


class Accounts(NamedTuple):
    """One number a campaign. `serve` updates all but `leaves`."""

    left: Floats
    leaves: Floats
    """The time of day at which the campaign stops, whatever it has left."""
    mean_spend: Floats
    """Expected under the true click rates, as `mean_clicks` is."""
    mean_clicks: Floats


def open_accounts(budget: Floats, leaves: Floats | None = None) -> Accounts:
    count = len(budget)
    leaves = np.full(count, np.inf) if leaves is None else leaves
    return Accounts(budget.copy(), leaves, np.zeros(count), np.zeros(count))


@cached()
def serve(traffic: Traffic, accounts: Accounts) -> tuple[Array, Array, Floats]:
    """Each candidate's slot or 0, whether it was clicked, and what a click on it cost."""
    campaign, left, leaves = traffic.campaign, accounts.left, accounts.leaves
    shown_at, clicked = np.zeros(len(campaign), np.int8), np.zeros(len(campaign), np.int8)
    prices = np.full(len(campaign), np.nan)
    ranked, scores = np.zeros(len(SLOT_EFFECT) + 1, np.int64), np.zeros(len(SLOT_EFFECT) + 1)
    for search, slots in enumerate(traffic.slots):
        scores[:] = 0
        for i in range(traffic.offsets[search], traffic.offsets[search + 1]):
            score, owner = traffic.bid[i] * traffic.pctr[i], campaign[i]
            if score <= scores[slots]:
                continue
            if owner != RIVAL and (left[owner] <= 0 or traffic.time[search] >= leaves[owner]):
                continue
            rank = slots
            while rank > 0 and score > scores[rank - 1]:
                ranked[rank], scores[rank] = ranked[rank - 1], scores[rank - 1]
                rank -= 1
            ranked[rank], scores[rank] = i, score
        for slot in range(slots):
            if scores[slot] == 0:
                break
            i = ranked[slot]
            rate = min(traffic.true_ctr[i] * SLOT_EFFECT[slot], 1.0)
            shown_at[i], clicked[i] = slot + 1, traffic.luck[i] < rate
            prices[i] = price = scores[slot + 1] / traffic.pctr[i]
            if campaign[i] != RIVAL:
                left[campaign[i]] -= price * clicked[i]
                accounts.mean_spend[campaign[i]] += price * rate
                accounts.mean_clicks[campaign[i]] += rate
    return shown_at, clicked, prices
