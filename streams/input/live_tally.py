"""One partition's window of a live topic, tallied. Every record ends up under exactly one count."""

from dataclasses import replace
from functools import partial

import numpy as np

from pacer.accounting.events import SEARCH
from pacer.calendar import to_iso
from pacer.campaigns import RIVAL
from pacer.engine import Engine
from pacer.rules import Rules
from pacer.tally import Tally
from pacer.units import Ints
from producers.log.batch import text_keys, to_searches
from producers.log.join_rows import first_with_id
from producers.log.profile import count_rates
from producers.messages.events import decode_events, to_events
from producers.messages.searches import decode_messages
from streams.input.backlog import Decode, Fault, Rows, Window, join
from streams.input.dead_letters import DeadLetter, dead_letter
from streams.state.change_log import ChangeLog
from streams.state.records import Cursor

_REMEMBERED = 10_000


def decoder_for(change_log: ChangeLog) -> Decode:
    decode = decode_events if change_log.settings.mode == "steering" else decode_messages
    return partial(decode, options=change_log.input, timezone=change_log.settings.timezone)


def tally_window(
    engine: Engine, rules: Rules, window: Window
) -> tuple[Tally, Cursor, list[DeadLetter]]:
    rows, late, rejected, cursor = window.rows, window.late, list(window.rejected), window.cursor
    tally = Tally()
    if engine.settings.mode == "steering":
        if late:
            charged = to_events(late.batch, engine.campaigns).chargeable(engine.campaigns)
            rows, late = join([*filter(None, [rows, late.where(charged)])]), late.where(~charged)
        if rows:
            tally, keys = _tally_events(engine, rules, rows, cursor.charged, rejected)
            cursor = replace(cursor, charged=np.append(cursor.charged, keys)[-_REMEMBERED:])
    elif rows:
        tally = _tally_searches(engine, rules, rows, rejected)

    letters = [dead_letter(record, "rejected", reason) for record, reason in rejected]
    for record, ts in zip(late.records, late.ts.tolist(), strict=True) if late else ():
        letters.append(dead_letter(record, "late", f"ts is {to_iso(ts)}: its window had closed"))
    return replace(tally, late=len(late or ()), rejected=len(rejected)), cursor, letters


def _tally_searches(engine: Engine, rules: Rules, rows: Rows, rejected: list[Fault]) -> Tally:
    searches = to_searches(rows.batch, engine.campaigns)
    faults = dict(engine.auction.unbiddable(searches))
    rejected += [(rows.records[row], reason) for row, reason in faults.items()]
    good = rows.where(~np.isin(np.arange(len(rows)), list(faults)))
    kept = _once(good)
    if kept is not rows:
        searches = to_searches(kept.batch, engine.campaigns)
    rates = count_rates(kept.batch, np.zeros(len(kept), np.int64), 1)[0]
    tally = engine.auction.run(searches, rules)
    return replace(tally, duplicates=len(good) - len(kept), rates=rates)


def _tally_events(
    engine: Engine, rules: Rules, rows: Rows, charged: Ints, rejected: list[Fault]
) -> tuple[Tally, Ints]:
    events = to_events(rows.batch, engine.campaigns)
    unknown = (events.campaign == RIVAL) & (events.kind != SEARCH)
    for row in np.flatnonzero(unknown).tolist():
        name = rows.batch["campaign"][row].as_py()
        rejected.append((rows.records[row], f"the run has no campaign {name!r}"))
    good = rows.where(~unknown)
    kept = _once(good.where(~np.isin(text_keys(good.batch["id"]), charged)))
    events = to_events(kept.batch, engine.campaigns)
    tally = replace(events.tally(engine.campaigns, rules), duplicates=len(good) - len(kept))
    return tally, text_keys(kept.batch["id"])[events.chargeable(engine.campaigns)]


def _once(rows: Rows) -> Rows:
    """Of rows with one id: the earliest, then the first written."""
    if len(rows) < 2:
        return rows
    order = np.argsort(rows.ts, kind="stable")
    first = first_with_id(rows.batch["id"].take(order), np.array([0, len(rows)]))
    keep = np.empty(len(rows), bool)
    keep[order] = first == np.arange(len(rows))
    return rows.where(keep)
