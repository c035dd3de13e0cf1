"""Bills longer and shared budgets: day after day and change after change, by the engine's Limits.

Budgets that share no campaign cannot affect each other. So a day is taken in rounds: the nth has
the nth change that day of each, and a thousand changes to a thousand budgets are one round.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pacer.budgets.limits import Limits, Period
from pacer.ledger.costs import COST, Stretches, money_in
from pacer.ledger.state import LedgerState
from pacer.ledger.timeline import TIME_BITS, TIME_MASK, Timeline, keys_at
from pacer.model.calendar import Day
from pacer.units import SECOND, Array, Ints


class _Round(NamedTuple):
    rows: Ints
    before: Limits
    after: Limits


class Periods:
    def __init__(self, timeline: Timeline, campaigns: Ints) -> None:
        """`campaigns` are in order, and have all that ever shared a budget with one of them."""
        self.timeline, self.campaigns = timeline, campaigns
        self._rounds: dict[Day, list[_Round]] = {}

    def bill(self, stretches: Stretches, state: LedgerState) -> Ints:
        """Return what is billed in each of these campaigns' stretches."""
        return self._run(stretches, state, int(stretches.day.max()) + 1)[0]

    def period_at(self, stretches: Stretches, state: LedgerState, until: int) -> Period | None:
        """Return what is carried into the day that starts then, or None if it is the first."""
        if self._first_day(stretches, state) >= until:
            return None
        return self._run(stretches, state, until, and_open=True)[1]

    def _run(
        self, stretches: Stretches, state: LedgerState, until: int, and_open: bool = False
    ) -> tuple[Ints, Period]:
        calendar, first = self.timeline.calendar, self._first_day(stretches, state)
        row, cost = (
            self.campaigns.searchsorted(stretches.campaign),
            money_in(stretches.sums, COST)[0],
        )
        turn = self._changes_by(row, stretches.start) - self._changes_by(row, stretches.day)
        opening = state.opening.take(np.isin(state.opening.campaign, self.campaigns))
        changed = self.timeline.day_of(self._edges & TIME_MASK)
        days = np.unique(np.concatenate([[first], stretches.day, opening.day // SECOND, changed]))
        days = days[(days >= first) & (days < until)].tolist()
        billed, day = np.zeros_like(cost), calendar.day_of(first * SECOND)
        period = self._opening(state, day)
        for start, following in zip(days, [*days[1:], until if and_open else None], strict=True):
            spent, own = np.zeros_like(self.campaigns), opening.take(opening.day == day.start)
            spent[self.campaigns.searchsorted(own.campaign)] = own.spend
            today = np.flatnonzero(stretches.day == start)
            for number, (rows, before, after) in enumerate(self._rounds_of(day)):
                part = _taken(period, rows)
                if after is not before:  # Only an edge's day matters, and whether it starts that.
                    part = after.after_change(part, spent[rows], day.start + number, before)
                    period = _with(period, rows, part)
                at = today[turn[today] == number]
                among = rows.searchsorted(row[at])
                billed[at] = after.bill(part, day, spent[rows], among, cost[at])
                spent[row[at]] += billed[at]
            if following is not None:
                closing, day = day, calendar.day_of(following * SECOND)
                period = after.next_day(period, spent, closing, day)
                if day.start >= after.month_edges(closing)[-1]:
                    period = replace(period, month=self._given(state, day).month)
        return billed, period

    def _first_day(self, stretches: Stretches, state: LedgerState) -> int:
        if state.period is not None:
            return state.open_from // SECOND
        return int(stretches.day.min(initial=state.first_day // SECOND))

    def _opening(self, state: LedgerState, day: Day) -> Period:
        period = self._given(state, day)
        if state.period is None:
            return period
        known = np.flatnonzero(self.campaigns < len(state.period.total))
        return _with(period, known, _taken(state.period, self.campaigns[known]))

    def _given(self, state: LedgerState, day: Day) -> Period:
        """Return `spent_before`, which is of the month in which the run or campaign began."""
        limits = self._rounds_of(day)[0].before
        given, edges = limits.opening(), limits.month_edges(day)
        began = np.maximum(self.timeline.created[self.campaigns], state.first_day)
        return replace(given, month=given.month * ((began >= edges[0]) & (began < edges[-1])))

    def _rounds_of(self, day: Day) -> list[_Round]:
        """Return a day's rounds of changes. The first is its start, for every campaign."""
        if day not in self._rounds:
            rows, start = np.arange(len(self.campaigns)), day.start // SECOND
            rounds = [self._round(rows, np.full(len(rows), start))]
            at = self._changes_by(rows, np.full(len(rows), start))
            stop = self._changes_by(rows, np.full(len(rows), day.end // SECOND - 1))
            while len(rows := rows[at[rows] < stop[rows]]):
                rounds.append(self._round(rows, self._edges[at[rows]] & TIME_MASK))
                at[rows] += 1
            self._rounds[day] = rounds
        return self._rounds[day]

    def _round(self, rows: Ints, edge: Ints) -> _Round:
        old, new = (self.timeline.version_at(self.campaigns[rows], at) for at in (edge - 1, edge))
        before = self._limits(old)
        return _Round(rows, before, before if (old == new).all() else self._limits(new))

    def _limits(self, versions: Ints) -> Limits:
        """Return these versions' limits. A campaign not yet made takes its group's budget."""
        own = self.timeline.campaigns(versions)
        shared = {name: getattr(own, name)[own.holder] for name in ("budget", "budget_type")}
        return Limits(replace(own, **shared), self.timeline.calendar)

    def _changes_by(self, rows: Ints, second: Ints) -> Ints:
        """Return the place in `_edges` after the changes up to then that bear on each row."""
        return self._edges.searchsorted(keys_at(self._linked[rows], second), "right")

    @cached_property
    def _edges(self) -> Ints:
        """A key for each change, with `_linked` in place of its campaign."""
        keys = self.timeline.keys
        keys = keys[np.isin(keys >> TIME_BITS, self.campaigns) & (keys & TIME_MASK > 0)]
        linked = self._linked[self.campaigns.searchsorted(keys >> TIME_BITS)]
        return np.unique(keys_at(linked, keys & TIME_MASK))

    @cached_property
    def _linked(self) -> Ints:
        """For each row, the first that a chain of budget groups leads to."""
        group = self.timeline.groups()
        row = self.campaigns.searchsorted(self.timeline.keys[group > 0] >> TIME_BITS)
        group = group[group > 0]
        linked = np.arange(len(self.campaigns))
        while True:
            first = np.full(group.max(initial=0) + 1, len(linked))
            np.minimum.at(first, group, linked[row])
            if (first[group] == linked[row]).all():
                return linked
            np.minimum.at(linked, row, first[group])


def _taken(period: Period, rows: Array) -> Period:
    return Period(*(column[rows] for column in vars(period).values()))


def _with(period: Period, rows: Array, part: Period) -> Period:
    columns = [column.copy() for column in vars(period).values()]
    for column, own in zip(columns, vars(part).values(), strict=True):
        column[rows] = own
    return Period(*columns)
