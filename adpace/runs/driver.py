"""The in-process driver: the engine, called in a loop."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

from adpace.progress import Progress, silent
from pacer.auction.searches import Searches
from pacer.engine.engine import Engine
from pacer.engine.state import ClosedWindow
from pacer.model.tally import Tally
from pacer.reports.summary import Aggregator, Observer, any_explains
from producers.log.batch import to_searches
from producers.log.prefetch import prefetch
from producers.log.schedule import Schedule, Span
from producers.log.unknown_campaigns import UnknownCampaigns

_NO_TALLY = Tally()
_log = logging.getLogger("adpace.run")


class LogWindow(NamedTuple):
    """One that has searches."""

    searches: Searches
    span: Span
    number: int
    """In the span."""


class Replay:
    """One run of a log. Each call of `close` plays its next window, until the state is over."""

    def __init__(self, engine: Engine, schedule: Schedule, threads: int = 1) -> None:
        self.engine, self._schedule, self._threads = engine, schedule, threads
        self.aggregator, self.state = Aggregator(engine), engine.start()
        self._rehearsal = None
        if engine.settings.has_ad_server:
            from adpace.rehearsal.rehearsal import Rehearsal  # No other run needs the ledger.

            self._rehearsal = Rehearsal(engine)

    def spans(self) -> Iterator[tuple[Span, Searches]]:
        for span in self._schedule.spans():
            yield span, to_searches(span.batch, self.engine.campaigns)

    def windows(self, spans: Iterable[tuple[Span, Searches]]) -> Iterator[LogWindow | None]:
        """Every window, and None for an empty one. Close each before asking for the next."""
        for span, searches in spans:
            for i, start in enumerate(span.starts.tolist()):
                while self.state.bounds[0] < start:
                    yield None
                yield LogWindow(searches.slice(span.edges[i], span.edges[i + 1]), span, i)
        while not self.state.over:
            yield None

    def close(self, window: LogWindow | None, explain: bool = False) -> ClosedWindow:
        engine, state, searches = self.engine, self.state, window.searches if window else None
        tally, postings = _NO_TALLY, None
        if self._rehearsal is not None:
            tally, postings = self._rehearsal.play(state, searches, explain)
        elif searches is not None:
            left = engine.budget_left(state) if engine.settings.budget_check == "auction" else None
            tally = engine.auction.run(searches, engine.rules(state), left, self._threads, explain)
        if window and (duplicates := int(window.span.duplicates[window.number])):
            tally = replace(tally, duplicates=duplicates)
        if state.closed == 0:
            tally = replace(tally, rejected=self._schedule.log.rejected)
        self.state, closed = engine.close_window(state, tally, postings)
        self.aggregator.add(closed)
        return closed


def drive(
    engine: Engine,
    schedule: Schedule,
    observers: Sequence[Observer] = (),
    progress: Progress = silent,
    warn: bool = True,
    threads: int = 1,
) -> Aggregator:
    """Replay a log. With `warn`, campaigns that the engine does not know are named at the end."""
    replay, unknown = Replay(engine, schedule, threads), UnknownCampaigns(engine.campaigns)
    for warning in engine.warnings() if warn else ():
        _log.warning("%s", warning)
    aggregator, total = replay.aggregator, int(engine.plan.searches.sum())
    explain = any_explains(observers)
    readers = [each.on_searches for each in observers if hasattr(each, "on_searches")]

    def counted() -> Iterator[tuple[Span, Searches]]:
        for span, searches in replay.spans():
            if warn:
                unknown.count(span.batch)
            yield span, searches

    def reported(spans: Iterable[tuple[Span, Searches]]) -> Iterator[tuple[Span, Searches]]:
        for each in spans:
            yield each
            progress("Simulating", aggregator.totals.counters["searches"], total)

    with closing(prefetch(counted(), 2)) as coming:
        for window in replay.windows(reported(coming)):
            if window and readers:
                rows = window.span.batch.slice(
                    window.span.edges[window.number], len(window.searches)
                )
                for read in readers:
                    read(engine, replay.state, rows, window.searches)
            closed, state = replay.close(window, explain), replay.state
            for observer in observers:
                observer(aggregator, closed, None if state.over else engine.rules(state))
    unknown.warn()
    return aggregator
