"""The most that each budget may be billed. docs/reference/budgets.md gives the rules.

Money is in whole millionths. Spend is kept by campaign, and a budget's is the sum over the
campaigns that are on it now. So a campaign takes its spend along when it changes group or type.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pacer.budgets.groups import BudgetGroups
from pacer.model.calendar import DAY_SECONDS, Calendar, Day
from pacer.model.campaigns import ALWAYS, Campaigns
from pacer.units import MAX_SUM, SECOND, Array, Floats, Ints, to_micros

UNCHANGED = -1
_MEAN_MONTH = 30.4


@dataclass(frozen=True)
class Period:
    """What longer budgets need to know of the days before today, by campaign."""

    month: Ints
    """Billed in this calendar month."""
    total: Ints
    """Billed in all."""
    month_limit: Ints
    """An average budget's, as its latest change in this month set it. Else UNCHANGED."""
    changed_on: Ints
    """The start of the day of that change."""
    peak: Ints
    """The highest of the amounts that an average budget had earlier today."""


def split(billed: int, costs: Sequence[int]) -> list[int]:
    """`billed` in proportion to `costs`. Odd millionths go to the largest remainders, in order."""
    whole = sum(costs)
    if whole == 0:
        return [0] * len(costs)
    parts, remainders = map(
        list, zip(*(divmod(billed * cost, whole) for cost in costs), strict=True)
    )
    for at in sorted(range(len(costs)), key=lambda at: -remainders[at])[: billed - sum(parts)]:
        parts[at] += 1
    return parts


