"""A longer budget's share for the day: what is left of it, split by the traffic still to come."""

import numpy as np

from pacer.budgets.limits import Limits, Period
from pacer.budgets.targets import TargetCurves
from pacer.model.calendar import DAY_SECONDS, WEEK_MINUTES, Calendar, Day
from pacer.model.curves import MINUTES, PastTraffic, by_minute, weekday_weights
from pacer.model.plan import Plan
from pacer.units import SECOND, Floats, Ints

_FURTHEST = 36_500 * DAY_SECONDS * SECOND
"""An end that stands for "never" is paced as if it were a century away."""


class DayShares:
    def __init__(self, limits: Limits, targets: TargetCurves, plan: Plan) -> None:
        self._limits, self._targets, self._plan = limits, targets, plan
        self._calendar: Calendar = limits.calendar
        self._parts: tuple[Day, Floats] | None = None
        self._known: tuple[Period, Day, Ints] | None = None

    def of(self, period: Period | None, day: Day, learnt: PastTraffic | None) -> Ints:
        """In millionths, by campaign. A daily budget's share is all of it."""
        limits = self._limits
        if period is None or not limits.any_longer:
            return limits.campaigns.budget_micros
        if (known := self._known) is None or known[0] is not period or known[1] != day:
            if (parts := self._parts) is None or parts[0] != day:
                parts = self._parts = day, self._todays_parts(day, learnt)
            left = limits.period_left(period, day)
            share = np.where(parts[1] < 1, (left * parts[1]).astype(np.int64), left)
            known = self._known = period, day, np.minimum(share, limits.day_caps(period, day))
        return known[2]

    def _todays_parts(self, day: Day, learnt: PastTraffic | None) -> Floats:
        """Today's expected traffic, over that of today and the rest of the month or the total."""
        limits, targets = self._limits, self._targets
        rows = np.flatnonzero(limits.longer)
        last = np.where(limits.total[rows], day.end + _FURTHEST, limits.month_edges(day)[-1])
        end = np.clip(limits.end[rows], day.start, last)
        start = np.clip(limits.start[rows], day.start, end)
        times = np.stack([start, np.clip(day.end, start, end), end])
        minutes = self._calendar.local_seconds(times.ravel()).reshape(3, -1) / 60
        weeks, within = np.divmod(minutes, WEEK_MINUTES)
        weeks -= weeks[0]

        parts, expected = np.ones(len(limits.longer)), {}
        for pattern in np.unique(targets.pattern[rows]).tolist():
            curve, schedule = targets.patterns[pattern]
            if curve not in expected:
                expected[curve] = self._week(curve, learnt)
            runs, at = (
                targets.schedules.runs[schedule],
                np.flatnonzero(targets.pattern[rows] == pattern),
            )
            today, to_come = _traffic_between(expected[curve] * runs, weeks[:, at], within[:, at])
            # Where the curve expects nothing in the hours that are left, time decides.
            hours_today, hours = _traffic_between(1.0 * runs, weeks[:, at], within[:, at])
            today, to_come = np.where(to_come > 0, (today, to_come), (hours_today, hours))
            parts[rows[at]] = np.clip(today / np.where(to_come > 0, to_come, 1), 0, 1)
        return parts

    def _week(self, curve: str, learnt: PastTraffic | None) -> Floats:
        """The traffic that a curve expects in each minute of the week."""
        plan, reset = self._plan, self._calendar.reset_minute
        weights, weekdays = plan.curves.get(curve, np.ones(1)), plan.weekdays
        if curve == "uniform" or weights.ndim == 2:
            return by_minute(weights.ravel(), WEEK_MINUTES)
        if curve == "traffic" and curve not in plan.curves:
            if learnt is not None:
                weights = learnt.curve(curve)
            else:
                so_far = np.append(0, np.cumsum(plan.searches.sum(0)))
                edges = np.minimum(
                    np.arange(len(so_far)) * self._calendar.window_seconds, DAY_SECONDS
                )
                weights = np.roll(
                    np.diff(np.interp(np.arange(MINUTES + 1) * 60, edges, so_far)), reset
                )
                weekdays = weekday_weights(self._calendar, plan.days, plan.searches)
        return np.tile(by_minute(weights, MINUTES), 7) * np.roll(
            np.repeat(weekdays, MINUTES), reset
        )


def _traffic_between(week: Floats, weeks: Floats, minutes: Floats) -> Floats:
    """From the first row's times to the second's, and to the third's."""
    so_far = np.append(0, np.cumsum(week))
    until = weeks * so_far[-1] + np.interp(minutes, np.arange(len(so_far)), so_far)
    return until[1:] - until[0]
