"""Each campaign's ρ: how its budget for the day is spread over the windows in which it runs."""

from dataclasses import dataclass

import numpy as np

from pacer.budgets.limits import Limits
from pacer.model.calendar import Day
from pacer.model.curves import PastTraffic, shares_of
from pacer.model.plan import Plan
from pacer.model.schedules import Schedules
from pacer.units import Array, Floats, Ints


@dataclass(frozen=True)
class _DayCurves:
    day: Day
    shares: Floats
    """By pattern and window."""
    left: Floats
    """The sums of those to the day's end, and then 0."""
    cut: Ints
    """The campaigns whose dates leave them only the windows from `first` until `stop`."""
    first: Ints
    stop: Ints


class TargetCurves:
    """One pattern for each curve and schedule in use. A group has its members' hours."""

    def __init__(self, limits: Limits, plan: Plan) -> None:
        self._limits, self._plan = limits, plan
        campaigns, groups = limits.campaigns, limits.groups
        self.schedules = Schedules(groups.schedules(), limits.calendar)
        curves, count = sorted(set(campaigns.curve)), len(self.schedules.runs)
        codes = np.searchsorted(np.array(curves, object), campaigns.curve) * count
        used, self.pattern = np.unique(codes + self.schedules.number, return_inverse=True)
        self.patterns = [(curves[code // count], code % count) for code in used.tolist()]
        # A plain daily budget is an amount for 24 hours, so a part day aims at a part of it.
        shared = groups.row >= len(campaigns)
        self._fitted: Array = limits.longer | shared | (self.schedules.number > 0)
        self._known: _DayCurves | None = None

    def at(self, day: Day, window: int, learnt: PastTraffic | None) -> tuple[Floats, Floats]:
        """ρ for the window, and its sum over the window and the rest of the day."""
        if (known := self._known) is None or known.day != day:
            known = self._known = self._on(day, learnt)
        share, left = (self._by_campaign(each[:, window]) for each in (known.shares, known.left))
        if len(cut := known.cut):
            pattern, first, stop = self.pattern[cut], known.first, known.stop
            now, after = np.clip(window, first, stop), known.left[pattern, stop]
            whole = known.left[pattern, first] - after
            some, windows = whole > 0, np.maximum(stop - first, 1)
            whole = np.where(some, whole, 1)
            inside = (first <= window) & (window < stop)
            share[cut] = inside * np.where(some, np.minimum(share[cut] / whole, 1), 1 / windows)
            left[cut] = np.where(
                some, (known.left[pattern, now] - after) / whole, (stop - now) / windows
            )
        return share, left

    def _on(self, day: Day, learnt: PastTraffic | None) -> _DayCurves:
        limits, calendar = self._limits, self._limits.calendar
        names = {name for name, _ in self.patterns}
        curves = {name: self._plan.shares(name, calendar, day, learnt) for name in names}
        shares = np.zeros((len(self.patterns), day.windows))
        for row, (name, schedule) in zip(shares, self.patterns, strict=True):
            if not schedule:
                row[:] = curves[name]
            elif (runs := self.schedules.open_part(day)[schedule]).any():
                row[:] = shares_of(weights if (weights := curves[name] * runs).any() else runs)
        left = np.pad(np.cumsum(shares[:, ::-1], 1)[:, ::-1], ((0, 0), (0, 1)))
        cut = np.flatnonzero(self._fitted & ((limits.start > day.start) | (limits.end < day.end)))
        start, end = (
            np.clip(each[cut], day.start, day.end) - day.start
            for each in (limits.start, limits.end)
        )
        first = start // day.window_length
        return _DayCurves(
            day, shares, left, cut, first, np.maximum(-(-end // day.window_length), first)
        )

    def _by_campaign(self, by_pattern: Floats) -> Floats:
        if len(by_pattern) == 1:
            return np.full(len(self.pattern), by_pattern[0])
        return by_pattern[self.pattern]
