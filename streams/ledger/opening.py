"""What a ledger opens with: a sheet's `spent_today`, or what version 1 of a run had billed."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pacer.engine.engine import Engine
from pacer.engine.state import ClosedWindow
from pacer.ledger.rows import LedgerRows
from pacer.ledger.state import LedgerState
from pacer.ledger.timeline import BEGINNING
from pacer.model.campaigns import Campaigns
from pacer.model.tally import CLICKS, SPEND
from pacer.units import CLICK, Array, Ints, to_micros
from streams.changes.messages import rows_from
from streams.changes.settings import stored_settings
from streams.records.ledger import StoredLedger
from streams.records.run import Position, Setup

_SUMMED_AT_ONCE = 200


def first_ledger(setup: Setup) -> StoredLedger | None:
    settings = stored_settings(setup.settings)
    if settings.mode != "steering" or setup.version == 1:
        return None
    assert setup.start is not None
    rows = rows_from(setup.campaigns)
    day = settings.calendar.day_of(setup.start if setup.since is None else setup.since).start
    campaigns = Campaigns.of(rows, settings)
    opening = _rows(day, np.arange(len(rows)), to_micros(campaigns.spent_today))
    opening = replace(opening, budget=campaigns.budget_micros).with_money()
    return StoredLedger(LedgerState(opening=opening, first_day=day), campaigns.id.tolist())


class Version1Billing:
    """Version 1 kept only today's spend. The rest comes from its windows, while Kafka has them."""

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
            rows = _rows(closed.day.start, wins.campaign, closed.billed)
            over = (wins.counts[:, SPEND] - closed.billed).astype(float)
            self._parts.append(
                replace(rows, overdelivery=over, clicks=wins.counts[:, CLICKS] // CLICK)
            )
            if len(self._parts) > _SUMMED_AT_ONCE:
                self._parts = [LedgerRows.joined(self._parts).summed()]

    def ledger(self, position: Position, engine: Engine) -> LedgerState:
        """Money for a day that is only partly known is not billed, as it could pass the budget."""
        state, today = position.state, position.state.day.start
        open_from = min(today if self._whole_from is None else self._whole_from, today)
        past = LedgerRows.joined(self._parts).summed()
        past = replace(past, spend=past.spend * (past.day != today)).take(past.day >= open_from)
        rows = LedgerRows.joined([past, _rows(today, np.arange(len(state.spent)), state.spent)])
        rows = rows.summed().with_money()
        rows = replace(rows, budget=engine.campaigns.budget_micros[rows.campaign])
        keys = np.unique(np.concatenate([cursor.charged for cursor in position.cursors]))
        first_day = int(rows.day.min(initial=today))
        return LedgerState(rows, rows, open_from=open_from, opening_keys=keys, first_day=first_day)


def _rows(day: int, campaign: Array, spend: Ints) -> LedgerRows:
    zeros, none = np.zeros(len(spend), np.int64), np.zeros(len(spend))
    return LedgerRows(zeros + day, campaign.astype(np.int32), zeros, spend, none, none, zeros)
