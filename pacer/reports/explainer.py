"""Adds a run's explanation up. It holds one day's landscapes, however long the run."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pacer.budgets.limits import Limits
from pacer.engine.causes import SHARES, DayEnd
from pacer.engine.engine import Engine
from pacer.engine.state import ClosedWindow
from pacer.model import tally
from pacer.model.landscape import KNOTS, STEP_COLUMNS
from pacer.reports.what_if import (
    BUDGETS,
    CLICKS,
    SCALES,
    SPEND,
    TARGETS,
    DayCurves,
    anchored,
    has_roi_limit,
)
from pacer.units import CLICK, MICROS, Array, Floats, Ints, padded

_PRIOR_CLICKS = 50
"""The market's ratio of clicks to predicted ones counts as this many of a campaign's own."""


@dataclass
class Explained:
    """Sums that explain each campaign. All but `auctions` is of ended days with landscapes."""

    auctions: Floats
    """By SHARES."""
    actual: Floats
    """Clicks and spend."""
    allotted: Floats
    """The sum of the budgets of those days on which it ran."""
    modelled: Floats
    """By BUDGETS and TARGETS, then SCALES: the clicks and spend that the landscapes give."""
    saved: Floats
    """By the same: how much more of its month or total a longer budget would have left."""
    has_target: Array
    searches: int = 0
    days: int = 0
    month: int = 0
    """The start of the latest day's."""

    @classmethod
    def empty(cls) -> Self:
        cases = (0, 2, len(SCALES))
        shapes = (0, len(SHARES)), (0, 2), (0,), (*cases, 2), cases
        auctions, actual, allotted, modelled, saved = map(np.zeros, shapes)
        return cls(auctions, actual, allotted, modelled, saved, np.zeros(0, bool))

    def of(self, campaigns: int) -> Self:
        """Return these sums with rows for the campaigns that came later."""
        if campaigns == len(self.auctions):
            return self
        arrays = {name: each for name, each in vars(self).items() if np.ndim(each)}
        return replace(self, **{name: padded(each, campaigns) for name, each in arrays.items()})  # type: ignore[arg-type]

    def what_if(self, limits: Limits, rows: Array, case: int) -> tuple[Floats, Floats]:
        """Return clicks and spend, by row and SCALES, for other BUDGETS or TARGETS."""
        clicks, spend = (
            anchored(self.modelled[rows, case, :, each], self.actual[rows, each])
            for each in (CLICKS, SPEND)
        )
        most = self.allotted[rows, None]
        if case == BUDGETS:  # A larger budget is larger by its spent part too.
            most = most * SCALES + _spent_before(limits)[rows, None] * np.maximum(SCALES - 1, 0)
        # A budget that was cut during a day may be below what the day had spent by then.
        most = np.maximum(most, self.actual[rows, SPEND, None] * np.minimum(SCALES, 1))
        return clicks * np.minimum((most + 1e-12) / (spend + 1e-12), 1), np.minimum(spend, most)


class Explainer:
    def __init__(self) -> None:
        self._steps = np.zeros((0, len(KNOTS), len(STEP_COLUMNS)), np.float32)
        self._actual = np.zeros((0, 2))
        self._searches = self._sampled = 0

    def add(
        self, so_far: Explained | None, engine: Engine, closed: ClosedWindow, won: Ints
    ) -> Explained | None:
        """Add a window to the sums. `won` is the run's totals, with this window."""
        self._searches += closed.tally.searches
        window, count = closed.explained, len(engine.campaigns)
        if window is not None and window.searches:
            so_far = (so_far or Explained.empty()).of(count)
            so_far.searches += window.searches
            rows = window.campaign
            so_far.auctions[rows] = so_far.auctions.take(rows, 0) + window.auctions
        if so_far is not None and engine.settings.sees_losses:
            self._add_to_day(closed, count)
            if window is not None and window.day_end is not None and self._sampled:
                so_far = so_far.of(count)
                self._end_day(so_far, engine, closed, window.day_end, won)
        if closed.ends_day:
            self._steps, self._actual = self._steps[:0].copy(), self._actual[:0]
            self._searches = self._sampled = 0
        return so_far

    def _add_to_day(self, closed: ClosedWindow, count: int) -> None:
        if len(self._steps) < count:
            self._steps, self._actual = padded(self._steps, count), padded(self._actual, count)
        wins = closed.tally.wins
        self._actual[wins.campaign, CLICKS] += wins.counts[:, tally.CLICKS] / CLICK
        self._actual[wins.campaign, SPEND] += closed.billed / MICROS
        if (window := closed.explained) is not None and window.sampled:
            self._sampled += window.sampled
            cells = window.landscape.campaign * len(KNOTS) + window.landscape.place
            flat = self._steps.reshape(-1, len(STEP_COLUMNS))
            flat[cells] = flat.take(cells, 0) + window.landscape.steps

    def _end_day(
        self, run: Explained, engine: Engine, closed: ClosedWindow, end: DayEnd, won: Ints
    ) -> None:
        campaigns, limits, count = engine.campaigns, engine.limits, len(engine.campaigns)
        budget, part, bidding = (padded(each, count) for each in vars(end).values())
        self._steps *= self._searches / self._sampled
        curves = DayCurves(self._steps, limits, engine.keeps_ros, bidding, _click_ratio(won))
        run.has_target = has_roi_limit(limits, bidding) | (campaigns.target_cpa > 0)

        month = int(limits.month_edges(closed.day)[0])
        if run.days == 0:
            run.saved[:, BUDGETS] = _spent_before(limits)[:, None] * (SCALES - 1)
        elif month != run.month:
            run.saved[~limits.total] = 0
        spent = limits.groups.over(np.add, self._actual[:, SPEND])
        for case in (BUDGETS, TARGETS) if run.has_target.any() else (BUDGETS,):
            for at, scale in enumerate(SCALES.tolist()):
                more, target = (scale, 1.0) if case == BUDGETS else (1.0, scale)
                money = np.maximum(more * budget + part * run.saved[:, case, at], 0)
                most = np.where(limits.average, 2 * more * campaigns.budget, np.inf)
                day = curves.at(np.minimum(money, most), target)
                run.modelled[:, case, at] += day
                paid = np.minimum(limits.groups.over(np.add, day[:, SPEND]), money)
                run.saved[:, case, at] += (more * spent - paid) * limits.longer
        run.actual += self._actual
        run.allotted += budget * limits.groups.over(np.logical_or, engine.running(closed.day))
        run.days, run.month = run.days + 1, month


def _spent_before(limits: Limits) -> Floats:
    return limits.groups.over(np.add, np.nan_to_num(limits.campaigns.spent_before)) * limits.longer


def _click_ratio(won: Ints) -> Floats:
    clicks, predicted = (won[:, each] / CLICK for each in (tally.CLICKS, tally.EXPECTED_CLICKS))
    market = (clicks.sum() + _PRIOR_CLICKS) / (predicted.sum() + _PRIOR_CLICKS)
    ratio: Floats = (clicks + _PRIOR_CLICKS * market) / (predicted + _PRIOR_CLICKS)
    return ratio
