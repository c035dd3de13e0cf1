"""Which windows give the landscapes that other budgets and targets are read from."""

import numpy as np

from pacer.auction.landscapes.requests import LandscapeRequests
from pacer.model.calendar import Calendar, Day
from pacer.model.plan import Plan
from pacer.units import Array

EVERY = 4
MANY_SEARCHES, MANY_WINDOWS = 200_000, 720


class LandscapeSample:
    """All of them, or every fourth of a large replayed day, unless the run has them anyway."""

    def __init__(
        self,
        plan: Plan,
        calendar: Calendar,
        for_pacers: Array,
        for_hindsight: Array,
        keeps_ros: Array,
        active: Array,
    ) -> None:
        self._plan, self._calendar = plan, calendar
        self._requests = LandscapeRequests(for_pacers, for_hindsight, keeps_ros, active)
        self._all = not len(plan.days) or (for_pacers | for_hindsight)[active].all()
        self._known: tuple[Day, Array] | None = None

    def requests_at(self, ts: int) -> LandscapeRequests | None:
        if self._all:
            return self._requests
        if (known := self._known) is None or not known[0].start <= ts < known[0].end:
            day = self._calendar.day_of(ts)
            searches = self._plan.searches_on(day)
            large = searches.sum() >= MANY_SEARCHES and np.count_nonzero(searches) >= MANY_WINDOWS
            known = self._known = day, np.cumsum(searches > 0) % (EVERY if large else 1) == 0
        return self._requests if known[1][known[0].index_of(ts)] else None
