"""Takes a live run on from version 1, with its spend, duals, changes and ids.

Version 1 had no ledger, and put a change in force when it read it. Its stored steps are taken
again in that way. One more step, the upgrade, then makes the position one of today's. It is stored
like any other, so that all workers agree on it.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Protocol

import numpy as np

from pacer.engine.campaign_changes import carry_over
from pacer.engine.engine import Engine
from pacer.engine.state import ClosedWindow
from pacer.errors import InputError
from pacer.ledger.rows import LedgerRows
from pacer.ledger.state import LedgerState
from pacer.ledger.timeline import BEGINNING
from pacer.model.tally import CLICKS, SPEND, Tally
from pacer.units import CLICK
from producers.kafka import topics
from producers.kafka.chunking import Reassembler
from producers.kafka.cluster import Cluster
from producers.kafka.codec import decode
from streams.records.ledger import StoredLedger, spend_rows
from streams.records.run import Position, Report, Setup, Step, Upgrade

_SUMMED_AT_ONCE = 200


class Changes(Protocol):
    """What a migration needs of a ChangeLog."""

    def engine(self, changes: int, as_of: int | None = None) -> Engine: ...
    def last_edge(self, changes: int) -> int: ...


def as_begun(setup: Setup, first: Position) -> Position:
    """Return a run's first position as the release that began it had it."""
    return replace(first, as_of=None, ledger=None) if setup.version == 1 else first


def needs_upgrade(setup: Setup, position: Position) -> bool:
    return setup.version == 1 and not setup.plan.replayed and position.as_of is None


def upgrade_step(cluster: Cluster, topic: str, changes: Changes, position: Position) -> Step:
    """Return the upgrade. Every window before the position must be on `topic` by now."""
    engine, ledger = changes.engine(position.changes), None
    if engine.settings.has_ledger:
        billing, reassembler = _Billing(), Reassembler()
        with topics.reading(cluster, topic) as reader:
            messages = filter(None, (reassembler.add(each.value) for each in reader.records()))
            windows = (decode(Report, message).closed for message in messages)
            billing.add(closed for closed in windows if closed.number < position.state.closed)
        ledger = billing.ledger(position, engine)
    # The changes that were in force must stay so.
    as_of = max(position.state.bounds[0], changes.last_edge(position.changes))
    upgrade = Upgrade(as_of, ledger, engine.campaigns.id.tolist())
    return Step(Tally(), [], position.changes, position.quiet_until, upgrade=upgrade)


def upgraded(changes: Changes, position: Position, upgrade: Upgrade) -> Position:
    """Return the position that an upgrade leads to."""
    engine = changes.engine(position.changes, upgrade.as_of)
    state = carry_over(position.state, changes.engine(position.changes), engine)
    if upgrade.ledger is None:
        return replace(position, state=state, as_of=upgrade.as_of)
    # Version 1 kept no month's spend, which a change to a longer budget would need.
    rows, limits = upgrade.ledger.rows, engine.limits
    rows = rows.take(rows.day < state.day.start)
    period = limits.with_late(limits.opening(), state.day, rows.day, rows.campaign, rows.spend)
    ledger = StoredLedger(upgrade.ledger, upgrade.names)
    return replace(
        position, state=replace(state, period=period), as_of=upgrade.as_of, ledger=ledger
    )


def ledger_before(
    setup: Setup, position: Position | None, steps: list[Step], first: StoredLedger
) -> StoredLedger:
    """Return the ledger to which the stored steps' postings apply."""
    for step in steps:
        if step.upgrade is not None and step.upgrade.ledger is not None:
            return StoredLedger(step.upgrade.ledger, step.upgrade.names)
    if position is not None and position.ledger is not None:
        return position.ledger
    if setup.version == 1:
        raise InputError(
            "an earlier release stored this run. It has a ledger once a worker of this one has run"
        )
    return first


class _Billing:
    """Builds a ledger from the windows that Kafka still has. Version 1 kept only today's spend."""

    def __init__(self) -> None:
        self._parts: list[LedgerRows] = []
        self._next = 0
        self._whole_from: int | None = None
        """The first day of which no window is missing."""

    def add(self, windows: Iterable[ClosedWindow]) -> None:
        for closed in windows:
            if self._whole_from is None:
                edge = closed.day.end if closed.window else closed.day.start
                self._whole_from, self._next = edge if closed.number else BEGINNING, closed.number
            if closed.number != self._next:
                continue  # A recovery sent it again.
            wins, self._next = closed.tally.wins, closed.number + 1
            rows = spend_rows(closed.day.start, wins.campaign, closed.billed)
            over = (wins.counts[:, SPEND] - closed.billed).astype(float)
            self._parts.append(
                replace(rows, overdelivery=over, clicks=wins.counts[:, CLICKS] // CLICK)
            )
            if len(self._parts) > _SUMMED_AT_ONCE:
                self._parts = [LedgerRows.joined(self._parts).summed()]

    def ledger(self, position: Position, engine: Engine) -> LedgerState:
        """Return the ledger. A day that is partly known is final, as it could pass its budget."""
        state, today = position.state, position.state.day.start
        open_from = min(today if self._whole_from is None else self._whole_from, today)
        past = LedgerRows.joined(self._parts).summed()
        past = replace(past, spend=past.spend * (past.day != today)).take(past.day >= open_from)
        rows = LedgerRows.joined(
            [past, spend_rows(today, np.arange(len(state.spent)), state.spent)]
        )
        rows = rows.summed().with_money()
        rows = replace(rows, budget=engine.campaigns.budget_micros[rows.campaign])
        keys = np.unique(np.concatenate([cursor.charged for cursor in position.cursors]))
        first_day = int(rows.day.min(initial=today))
        return LedgerState(rows, rows, open_from=open_from, opening_keys=keys, first_day=first_day)
