"""Watches a run for the page. The driver's thread only notes things down; readers do the sums."""

import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from threading import RLock
from typing import Any

from pacer.books import Books
from pacer.calendar import Day, to_iso
from pacer.engine import Engine
from pacer.rules import Rules
from pacer.state import Closed
from pacer.units import SECOND
from streams.page.baseline import Baseline
from streams.page.diary import Diary
from streams.page.pulse import Pulse
from streams.page.sheet import Sheet
from streams.page.window import Window

STATES = ("waiting", "running", "stalled", "finished")


@dataclass
class Seen:
    """A run that has begun."""

    books: Books
    engine: Engine
    diary: Diary
    """Of the last closed window's day."""
    rules: Rules
    """The open window's, or at a replay's end the last window's."""
    rules_start: int
    event_time: int
    over: bool = False


class Monitor:
    """An Observer that holds one day. Hold `lock` to read `seen`."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.lock = RLock()
        self.seen: Seen | None = None
        self.baseline: Baseline | None = None
        self.waiting_for = "Waiting for the topic or its first search"
        self._pulse = Pulse(clock)
        self._name, self._changes, self._windows = uuid.uuid4().hex[:8], 0, 0

    @property
    def version(self) -> str:
        """It differs whenever there is something new to draw, also from another process's."""
        return f"{self._name}-{self._changes}-{self.baseline is not None:d}"

    def begin(self, books: Books, rules: Rules, window_start: int) -> None:
        """The run is known, and these are its rules until a window closes."""
        with self.lock:
            if self._windows == 0:
                self._open(books, books.engine.calendar.day_of(window_start), rules, window_start)
                self._pulse.begin()
                self._changes += 1

    def __call__(self, books: Books, closed: Closed, rules: Rules | None) -> None:
        day, engine, (start, end) = closed.day, books.engine, closed.bounds
        with self.lock:
            seen = self.seen
            if seen is None or seen.diary.span[0] != day.start:
                seen = self._open(books, day, seen.rules if seen else Rules(), start)
            if seen.engine is not engine:
                seen.diary.accounts.follow(Sheet.of(engine))
            seen.diary.add(Window.of(closed))
            seen.books, seen.engine, seen.event_time, seen.over = books, engine, end, rules is None
            if rules is not None:
                following = engine.plan.day_after(engine.calendar, day) if closed.ends_day else None
                seen.rules, seen.rules_start = rules, following.start if following else end
            self._pulse.beat(books.totals.counters["searches"])
            self._changes += 1
            self._windows += 1

    def health(self) -> dict[str, Any]:
        with self.lock:
            seen, pulse = self.seen, self._pulse
            if seen is None:
                return {"status": "waiting", "message": f"{self.waiting_for}."}
            plan, quiet = seen.engine.plan, pulse.quiet_seconds()
            if seen.over:
                status, message, rate = "finished", "The replay is over.", pulse.mean_rate()
            elif quiet > pulse.patience_seconds(seen.engine.settings, plan.replayed):
                status, message = "stalled", f"No window has closed for {quiet:,.0f} seconds."
                rate = 0.0
            else:
                status, message, rate = "running", "Windows are closing.", pulse.recent_rate()
            done = seen.books.totals.counters["searches"]
            behind = max(time.time() - seen.event_time / SECOND, 0)
            return {
                "status": status,
                "message": message,
                "event_time": to_iso(seen.event_time),
                "windows": seen.books.totals.windows,
                "quiet_seconds": round(quiet, 3),
                "searches_per_second": None if rate is None else round(rate, 3),
                "lag_seconds": None if plan.replayed else round(behind, 3),
                "lag_searches": int(plan.searches.sum()) - done if plan.replayed else None,
            }

    def _open(self, books: Books, day: Day, rules: Rules, start: int) -> Seen:
        diary = Diary((day.start, day.end), Sheet.of(books.engine))
        diary.accounts.now = start + 1
        self.seen = Seen(books, books.engine, diary, rules, start, start)
        return self.seen
