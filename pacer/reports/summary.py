"""Adds closed windows up into a run's summary. It holds one day's detail, however long the run."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from math import floor
from threading import RLock
from typing import Any

import numpy as np

from pacer.engine.engine import Engine
from pacer.engine.postings import Postings
from pacer.engine.state import ClosedWindow
from pacer.engine.won import COLUMNS as COLUMNS
from pacer.engine.won import UNITS, Won
from pacer.errors import InputError
from pacer.model.calendar import DAY_SECONDS, Day, to_iso
from pacer.model.rules import Rules
from pacer.model.tally import CLICKS, SPEND, VALUE
from pacer.policies import roi
from pacer.policies.base import CONSTRAINTS
from pacer.reports.explainer import Explainer
from pacer.reports.hindsight import DayLandscape, optimum
from pacer.reports.metrics import METRICS, Ratio
from pacer.reports.pacing_error import pacing_error, weighted_pacing_error
from pacer.reports.totals import COUNTERS as COUNTERS
from pacer.reports.totals import FALLING
from pacer.reports.totals import NEVER as NEVER
from pacer.reports.totals import Totals as Totals
from pacer.units import CLICK, MAX_SUM, MICROS, Array, Floats, Ints, padded, sum_too_large

_SHORT = 0.01
"""A day this near to its minimum spend shows no conflict: the last clicks are a matter of luck."""
_CONFLICTS = np.array(
    [
        " and ".join(name for bit, name in enumerate(CONSTRAINTS) if bits >> bit & 1) or None
        for bits in range(256)
    ]
)


class Aggregator:
    def __init__(self, engine: Engine, totals: Totals | None = None) -> None:
        self.lock = RLock()
        """Held while a window is added. Hold it to read from another thread."""
        self.engine = engine
        self.totals = totals or Totals.empty(len(engine.campaigns))
        self._searches: list[int] = []
        self._spends: list[tuple[Array, Ints]] = []
        self._landscape = DayLandscape()
        self._explainer = Explainer()
        self._today: tuple[Day, Array] | None = None
        """The day in progress, and the campaigns that have it in their `days_running`."""
        if self.totals.windows and not self.totals.days:  # Stored before days were counted.
            a_day = -(-DAY_SECONDS // engine.settings.window_seconds)
            self.totals.days = self.totals.days_running[:] = -(-self.totals.windows // a_day)

    def follow(self, engine: Engine) -> None:
        """Go on with changed campaigns. Those from before keep their numbers."""
        added = Totals.empty(len(engine.campaigns) - len(self.totals.won))
        longer: dict[str, Any] = {
            name: np.concatenate([array, getattr(added, name)])
            for name, array in vars(self.totals).items()
            if isinstance(array, np.ndarray)
        }
        with self.lock:
            self.engine, self.totals = engine, replace(self.totals, **longer)
            if self._today:
                self._count_running(*self._today)

    def add(self, closed: ClosedWindow) -> None:
        with self.lock:
            self._add(closed)

    def _add(self, closed: ClosedWindow) -> None:
        totals, won = self.totals, closed.won()
        if self._today is None:
            totals.days += 1
            self._count_running(closed.day, np.empty(0, bool))
        if len(won):
            self._add_won(won)
        if len(ran_out := closed.ran_out):
            # After a raise or a refund, a budget may run out again on the same day.
            totals.days_ran_out[ran_out] += totals.ran_out[ran_out] <= closed.day.start
            totals.ran_out[ran_out] = closed.bounds[1]
        if closed.postings is not None:
            self._add_postings(closed.postings)
            won = closed.won(own_day=True)
        for name in COUNTERS:
            totals.counters[name] += getattr(closed.tally, name)
        totals.windows, totals.digest = closed.number + 1, closed.digest

        paid = won.counts[:, SPEND] != 0
        self._searches.append(closed.tally.searches)
        self._spends.append((won.campaign[paid], won.counts[paid, SPEND]))
        if closed.tally.excess.lost_landscapes:
            totals.hindsight[:, 0] = np.nan
        if len(closed.tally.hindsight):
            with self._hindsight_may_overflow():
                self._landscape.add(closed.tally.hindsight)
        totals.explained = self._explainer.add(totals.explained, self.engine, closed, totals.won)
        if closed.ends_day:
            self._end_day(closed)

    def _count_running(self, day: Day, counted: Array) -> None:
        running = self.engine.running(day)
        counted = padded(counted, len(running))
        self.totals.days_running += running & ~counted
        self._today = day, counted | running

    def _add_won(self, won: Won) -> None:
        totals, counts = self.totals, won.counts
        if counts.dtype.kind == "f":
            large = np.abs(counts) > MAX_SUM
            totals.spilled[won.campaign] += counts * large
            counts = np.where(large, 0, counts).astype(np.int64)
        rows = totals.won[won.campaign] + counts
        if rows.max() > MAX_SUM or rows.min() < -MAX_SUM:
            if not self.engine.spills:
                raise sum_too_large()
            large = np.abs(rows) > MAX_SUM
            totals.spilled[won.campaign] += rows * large
            rows[large] = 0
        totals.won[won.campaign] = rows

    def _add_postings(self, postings: Postings) -> None:
        totals = self.totals
        np.add.at(totals.refunded, postings.campaign, postings.refunded)
        totals.unbilled += postings.unbilled
        for name, unit in FALLING.items():
            falls = np.minimum(getattr(postings, name), 0).sum(dtype=float)
            totals.taken_back[name] -= float(falls) / unit

    @contextmanager
    def _hindsight_may_overflow(self) -> Iterator[None]:
        """Let a live run outlive a sum that is too large. Its hindsight is null from then."""
        try:
            yield
        except InputError:
            if not self.engine.spills:
                raise
            self.totals.hindsight[:, 0], self._landscape = np.nan, DayLandscape()

    @property
    def unbilled(self) -> float:
        return self.totals.unbilled / MICROS

    def taken_back(self) -> dict[str, float]:
        """Return, for each figure that may fall, what makes it a counter that never does."""
        return dict(self.totals.taken_back)

    def sums(self) -> dict[str, Any]:
        """Return all that has been added up, by name. Whole units are kept as exact fractions."""
        totals = self.totals
        # Split in two, since a column may add up to more than 64 bits hold.
        high, low = (totals.won >> 32).sum(0), (totals.won & 0xFFFFFFFF).sum(0)
        spilled = totals.spilled.sum(0)
        sums: dict[str, Any] = {
            name: Fraction((int(high[i]) << 32) + int(low[i]) + int(spilled[i]), UNITS[i])
            for i, name in enumerate(COLUMNS)
        }
        sums |= {"refunded": float(totals.refunded.sum()) / MICROS, "unbilled": self.unbilled}
        for name, column in self._hindsight().items():
            known = self._judged and not np.isnan(column).any()
            sums[name] = round(float(column.sum()), 6) if known else None
        return sums | totals.counters

    def headline(self) -> dict[str, Any]:
        """Return the summary without its campaigns."""
        sums, errors, figures = self.sums(), self._errors(), dict[str, Any]()
        for name, metric in METRICS.items():
            if isinstance(metric.adds_up, Ratio):
                figures[name] = metric.adds_up.of(sums)
            elif metric.adds_up == "daily mean":
                total, days = errors[name]
                figures[name] = total / days if days else None
            elif name in sums:
                expected = name == "clicks" and self.engine.settings.fractional_clicks
                number = floor if metric.unit == "count" and not expected else float
                figures[name] = None if sums[name] is None else number(sums[name])
        return figures | {"days": self.totals.days, "digest": self.totals.digest}

    def by_campaign(self) -> dict[str, Array]:
        """Return the summary's figures by campaign, as columns. NaN and NEVER stand for null."""
        totals, campaigns = self.totals, self.engine.campaigns
        counts = totals.won + totals.spilled if totals.spilled.any() else totals.won
        won = {name: counts[:, i] / UNITS[i] for i, name in enumerate(COLUMNS)}
        allowed = roi.allowance(campaigns, won["value"], won["expected_clicks"], won["impressions"])
        allowed = np.fmin(allowed, np.where(self.engine.keeps_ros, won["value"], np.nan))
        with np.errstate(all="ignore"):
            violation = np.maximum(won["expected_spend"] / allowed - 1, 0)
        violation[(won["expected_spend"] == 0) & ~np.isnan(allowed)] = 0
        return {
            "budget": campaigns.budget,
            "budget_type": campaigns.budget_type,
            "budget_group": np.where(campaigns.budget_group == "", None, campaigns.budget_group),  # type: ignore[call-overload]
            "pacer": campaigns.pacer,
            "impressions": counts[:, 0].astype(np.int64),
            "clicks": won["clicks"]
            if self.engine.settings.fractional_clicks
            else (counts[:, CLICKS] // CLICK).astype(np.int64),
            **{name: won[name] for name in ("spend", "overdelivery")},
            "refunded": totals.refunded / MICROS,
            "value": won["value"],
            **{name: won[name] for name in ("expected_spend", "expected_clicks")},
            **self._hindsight(),
            "roi_violation": np.where(np.isfinite(violation), violation, np.nan),
            "min_spend_shortfall": totals.shortfall.round(6),
            "conflict": _CONFLICTS[totals.conflicts],
            "ran_out": totals.ran_out,
            "days_ran_out": totals.days_ran_out,
            "days": totals.days_running,
        }

    def summary(self) -> dict[str, Any]:
        columns = {name: _cells(name, column) for name, column in self.by_campaign().items()}
        rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
        return self.headline() | {
            "campaigns": dict(zip(self.engine.campaigns.id, rows, strict=True))
        }

    @property
    def _judged(self) -> bool:
        """Whether a day has ended."""
        return self.totals.windows > len(self._searches)

    def _hindsight(self) -> dict[str, Floats]:
        if not self.engine.settings.hindsight:
            return {}
        best, won = self.totals.hindsight.T * (1 if self._judged else np.nan)
        return {"hindsight_value": best / MICROS, "regret": (best - won) / MICROS}

    def _errors(self) -> dict[str, list[float]]:
        """Return `Totals.errors`, with the day in progress."""
        spend = np.array([billed.sum(dtype=float) for _, billed in self._spends])
        today = {
            "pacing_error": pacing_error(spend, np.array(self._searches)),
            "weighted_pacing_error": weighted_pacing_error(self._spends, len(self.totals.won)),
        }
        errors = {}
        for name, error in today.items():
            total, days = self.totals.errors.get(name, (0.0, 0))
            errors[name] = [total, days] if error is None else [total + error, days + 1]
        return errors

    def _end_day(self, closed: ClosedWindow) -> None:
        campaigns = self.engine.campaigns
        self.totals.errors = self._errors()
        if campaigns.min_spend.any():
            campaign, billed = (np.concatenate(part) for part in zip(*self._spends, strict=True))
            spent = np.bincount(campaign, billed, len(campaigns)) / MICROS
            # A campaign that ran for a part of the day owes that part of its minimum.
            aimed = padded(closed.trace["target_so_far"], len(campaigns))
            budget = padded(closed.trace.get("day_budget", campaigns.budget), len(campaigns))
            owed = campaigns.min_spend * np.minimum(aimed, budget)
            self.totals.shortfall += np.maximum(owed - spent, 0)
            short = spent < owed * (1 - _SHORT)
            self.totals.conflicts |= padded(closed.conflicts, len(campaigns)) * short
        if self.engine.settings.hindsight:
            with self._hindsight_may_overflow():
                best = optimum(self._landscape.total(), campaigns, self.engine.keeps_ros)
                limits = self.engine.limits
                own_day = ~limits.longer & (limits.groups.row < len(campaigns))
                self.totals.hindsight[:, 0] += np.where(own_day, best, np.nan)
            self.totals.hindsight[:, 1] = self.totals.won[:, VALUE] + self.totals.spilled[:, VALUE]
        self._searches, self._spends, self._landscape = [], [], DayLandscape()
        self._today = None


Observer = Callable[[Aggregator, ClosedWindow, Rules | None], None]
"""Called after each window has been added, with the next window's rules (None at the end)."""


def any_explains(observers: Iterable[Observer]) -> bool:
    """Return whether any observer needs the auctions counted by cause."""
    return any(getattr(observer, "explains", False) for observer in observers)


def _cells(name: str, column: Array) -> list[Any]:
    if name == "ran_out":
        texts = {ts: None if ts == NEVER else to_iso(ts) for ts in np.unique(column).tolist()}
        return [texts[ts] for ts in column.tolist()]
    if column.dtype.kind == "f" and np.isnan(column).any():
        return np.where(np.isnan(column), None, column.astype(object)).tolist()  # type: ignore[call-overload]
    return column.tolist()
