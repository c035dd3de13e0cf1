"""How a run's money moves: by a window's tally, or the ledger's postings, and from day to day."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pacer.budgets.day_shares import DayShares
from pacer.budgets.limits import Limits, Period
from pacer.engine.postings import Postings
from pacer.engine.state import State
from pacer.model.calendar import Day
from pacer.model.tally import CLICKS, IMPRESSIONS, SPEND, Tally
from pacer.units import CLICK, Array, Ints

_NOTHING = np.empty(0, np.int64)


class Bill(NamedTuple):
    """The fields of these names in the next State, and in the ClosedWindow."""

    spent: Ints
    period: Period | None
    billed: Ints
    ran_out: Array
    waiting: Postings | None = None
    waited: Postings | None = None


class Billing:
    def __init__(self, limits: Limits, shares: DayShares, by_auction: bool = False) -> None:
        """`by_auction`: budgets are checked at each auction, so a rest may stay unspent."""
        self._by_auction = by_auction
        self._limits, self._shares = limits, shares
        self._plain = not (limits.any_longer or len(limits.groups))

    def share(self, state: State) -> Ints:
        """The day's budget. Once it is spent a campaign stops bidding, though it may bill more."""
        return self._shares.of(state.period, state.day, state.learnt)

    def left(self, state: State) -> Ints:
        return np.maximum(self.share(state) - self._limits.groups.sums(state.spent), 0)

    def bill(self, state: State, tally: Tally) -> Bill:
        winners, cost = tally.wins.campaign, tally.wins.counts[:, SPEND]
        if len(winners) == 0:
            return Bill(state.spent, state.period, _NOTHING, winners)
        billed = self._limits.bill(state.period, state.day, state.spent, winners, cost)
        spent = state.spent.copy()
        spent[winners] += billed
        if self._plain:
            ran_out = winners[(billed > 0) & (spent[winners] >= self.share(state)[winners])]
        else:
            ran_out = self._ran_out(state, replace(state, spent=spent))
        if self._by_auction:
            ran_out = np.union1d(ran_out, self._priced_out(replace(state, spent=spent), tally))
        return Bill(spent, state.period, billed, ran_out)

    def _priced_out(self, after: State, tally: Tally) -> Array:
        """Return the campaigns whose rest cannot buy one more click at this window's mean price."""
        winners, counts, price = tally.wins.campaign, tally.wins.counts, np.zeros(len(after.spent))
        flat = self._limits.campaigns.per_impression[winners]
        bought = np.where(flat, counts[:, IMPRESSIONS], counts[:, CLICKS] / CLICK)
        price[winners] = np.floor(counts[:, SPEND] / np.where(bought > 0, bought, np.inf))
        return np.flatnonzero(self.left(after) < self._limits.groups.over(np.maximum, price))

    def post(self, state: State, postings: Postings) -> Bill:
        today, early = state.day.start, state.waiting or Postings()
        waited = early.take(early.day == today)
        waiting = early.take(early.day > today) + postings.take(postings.day > today)
        after = self._with_rows(state, postings)
        before = replace(state, spent=state.spent - waited.added_to(np.zeros_like(state.spent)))
        ran_out = self._ran_out(before, after)
        return Bill(after.spent, after.period, _NOTHING, ran_out, waiting or None, waited or None)

    def open_day(self, state: State, day: Day) -> State:
        """A day opens with the money that was stamped in it ahead of time."""
        period, waiting, closing = state.period, state.waiting, state.day
        if period is not None:
            period = self._limits.next_day(period, state.spent, closing, day)
        state = replace(state, day=day, window=0, spent=np.zeros_like(state.spent), period=period)
        if waiting is None:
            return state
        state = self._with_rows(state, waiting.take(waiting.day > closing.start))
        return replace(state, waiting=waiting.take(waiting.day >= day.start) or None)

    def _with_rows(self, state: State, postings: Postings) -> State:
        """With the rows of its day and of earlier days."""
        period, late = (
            state.period,
            postings.take((postings.day < state.day.start) & (postings.spend != 0)),
        )
        if period is not None and len(late):
            period = self._limits.with_late(period, state.day, late.day, late.campaign, late.spend)
        spent = postings.take(postings.day == state.day.start).added_to(state.spent)
        return replace(state, spent=spent, period=period)

    def _ran_out(self, before: State, after: State) -> Array:
        ended = (self.left(before) > 0) & (self.left(after) == 0)
        return np.flatnonzero(ended).astype(np.int32)
