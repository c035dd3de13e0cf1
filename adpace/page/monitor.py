"""Watches a run for the page. The driver's thread only notes things down; readers do the sums."""

import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from threading import RLock
from typing import Any

import numpy as np

from adpace.page.data.baseline import Baseline
from adpace.page.data.campaign_info import CampaignInfo
from adpace.page.data.campaign_totals import padded
from adpace.page.data.history import History
from adpace.page.data.past_days import PastDays
from adpace.page.data.window import Window
from adpace.page.dropped import DroppedShares
from adpace.page.health import Health
from pacer.engine.engine import Engine
from pacer.engine.postings import Postings
from pacer.engine.state import ClosedWindow, State
from pacer.engine.won import Won
from pacer.model.calendar import Day, to_iso
from pacer.model.rules import Rules
from pacer.model.tally import Tally
from pacer.reports.summary import Aggregator
from pacer.units import SECOND, Floats
from streams.changes.halts import Halts
from streams.processes.warnings import Readings, raised

STATES = ("waiting", "running", "stalled", "finished")


@dataclass
class RunView:
    """A run that has begun."""

    aggregator: Aggregator
    engine: Engine
    history: History
    """Of the last closed window's day."""
    rules: Rules
    """The open window's, or at a replay's end the last window's."""
    rules_start: int
    event_time: int
    over: bool = False


