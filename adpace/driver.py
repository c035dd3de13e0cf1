"""The in-process driver: the engine, called in a loop."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace

from adpace.progress import Progress, silent
from pacer.books import Books, Observer
from pacer.engine import Engine
from pacer.searches import Searches
from pacer.tally import Tally
from producers.ahead import ahead
from producers.batch import to_searches
from producers.schedule import Schedule, Span
from producers.strangers import Strangers


def drive(
    engine: Engine,
    schedule: Schedule,
    observers: Sequence[Observer] = (),
    progress: Progress = silent,
    warn: bool = True,
    threads: int = 1,
) -> Books:
    """Replay a log. With `warn`, campaigns that the engine does not know are named at the end."""
    books, state, strangers = Books(engine), engine.start(), Strangers(engine.campaigns)
    total = int(engine.plan.searches.sum())
    sequential = engine.settings.budget_check == "auction"

    def spans() -> Iterator[tuple[Span, Searches]]:
        for span in schedule.spans():
            if warn:
                strangers.count(span.batch)
            yield span, to_searches(span.batch, engine.campaigns)

    def close(tally: Tally) -> None:
        nonlocal state
        if state.closed == 0:
            tally = replace(tally, rejected=schedule.log.rejected)
        state, closed = engine.close_window(state, tally)
        books.add(closed)
        for observer in observers:
            observer(books, closed, None if state.over else engine.rules(state))

    empty = Tally()
    with closing(ahead(spans(), 2)) as coming:
        for span, searches in coming:
            for i, start in enumerate(span.starts.tolist()):
                while state.bounds[0] < start:
                    close(empty)
                window = searches.slice(span.edges[i], span.edges[i + 1])
                left = engine.budget_left(state) if sequential else None
                tally = engine.auction.run(window, engine.rules(state), left, threads)
                close(replace(tally, duplicates=int(span.duplicates[i])))
            progress("Simulating", books.totals.counters["searches"], total)
    while not state.over:
        close(empty)
    strangers.warn()
    return books
