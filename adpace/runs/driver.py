"""The in-process driver: the engine, called in a loop."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace

from adpace.progress import Progress, silent
from pacer.accounting.summary import Aggregator, Observer, any_explains
from pacer.auction.searches import Searches
from pacer.engine import Engine
from pacer.tally import Tally
from producers.log.batch import to_searches
from producers.log.prefetch import prefetch
from producers.log.schedule import Schedule, Span
from producers.log.unknown_campaigns import UnknownCampaigns

_log = logging.getLogger("adpace.run")


def drive(
    engine: Engine,
    schedule: Schedule,
    observers: Sequence[Observer] = (),
    progress: Progress = silent,
    warn: bool = True,
    threads: int = 1,
) -> Aggregator:
    """Replay a log. With `warn`, campaigns that the engine does not know are named at the end."""
    aggregator, state, unknown = (
        Aggregator(engine),
        engine.start(),
        UnknownCampaigns(engine.campaigns),
    )
    for warning in engine.warnings() if warn else ():
        _log.warning("%s", warning)
    total = int(engine.plan.searches.sum())
    sequential = engine.settings.budget_check == "auction"
    explain = any_explains(observers)
    readers = [each.on_searches for each in observers if hasattr(each, "on_searches")]

    def spans() -> Iterator[tuple[Span, Searches]]:
        for span in schedule.spans():
            if warn:
                unknown.count(span.batch)
            yield span, to_searches(span.batch, engine.campaigns)

    def close(tally: Tally) -> None:
        nonlocal state
        if state.closed == 0:
            tally = replace(tally, rejected=schedule.log.rejected)
        state, closed = engine.close_window(state, tally)
        aggregator.add(closed)
        for observer in observers:
            observer(aggregator, closed, None if state.over else engine.rules(state))

    empty = Tally()
    with closing(prefetch(spans(), 2)) as coming:
        for span, searches in coming:
            for i, start in enumerate(span.starts.tolist()):
                while state.bounds[0] < start:
                    close(empty)
                window = searches.slice(span.edges[i], span.edges[i + 1])
                for read in readers:
                    read(engine, state, span.batch.slice(span.edges[i], len(window)), window)
                left = engine.budget_left(state) if sequential else None
                tally = engine.auction.run(window, engine.rules(state), left, threads, explain)
                close(replace(tally, duplicates=int(span.duplicates[i])))
            progress("Simulating", aggregator.totals.counters["searches"], total)
    while not state.over:
        close(empty)
    unknown.warn()
    return aggregator
