"""Makes a position of what is left of a damaged run. It has no Kafka."""

from collections.abc import Iterable
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from pacer.budgets.limits import Limits, Period
from pacer.engine.engine import Engine
from pacer.engine.postings import Postings
from pacer.errors import RunError
from pacer.ledger.ledger import Ledger
from pacer.ledger.money import MoneyEvents
from pacer.ledger.rows import LedgerRows
from pacer.model.calendar import Day
from pacer.units import MICROS, SECOND
from producers.kafka.codec import decode
from producers.readers.settings import MONEY_DIGITS
from streams.changes.change_log import ChangeLog
from streams.changes.messages import change_message
from streams.ledger.opening import first_ledger
from streams.records.ledger import StoredLedger
from streams.records.run import Position


def stand_in_for_changes(change_log: ChangeLog, ledger: StoredLedger) -> None:
    """Enter the campaigns and the budgets that the ledger shows, where their changes are lost."""
    unit = 10 ** MONEY_DIGITS[change_log.input.sheet_money_unit] / change_log.settings.budget_scale

    def enter(number: int, budget: int, stamp: int) -> None:
        cells = {"campaign": ledger.campaigns[number], "budget": budget * unit / MICROS}
        place = {"offset": change_log.read, "timestamp": stamp // 1000 - 1, "headers": []}
        change_log.add(SimpleNamespace(value=change_message(cells), **place))

    for number in range(len(change_log.latest.rows), len(ledger.campaigns)):
        enter(number, 0, 7 * 86_400 * SECOND)
    rows = ledger.state.rows
    for cells in zip(rows.campaign.tolist(), rows.budget.tolist(), rows.day.tolist(), strict=True):
        enter(*cells)


def fresh_position(change_log: ChangeLog, reached: int, final: LedgerRows) -> Position:
    """Return a position with new duals and the final days' spend, in the window at `reached`.

    A run with no ledger knows its spend only from its state, so it runs that day again.
    """
    settings, calendar = change_log.settings, change_log.settings.calendar
    if not settings.has_ledger:
        reached = max(calendar.day_of(reached).start, change_log.setup.since or 0)
    elif len(final):
        settled = calendar.day_of(int(final.day[-1])).end
        reached = max(reached, settled + round(settings.settle_hours * 3600 * SECOND))
    engine = change_log.engine(change_log.read, reached)
    state = engine.start(reached)
    position = Position(state, [], change_log.read, state.bounds[0], reached)
    if not settings.has_ledger:
        return position
    held = first_ledger(change_log.setup).state
    held = replace(held, rows=LedgerRows(), period=None).closed(state.bounds[0], settings)[0]
    began = calendar.day_of(held.first_day)
    if held.open_from > began.start:
        open_day = calendar.day_of(held.open_from)
        held = replace(held, period=_period(engine.limits, began, open_day, final))
    state = replace(state, period=_period(engine.limits, began, state.day, final))
    return replace(position, state=state, ledger=StoredLedger(held, engine.campaigns.id.tolist()))


def billed_again(
    change_log: ChangeLog, position: Position, journal: Iterable[tuple[int, bytes]]
) -> Position:
    """Return the position with the open days as this journal has them."""
    assert position.ledger is not None
    engine, state = change_log.engine(position.changes, position.as_of), position.state
    ledger = Ledger(change_log.settings, change_log.timeline(), position.ledger.state)
    for day, data in journal:
        events = decode(MoneyEvents, data)
        if events.campaign.max(initial=0) >= len(engine.campaigns):
            raise RunError(
                "the journal has money of campaigns that neither `changes` nor `state` names any "
                "more. Restore an earlier savepoint"
            )
        ledger.reload(events, np.full(len(events), day))
    postings = ledger.post(MoneyEvents(), state.bounds[1]).postings
    stored = replace(position.ledger, state=ledger.state)
    return replace(_with_postings(engine, position, postings), ledger=stored)


def _with_postings(engine: Engine, position: Position, postings: Postings) -> Position:
    state, today = engine.open_with(position.state, postings), position.state.day
    late = postings.take(postings.day < today.start)
    if state.period is not None:
        period = engine.limits.with_late(state.period, today, late.day, late.campaign, late.spend)
        state = replace(state, period=period)
    waiting = (state.waiting or Postings()) + postings.take(postings.day > today.start)
    state = replace(state, waiting=waiting or None)
    return replace(position, state=engine.repaced(state, np.ones(len(state.spent), bool)))


def _period(limits: Limits, began: Day, day: Day, rows: LedgerRows) -> Period:
    opening = limits.opening()
    period = limits.next_day(opening, np.zeros_like(opening.total), began, day)
    return limits.with_late(period, day, rows.day, rows.campaign, rows.spend)
