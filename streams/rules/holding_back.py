"""Holds rules back for money and changes that the last closed window does not have yet.

It only ever lowers the rules that are sent. The pacers, the ledger and the digest are not affected.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pacer.engine.campaign_changes import carry_over
from pacer.engine.engine import Engine
from pacer.engine.state import State
from pacer.errors import InputError
from pacer.ledger.rows import LedgerRows
from pacer.model.rules import Rules
from pacer.units import MAX_SUM, Ints
from streams.records.run import Unread


class Allowed(NamedTuple):
    rules: Rules
    budget_left: Ints


def held_back(
    engine: Engine, later: Engine, state: State, billed: LedgerRows, unread: Iterable[Unread]
) -> Allowed:
    """Take what is `billed` in the open window or `unread` from each budget left.

    `later` has the changes that are in force by the clock, whose cuts and pauses count too. A
    throttle falls in proportion to the budget left.
    """
    count, whole, rules = len(engine.campaigns), engine.budget_left(state), engine.rules(state)
    left = whole
    if later is not engine:
        with suppress(InputError):  # A pacer that fails is dealt with as the window closes.
            left = np.minimum(left, later.budget_left(carry_over(state, engine, later))[:count])
    today = billed.take((billed.day == state.day.start) & (billed.campaign < count))
    owed = np.zeros(count, np.int64)
    owed[today.campaign] = np.maximum(today.spend - state.spent[today.campaign], 0)
    for each in unread:
        known = each.campaign[each.campaign < count]
        owed[known] = np.minimum(owed[known] + each.cost[: len(known)], MAX_SUM)
    left = np.maximum(left - engine.limits.groups.sums(owed), 0)
    share = np.where(left < whole, left / np.maximum(whole, 1), 1) * ~later.campaigns.paused[:count]
    return Allowed(replace(rules, throttle=rules.throttle * share), left)
