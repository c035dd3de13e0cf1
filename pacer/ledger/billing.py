"""From costs to what is billed. A campaign's changes cut a day into stretches, and

    billedⱼ = max(billedⱼ₋₁, min(billedⱼ₋₁ + costⱼ, budgetⱼ))

Cost that is not billed is overdelivery. Longer and shared budgets go by periods.py.
"""

from dataclasses import replace

import numpy as np

from pacer.compiling import cached
from pacer.ledger.costs import CLICKS, COST, REFUNDED, Stretches, money_in
from pacer.ledger.periods import Periods
from pacer.ledger.rows import LedgerRows
from pacer.ledger.state import LedgerState
from pacer.units import SECOND, Ints


def bill(stretches: Stretches, periods: Periods, state: LedgerState) -> LedgerRows:
    timeline, opening, sums = periods.timeline, state.opening, stretches.sums
    cost, beyond = money_in(sums, COST)
    budget = timeline.budget[timeline.version_at(stretches.campaign, stretches.start)]
    rows = LedgerRows(
        day=stretches.day * SECOND,
        campaign=stretches.campaign.astype(np.int32),
        budget=budget,
        spend=cost,
        overdelivery=beyond,
        refunded=np.add(*money_in(sums, REFUNDED)),
        clicks=sums[:, CLICKS],
    )
    billed = _billed(rows.key, opening.beside(rows).spend, cost, budget)
    if len(own := np.flatnonzero(np.isin(stretches.campaign, periods.campaigns))):
        billed[own] = periods.bill(stretches.take(own), state)
    rows = replace(rows, spend=billed, overdelivery=cost - billed + beyond)
    rows = LedgerRows.joined([opening, rows]).summed().with_money()
    last = timeline.version_at(rows.campaign, timeline.last_second_of(rows.day // SECOND))
    return replace(rows, budget=timeline.budget[last])


@cached()
def _billed(row: Ints, opening: Ints, cost: Ints, budget: Ints) -> Ints:
    billed, so_far = np.empty(len(cost), np.int64), 0
    for j in range(len(cost)):
        if j == 0 or row[j] != row[j - 1]:
            so_far = opening[j]
        billed[j] = max(min(cost[j], budget[j] - so_far), 0)
        so_far += billed[j]
    return billed
