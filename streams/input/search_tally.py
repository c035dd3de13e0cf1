"""Shadow mode: one partition's window of searches, auctioned."""

from dataclasses import replace

import numpy as np

from pacer.engine.engine import Engine
from pacer.model.rules import Rules
from pacer.model.tally import Tally
from pacer.units import SECOND, Array
from producers.log.batch import to_searches
from producers.log.join_rows import first_with_id
from producers.log.profile import count_rates
from producers.readers.settings import ReadSettings
from producers.shown.runs import rebuild_window
from streams.input.backlog import LiveWindow, Rows
from streams.input.left_out import LeftOut, by_time, too_far_ahead


def tally_searches(
    engine: Engine,
    rules: Rules,
    window: LiveWindow,
    left_out: LeftOut,
    options: ReadSettings,
    explain: bool,
) -> Tally:
    allowed = round(engine.settings.max_ahead_seconds * SECOND)
    left_out.rejected += too_far_ahead(window.ahead, allowed, "max_ahead_seconds")
    left_out.late += by_time(window.late, "its window had closed")
    if not (rows := window.rows):
        return Tally()
    batch = rebuild_window(rows.batch, engine.settings, options, engine.campaigns, engine.plan)
    rows, searches = replace(rows, batch=batch), to_searches(batch, engine.campaigns)
    faults = dict(engine.auction.unbiddable(searches))
    left_out.rejected += [(int(rows.offsets[row]), reason) for row, reason in faults.items()]
    good = rows.where(~np.isin(np.arange(len(rows)), list(faults)))
    kept = good.where(_first_of_each_id(good))
    if len(kept) < len(rows):
        searches = to_searches(kept.batch, engine.campaigns)
    rates = count_rates(kept.batch, np.zeros(len(kept), np.int64), 1)[0]
    tally = engine.auction.run(searches, rules, explain=explain)
    return replace(tally, duplicates=len(good) - len(kept), rates=rates)


def _first_of_each_id(rows: Rows) -> Array:
    """Return a mask that keeps one row of each id: the earliest, then the first written."""
    keep = np.ones(len(rows), bool)
    if len(rows) > 1:
        order = np.argsort(rows.ts, kind="stable")
        first = first_with_id(rows.batch["id"].take(order), np.array([0, len(rows)]))
        keep[order] = first == np.arange(len(rows))
    return keep
