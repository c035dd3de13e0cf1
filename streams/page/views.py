"""What the routes answer, worked out from a Monitor on the server's threads."""

import time
from collections.abc import Callable
from threading import Lock
from typing import Any, Generic, TypeVar

import numpy as np
import orjson

from pacer.calendar import to_iso
from pacer.units import MICROS, SECOND, Array
from streams.page import table
from streams.page.detail import VERDICTS, details
from streams.page.document import to_json
from streams.page.monitor import Monitor, Seen
from streams.page.sheet import Sheet
from streams.rule_records import rule_rows

FORMAT_VERSION = 1
_REST = 30
"""The headline takes the books' lock, so it waits this many times its cost before it does again."""
T = TypeVar("T")


class NotBegun(Exception):
    """There is no run to tell of yet."""


class _Kept(Generic[T]):
    """A result that readers share until the run has moved on, and `rest` times its cost is up."""

    def __init__(self, monitor: Monitor, make: Callable[[], T], rest: float = 0) -> None:
        self._monitor, self._make, self._rest = monitor, make, rest
        self._turn, self._version, self._until = Lock(), "", 0.0

    def __call__(self) -> T:
        with self._turn:
            version, seen = self._monitor.version, self._monitor.seen
            resting = time.monotonic() < self._until and not (seen and seen.over)
            if version != self._version and not resting:
                began = time.thread_time()
                self._result, self._version = self._make(), version
                # The first call may have had to compile, which says nothing of the next.
                cost = time.thread_time() - began if self._until else 0
                self._until = time.monotonic() + self._rest * cost
            return self._result


class Views:
    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor
        self.summary = _Kept(monitor, self._summary)
        self.rules = _Kept(monitor, self._rules)
        self.headline = _Kept(monitor, self._headline, _REST)
        self.standings = _Kept(monitor, self._standings)

    def overview(self) -> dict[str, Any]:
        """All of the page but its table."""
        monitor, baseline = self.monitor, self.monitor.baseline
        with monitor.lock:
            view: dict[str, Any] = {"version": monitor.version, "health": monitor.health()}
            if (seen := monitor.seen) is not None:
                diary, engine = seen.diary, seen.engine
                beside = baseline.drawn(diary.span[0]) if baseline else None
                limited = beside[0] if beside else table.limited_by_budget(diary.accounts)
                view["lines"], view["now"] = diary.lines(limited), seen.event_time // SECOND
                view["run"] = {
                    "pacers": [group.name for group in engine.groups],
                    "campaigns": len(engine.campaigns),
                    "limited": int(limited.sum()),
                    "timezone": engine.settings.timezone,
                    "span": [ts // SECOND for ts in diary.span],
                    "replayed": engine.plan.replayed,
                }
        if seen is None:
            return view
        # Read after the status, so that a finished run never shows figures from before its end.
        view["headline"], as_of = self.headline()
        if baseline and beside:
            view["baseline"] = {"lines": beside[1], "headline": baseline.headline(as_of)}
        return view

    def campaigns(self, query: table.Query) -> dict[str, Any]:
        return table.page_of(*self.standings(), query)

    def campaign(self, name: str) -> dict[str, Any] | None:
        sheet, figures = self.standings()
        if (number := sheet.number_of(name)) is None:
            return None
        rows = np.array([number])
        with self.monitor.lock:
            books, diary = self._seen().books, self._seen().diary
            times, (view,) = details(diary.accounts, rows)
        with books.lock:
            totals = books.by_campaign()
        view["verdicts"] = {key: totals[key][number] for key in VERDICTS if key in totals}
        view |= {"times": times, "columns": table.columns_of(sheet, figures, rows)}
        baseline = self.monitor.baseline
        if baseline is not None and (beside := baseline.diaries.get(diary.span[0])):
            times, (unpaced,) = details(beside.accounts, rows)
            view["baseline"] = {"times": times, "spend": unpaced["lines"]["spend"]}
        return view

    def _seen(self) -> Seen:
        if (seen := self.monitor.seen) is None:
            raise NotBegun
        return seen

    def _summary(self) -> bytes:
        books = self._seen().books
        with books.lock:
            summary = books.summary()
        options = orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE
        return orjson.dumps({"format_version": FORMAT_VERSION, **summary}, option=options)

    def _rules(self) -> bytes:
        with self.monitor.lock:
            seen = self._seen()
            campaigns, rules, start = seen.engine.campaigns, seen.rules, seen.rules_start
            refilled = start >= seen.diary.span[1]
            left = campaigns.budget_micros - (0 if refilled else seen.diary.accounts.spent_micros)
        rows = rule_rows(campaigns, rules, np.maximum(left, 0) / MICROS, start)
        by_id = dict(zip(campaigns.id, rows, strict=True))
        return to_json(
            {"format_version": FORMAT_VERSION, "window_start": to_iso(start), "campaigns": by_id}
        )

    def _headline(self) -> tuple[dict[str, Any], int]:
        """With the event time that it is for."""
        books = self._seen().books
        with books.lock:
            return books.headline(), self._seen().event_time

    def _standings(self) -> tuple[Sheet, dict[str, Array]]:
        with self.monitor.lock:
            seen = self._seen()
            accounts, rules = seen.diary.accounts, seen.rules.columns(len(seen.engine.campaigns))
            return accounts.sheet, table.standings(accounts, rules)