class Limits:
    """Arrays are by campaign, and a group's figure stands with each of its campaigns.

    `spent` is always what each campaign has itself been billed today.
    """

    def __init__(self, campaigns: Campaigns, calendar: Calendar) -> None:
        self.campaigns, self.calendar = campaigns, calendar
        self.groups = BudgetGroups(campaigns)
        self.total, self.monthly, self.average = (
            campaigns.budget_type == kind for kind in ("total", "monthly", "average")
        )
        self.longer: Array = self.total | self.monthly | self.average
        self.any_longer = bool(self.longer.any())
        self.start: Ints = self.groups.over(np.minimum, campaigns.start)
        """With `end`, the budget's dates."""
        self.end: Ints = self.groups.over(np.maximum, campaigns.end)
        self._month: tuple[Day, Ints] | None = None
        self._caps: tuple[Period, Day, Ints] | None = None

    def opening(self) -> Period:
        """On the run's first day."""
        before = to_micros(np.nan_to_num(self.campaigns.spent_before))
        zeros = np.zeros_like(before)
        return Period(before, before, zeros + UNCHANGED, zeros, zeros)

    def period_left(self, period: Period, day: Day) -> Ints:
        """What was left of the total or the month as the day began. For a daily budget, itself."""
        limit = np.where(
            self.average, self._month_limits(period, day), self.campaigns.budget_micros
        )
        before = self.groups.sums(np.where(self.total, period.total, period.month))
        return np.maximum(limit - before * self.longer, 0)

    def day_caps(self, period: Period | None, day: Day) -> Ints:
        """The most that the whole day may be billed."""
        if period is None or not self.any_longer:
            return self.campaigns.budget_micros
        if (known := self._caps) is None or known[0] is not period or known[1] != day:
            left = self.period_left(period, day)
            twice = 2 * np.maximum(self.campaigns.budget_micros, period.peak)
            known = self._caps = period, day, np.where(self.average, np.minimum(left, twice), left)
        return known[2]

    def bill(
        self, period: Period | None, day: Day, spent: Ints, campaign: Array, cost: Ints
    ) -> Ints:
        """What is billed of the `cost` of each `campaign`. These are in order, each once."""
        caps = self.day_caps(period, day)[campaign]
        left = np.maximum(caps - self.groups.sums(spent)[campaign], 0)
        billed = np.minimum(cost, left)
        if len(self.groups):
            costs = np.zeros_like(spent)
            costs[campaign] = cost
            row = self.groups.row[campaign]
            short = (row >= len(spent)) & (self.groups.sums(costs)[campaign] >= left)
            billed[short & (left == 0)] = 0
            for each in np.unique(row[short & (left > 0)]):
                at = np.flatnonzero(row == each)
                billed[at] = split(int(left[at[0]]), cost[at].tolist())
        return billed

    def next_day(self, period: Period, spent: Ints, day: Day, following: Day) -> Period:
        """`following` may be any later day."""
        zeros, total = np.zeros_like(spent), _capped(period.total + spent)
        if following.start >= self.month_edges(day)[-1]:
            return Period(zeros, total, zeros + UNCHANGED, zeros, zeros)
        return replace(period, month=_capped(period.month + spent), total=total, peak=zeros)

    def with_late(self, period: Period, day: Day, on: Ints, campaign: Array, money: Ints) -> Period:
        """With `money` billed to each `campaign` on an earlier day, which starts at `on`."""

        def summed(counts: Array) -> Ints:
            sums = np.zeros_like(period.total)
            np.add.at(sums, campaign[counts], money[counts])
            return sums

        days, which = np.unique(on, return_inverse=True)
        ends = np.array([self.calendar.day_of(start).end for start in days.tolist()], np.int64)
        this_month = on >= self.month_edges(day)[0]
        # The limit that a change set is the spend until then, and more.
        changed = period.month_limit != UNCHANGED
        raised = self.groups.over(np.add, summed(this_month & (on < period.changed_on[campaign])))
        return replace(
            period,
            month=_capped(period.month + summed(this_month)),
            total=_capped(period.total + summed(ends[which] > self.campaigns.start[campaign])),
            month_limit=np.where(changed, _capped(period.month_limit + raised), UNCHANGED),
        )

    def after_change(self, period: Period, spent: Ints, edge: int, old: "Limits") -> Period:
        """From the `old` campaigns to these, at the time `edge`. New ones come last."""
        before, now, day = old.campaigns, self.campaigns, self.calendar.day_of(edge)
        added = len(now) - len(before)
        given, earlier = self.opening().total, np.pad(old.opening().total, (0, added))
        moved = (now.start != np.pad(before.start, (0, added))) & (now.start >= day.start)
        month = _capped(np.pad(period.month, (0, added)) + given - earlier)
        total = np.where(moved, given, _capped(np.pad(period.total, (0, added)) + given - earlier))

        def of_old_budget(values: Array, otherwise: int) -> Array:
            return np.append(values, np.array(otherwise, values.dtype))[source]

        source = self._same_budget_in(before)
        was_average = self.average & of_old_budget(old.average, False)
        amount, days = of_old_budget(before.budget_micros, 0), self._days_running(day, day.start)
        kept = was_average & (amount == now.budget_micros)
        kept &= days == of_old_budget(old._days_running(day, day.start), 0)
        so_far = self.groups.sums(_capped(month + np.pad(spent, (0, len(now) - len(spent)))))
        limit = _capped(so_far + _times(now.budget_micros, days))
        anew = self.average & ~kept & (edge > self.month_edges(day)[0])
        still = np.where(kept, of_old_budget(period.month_limit, UNCHANGED), UNCHANGED)
        peak = np.maximum(of_old_budget(period.peak, 0), amount) * was_average * (edge > day.start)
        changed_on = np.where(anew, day.start, of_old_budget(period.changed_on, 0))
        return Period(month, total, np.where(anew, limit, still), changed_on, peak)

    def a_day(self, first: Day) -> Floats:
        """Each budget as money for a day. A total with no start counts from `first`."""
        start = np.where(self.start == ALWAYS[0], first.start, self.start)
        days = (self.end.astype(float) - start) / (DAY_SECONDS * SECOND)
        spread = np.where(self.total, np.maximum(days, 1), np.where(self.monthly, _MEAN_MONTH, 1))
        return self.campaigns.budget / spread

    def month_edges(self, day: Day) -> Ints:
        """The start of each day of its month, and then the month's end."""
        if (known := self._month) is None or known[0] != day:
            known = self._month = day, self.calendar.month_edges(day)
        return known[1]

    def _month_limits(self, period: Period, day: Day) -> Ints:
        edges, amount = self.month_edges(day), self.campaigns.budget_micros
        days = self._days_running(day, edges[0])
        whole = _capped(_times(amount, 30) + amount * 4 // 10)
        limit = np.where(days == len(edges) - 1, whole, _times(amount, days))
        return np.where(period.month_limit == UNCHANGED, limit, period.month_limit)

    def _days_running(self, day: Day, since: int) -> Ints:
        """How many of the month's days from `since` on lie within each budget's dates, in part."""
        edges = self.month_edges(day)
        first = np.searchsorted(edges[1:], np.maximum(self.start, since), "right")
        return np.maximum(np.searchsorted(edges[:-1], self.end) - first, 0)

    def _same_budget_in(self, before: Campaigns) -> Ints:
        """For each campaign, one that was on its budget `before`, or -1 if the budget is new."""
        now, source = self.campaigns, np.arange(len(self.campaigns))
        source[len(before) :] = -1
        grouped = np.flatnonzero(before.budget_group != "")
        source[grouped] = -1
        known = dict(zip(before.budget_group[grouped], grouped.tolist(), strict=True))
        grouped = np.flatnonzero(now.budget_group != "")
        source[grouped] = [known.get(name, -1) for name in now.budget_group[grouped]]
        return source


def _capped(money: Ints) -> Ints:
    return np.clip(money, 0, MAX_SUM)


def _times(money: Ints, count: Ints | int) -> Ints:
    return np.minimum(money, MAX_SUM // np.maximum(count, 1)) * count