class Monitor:
    """An Observer that holds one day in memory. Hold `lock` to read `run` or `past`."""

    explains = True

    def __init__(
        self,
        clock: Callable[[], float] = time.monotonic,
        wall_clock: Callable[[], float] = time.time,
    ) -> None:
        self.lock = RLock()
        self.run: RunView | None = None
        self.past = PastDays()
        self.ahead = Postings()
        """The ledger's money for the days that have had no window yet."""
        self.day_budget: Floats | None = None
        """The open window's, where some budget is longer than a day."""
        self._next_day_budget: Floats | None = None
        self.baseline: Baseline | None = None
        self.waiting_for = "Waiting for the topic or its first search"
        self.market: str | None = None
        """The name of the made-up market, in a demo."""
        self.catching_up = False
        """Set while a restarted sink reads windows again, so that its totals are not yet whole."""
        self._health, self._wall_clock = Health(clock), wall_clock
        self.readings = Readings()
        """What the worker last saw of the input."""
        self.halts = Halts()
        self._dropped = DroppedShares()
        self._name, self._changes, self._windows = uuid.uuid4().hex[:8], 0, 0

    @property
    def version(self) -> str:
        """A text that differs whenever there is something new to draw, or another process."""
        return f"{self._name}-{self._changes + self.halts.count}-{self.baseline is not None:d}"

    def begin(
        self,
        aggregator: Aggregator,
        rules: Rules,
        window_start: int,
        state: State | None = None,
    ) -> None:
        """Start to show a run, with these rules until its first window closes.

        Its first `state` has what the ledger holds by then, which the first window will post.
        """
        with self.lock:
            if self._windows == 0:
                if state is not None:
                    self.ahead = _as_postings(state)
                    self.day_budget = aggregator.engine.day_budget(state)
                self._open(
                    aggregator, aggregator.engine.calendar.day_of(window_start), rules, window_start
                )
                self._health.begin()
                self._changes += 1

    def note_day_budget(self, day_budget: Floats | None) -> None:
        """Take the next window's `Engine.day_budget`, just before a closed one is shown."""
        self._next_day_budget = day_budget

    def __call__(self, aggregator: Aggregator, closed: ClosedWindow, rules: Rules | None) -> None:
        day, engine, (start, end) = closed.day, aggregator.engine, closed.bounds
        with self.lock:
            run = self.run
            if run is None or run.history.span[0] != day.start:
                if run is not None and self._windows:
                    self.past.keep(run.history)
                run = self._open(aggregator, day, run.rules if run else Rules(), start)
            if run.engine is not engine:
                run.history.campaign_totals.follow(CampaignInfo.of(engine))
            run.history.add(Window.of(closed))
            self.day_budget, totals = self._next_day_budget, run.history.campaign_totals
            if self.day_budget is not None and not closed.ends_day:
                totals.shares = self.day_budget
            if closed.postings is not None:
                self._post(closed.postings, day)
            run.aggregator, run.engine, run.event_time, run.over = (
                aggregator,
                engine,
                end,
                rules is None,
            )
            if rules is not None:
                following = engine.plan.day_after(engine.calendar, day) if closed.ends_day else None
                run.rules, run.rules_start = rules, following.start if following else end
            if not engine.plan.replayed:
                self._dropped.add(closed, engine.settings.reads_events)
            self._health.note_window(aggregator.totals.counters["searches"])
            self._changes += 1
            self._windows += 1

    def health(self) -> dict[str, Any]:
        with self.lock:
            run, health = self.run, self._health
            if run is None:
                message = f"{self.waiting_for}."
                return {"status": "waiting", "message": message, "warnings": self._warnings()}
            plan, quiet = run.engine.plan, health.quiet_seconds()
            if run.over:
                status, message, rate = "finished", "The replay is over.", health.mean_rate()
            elif quiet > health.patience_seconds(run.engine.settings, own_pace=plan.replayed):
                status, message = "stalled", f"No window has closed for {quiet:,.0f} seconds."
                rate = 0.0
            else:
                status, message, rate = "running", "Windows are closing.", health.recent_rate()
            done = run.aggregator.totals.counters["searches"]
            behind = max(self._wall_clock() - run.event_time / SECOND, self.readings.lag_seconds)
            return {
                "status": status,
                "message": message,
                "event_time": to_iso(run.event_time),
                "windows": run.aggregator.totals.windows,
                "quiet_seconds": round(quiet, 3),
                "searches_per_second": None if rate is None else round(rate, 3),
                "lag_seconds": None if plan.replayed else round(behind, 3),
                "lag_searches": int(plan.searches.sum()) - done if plan.replayed else None,
                "catching_up": self.catching_up,
                "warnings": self._warnings(),
            }

    def _post(self, postings: Postings, today: Day) -> None:
        """Take note of the money for days other than this one."""
        for start in np.unique(postings.day[postings.day < today.start]).tolist():
            self.past.amend(start, Won.posted(Tally(), postings.take(postings.day == start)))
        ahead = self.ahead + postings if self._windows else postings  # Those hold the opening.
        self.ahead = ahead.take(ahead.day > today.start)

    def _warnings(self) -> list[dict[str, str]]:
        readings = self.readings
        # What a sink reads again is past, and says nothing of how the run is now.
        if (run := self.run) and not run.engine.plan.replayed and not self.catching_up:
            settings, age = run.engine.settings, self._wall_clock() - run.rules_start / SECOND
            readings = replace(
                readings,
                unbilled=run.aggregator.unbilled,
                rules_age_seconds=age if settings.has_ad_server else 0,
                rules_due_seconds=settings.window_seconds + settings.grace_seconds,
                dropped_shares=self._dropped.shares(),
            )
        return raised(readings)

    def _open(self, aggregator: Aggregator, day: Day, rules: Rules, start: int) -> RunView:
        info = CampaignInfo.of(aggregator.engine)
        history = History((day.start, day.end), info)
        history.campaign_totals.now = start + 1
        if self.day_budget is not None:
            history.campaign_totals.shares = padded(self.day_budget, len(info), np.nan)
        self.run = RunView(aggregator, aggregator.engine, history, rules, start, start)
        return self.run


def _as_postings(state: State) -> Postings:
    rows = np.flatnonzero(state.spent).astype(np.int32)
    day, nothing = np.full(len(rows), state.day.start), np.zeros(len(rows))
    return Postings(day, rows, state.spent[rows], nothing, nothing, nothing.astype(np.int64))
