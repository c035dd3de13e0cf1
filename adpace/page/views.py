"""What the routes answer, worked out from a Monitor on the server's threads."""

import time
from collections.abc import Callable
from threading import Lock
from typing import Any, Generic, TypeVar

import numpy as np
import orjson

from adpace.page.data import table
from adpace.page.data.campaign_charts import VERDICTS, campaign_charts, explanation_view
from adpace.page.data.campaign_info import CampaignInfo
from adpace.page.data.history import History
from adpace.page.document import to_json
from adpace.page.monitor import Monitor, RunView
from adpace.results.explanation import explanation_table
from pacer.model.calendar import to_iso
from pacer.units import MICROS, SECOND, Array, to_micros
from streams.rules.rows import rule_rows, rules_due

FORMAT_VERSION = 1
_REST = 30
"""The headline takes the aggregator's lock, so it rests this many times its cost between reads."""
T = TypeVar("T")


class NotBegun(Exception):
    """There is no run to tell of yet."""


class _Cached(Generic[T]):
    """A result that readers share until the run has moved on, and `rest` times its cost is up."""

    def __init__(self, monitor: Monitor, make: Callable[[], T], rest: float = 0) -> None:
        self._monitor, self._make, self._rest = monitor, make, rest
        self._turn, self._version, self._until = Lock(), "", 0.0
        self._partial = False
        """Whether the result is from while the sink caught up. It gets no rest once that ends."""

    def __call__(self) -> T:
        with self._turn:
            version, run = self._monitor.version, self._monitor.run
            partial = self._monitor.catching_up
            ended = (run and run.over) or (self._partial and not partial)
            resting = time.monotonic() < self._until and not ended
            if version != self._version and not resting:
                began = time.thread_time()
                self._result, self._version, self._partial = self._make(), version, partial
                # The first call may have had to compile, which says nothing of the next.
                cost = time.thread_time() - began if self._until else 0
                self._until = time.monotonic() + self._rest * cost
            return self._result


class Views:
    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor
        self.summary = _Cached(monitor, self._summary)
        self.rules = _Cached(monitor, self._rules)
        self.headline = _Cached(monitor, self._headline, _REST)
        self.standings = _Cached(monitor, self._standings)

    def overview(self, day: int | None = None) -> dict[str, Any]:
        """Return all of the page but its table. `day` is a past day's start, in seconds."""
        monitor, baseline = self.monitor, self.monitor.baseline
        with monitor.lock:
            view: dict[str, Any] = {"version": monitor.version, "health": monitor.health()}
            if (run := monitor.run) is not None:
                history, engine = self._past(day) or run.history, run.engine
                totals = history.campaign_totals
                beside = baseline.drawn(history.span[0]) if baseline else None
                limited = beside[0] if beside else table.limited_by_budget(totals)
                view["lines"], view["now"] = history.lines(limited), totals.now // SECOND
                view["event_time"], view["day"] = run.event_time // SECOND, history.totals()
                view["days"] = [
                    ts // SECOND for ts in (*monitor.past.starts(), run.history.span[0])
                ]
                view["run"] = {
                    "pacers": totals.info.pacers,
                    "campaigns": len(totals.info),
                    "limited": int(limited.sum()),
                    "timezone": engine.settings.timezone,
                    "span": [ts // SECOND for ts in history.span],
                    "replayed": engine.plan.replayed,
                    "market": monitor.market,
                }
        if run is None:
            return view
        # Read after the status, so that a finished run never shows figures from before its end.
        view["headline"], as_of, _ = self.headline()
        if baseline and beside:
            view["baseline"] = {"lines": beside[1], "headline": baseline.headline(as_of)}
        return view

    def campaigns(self, query: table.Query, day: int | None = None) -> dict[str, Any]:
        with self.monitor.lock:
            past = self._past(day)
            standings = past and (past.campaign_totals.info, table.standings(past.campaign_totals))
        return table.page_of(*(standings or self.standings()), query)

    def campaign(self, name: str, day: int | None = None) -> dict[str, Any] | None:
        with self.monitor.lock:
            aggregator, past = self._run().aggregator, self._past(day)
            history = past or self._run().history
            info = history.campaign_totals.info
            if (number := info.number_of(name)) is None:
                return None
            rows = np.array([number])
            figures = table.standings(past.campaign_totals) if past else self._standings()[1]
            times, (view,) = campaign_charts(history.campaign_totals, rows)
        with aggregator.lock:
            totals, days = aggregator.by_campaign(), aggregator.totals.days
            if (explained := explanation_table(aggregator, rows)) is not None:
                view["explanation"] = explanation_view(explained.to_pylist()[0], days)
        view["verdicts"] = {key: totals[key][number] for key in VERDICTS if key in totals}
        view |= {"times": times, "columns": table.columns_of(info, figures, rows)}
        baseline = self.monitor.baseline
        if baseline is not None and (beside := baseline.histories.get(history.span[0])):
            times, (unpaced,) = campaign_charts(beside.campaign_totals, rows)
            view["baseline"] = {"times": times, "spend": unpaced["lines"]["spend"]}
        return view

    def _past(self, day: int | None) -> History | None:
        """Return a past day, or None for the current one and for one no longer kept."""
        return None if day is None else self.monitor.past.get(day * SECOND)

    def _run(self) -> RunView:
        if (run := self.monitor.run) is None:
            raise NotBegun
        return run

    def _summary(self) -> bytes:
        aggregator = self._run().aggregator
        with aggregator.lock:
            summary = aggregator.summary()
        options = orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE
        return orjson.dumps({"format_version": FORMAT_VERSION, **summary}, option=options)

    def _rules(self) -> bytes:
        with self.monitor.lock:
            run = self._run()
            campaigns, rules, start = run.engine.campaigns, run.rules, run.rules_start
            spent, day = run.history.campaign_totals.spent_micros, run.history.span[0]
            if start >= run.history.span[1]:
                spent, day = np.zeros_like(spent), run.engine.calendar.day_of(start).start
            ahead = self.monitor.ahead
            spent = run.engine.limits.groups.sums(ahead.take(ahead.day == day).added_to(spent))
            if (budget := self.monitor.day_budget) is None:
                budget = np.nan_to_num(run.history.campaign_totals.day_budget())
            left = to_micros(budget) - spent
            due = rules_due(run.engine.settings, start)
        rows = rule_rows(campaigns, rules, np.maximum(left, 0) / MICROS, start, due=due)
        by_id = dict(zip(campaigns.id, self.monitor.halts.applied(rows), strict=True))
        return to_json(
            {"format_version": FORMAT_VERSION, "window_start": to_iso(start), "campaigns": by_id}
        )

    def _headline(self) -> tuple[dict[str, Any], int, dict[str, float]]:
        """Return the headline, its event time, and what was taken back from its figures."""
        aggregator = self._run().aggregator
        with aggregator.lock:
            return aggregator.headline(), self._run().event_time, aggregator.taken_back()

    def _standings(self) -> tuple[CampaignInfo, dict[str, Array]]:
        with self.monitor.lock:
            run = self._run()
            campaign_totals, rules = (
                run.history.campaign_totals,
                run.rules.columns(len(run.engine.campaigns)),
            )
            return campaign_totals.info, table.standings(campaign_totals, rules)
