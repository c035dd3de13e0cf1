"""The pacing agent's ledger: in memory, and in Kafka before any step that depends on it."""

import asyncio
import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pacer.engine.state import State
from pacer.ledger.ledger import Ledger, Posted
from pacer.ledger.money import MoneyEvents
from pacer.ledger.timeline import Timeline
from pacer.model.campaigns import RIVAL, Campaigns
from pacer.model.events import CLICK, Events
from pacer.model.rules import Rules
from pacer.model.tally import Tally
from pacer.units import SECOND, Ints
from producers.kafka.codec import decode, encode
from streams.context import Run
from streams.kafka.sending import Sender
from streams.records.ledger import LedgerStep, StoredLedger, no_names
from streams.store.segments import Name, Segments, names_in

_RELOADED_AT_ONCE = 100_000

_log = logging.getLogger("adpace.pacing")


class LedgerKeeper:
    def __init__(self, run: Run, sender: Sender) -> None:
        self._sender, self._settings = sender, run.change_log.settings
        self._journal = Segments(run.cluster, run.topology["journal"])
        self._final = Segments(run.cluster, run.topology["ledger"])
        self._ledger: Ledger | None = None
        self._rewritten: Ints | None = None
        """The journal's segments, if reloading it has moved events to other days."""

    async def load(self, stored: StoredLedger, timeline: Timeline) -> Ledger:
        """Rebuild the ledger from its journal."""
        self._ledger = None  # Two would take twice the memory.
        ledger = Ledger(self._settings, timeline, stored.state)
        listed = names_in(stored.journal if self._rewritten is None else self._rewritten)
        names, batch, size = [], list[tuple[Name, MoneyEvents]](), 0
        async for name, data in self._journal.read(listed):
            batch.append((name, decode(MoneyEvents, data)))
            if (size := size + len(batch[-1][1])) >= _RELOADED_AT_ONCE:
                names += await self._reload(ledger, batch)
                batch, size = [], 0
        names += await self._reload(ledger, batch)
        if set(names) != set(listed):
            self._rewritten = np.array(names, np.int64).reshape(-1, 2)
        if self._journal.damaged:  # Compaction would yet remove the good copies.
            again = [
                (day, data) async for (day, _), data in self._journal.read([*self._journal.damaged])
            ]
            await self._sender.publish("journal", self._journal.records_for(again)[1])
        self._ledger = ledger
        return ledger

    async def post(
        self, stored: StoredLedger, timeline: Timeline, events: MoneyEvents, window_end: int
    ) -> tuple[Posted, LedgerStep]:
        """Bill a round's money events, and write those that are new to the journal."""
        ledger = self._ledger
        if ledger is None or not await asyncio.to_thread(ledger.follow, timeline):
            _log.info("A change is stamped before money that is billed, so that is billed anew.")
            ledger = await self.load(stored, timeline)
        posted = await asyncio.to_thread(ledger.post, events, window_end)
        names = await self._write(posted.journal, posted.journal_days)
        rewritten, self._rewritten = self._rewritten, None
        names = names if rewritten is None else np.concatenate([rewritten, names])
        step = LedgerStep(
            posted.changed, posted.postings.unbilled, [], names, rewritten is not None
        )
        return posted, step

    async def close(self, step: LedgerStep, until: int) -> LedgerStep:
        """Write the days that are final by this time to Kafka, and add them to the step."""
        assert self._ledger is not None
        before = self._ledger.state.period
        final = await asyncio.to_thread(self._ledger.close, until)
        period = None if self._ledger.state.period is before else self._ledger.state.period
        days = np.unique(final.day).tolist()
        names, records = self._final.records_for(
            (day, encode(final.take(final.day == day))) for day in days
        )
        await self._sender.publish("ledger", records)
        return replace(step, closed_until=until, final=names, period=period)

    async def delete_final_days(self, stored: StoredLedger) -> None:
        """Delete the journal of final days. The step that made them final must be stored."""
        await self._sender.publish("journal", self._journal.deletions(stored.state.open_from))

    async def _reload(self, ledger: Ledger, batch: list[tuple[Name, MoneyEvents]]) -> list[Name]:
        """Put these segments back in the ledger, and return the names that they have now."""
        if not batch:
            return []
        events = MoneyEvents.joined([events for _, events in batch])
        kept_with = np.repeat([day for (day, _), _ in batch], [len(own) for _, own in batch])
        days = await asyncio.to_thread(ledger.reload, events, kept_with)
        if (days == kept_with).all():
            return [name for name, _ in batch]
        return names_in(await self._write(events, days))

    async def _write(self, events: MoneyEvents, days: Ints) -> Ints:
        if not len(events):
            return no_names()

        def by_day() -> Iterator[tuple[int, bytes]]:
            for day in np.unique(days).tolist():
                yield day, encode(events.take(np.flatnonzero(days == day)))

        names, records = await asyncio.to_thread(self._journal.records_for, by_day())
        await self._sender.publish("journal", records)
        return names


def money_tally(
    events: Events,
    money: MoneyEvents,
    posted: Posted,
    state: State,
    campaigns: Campaigns,
    rules: Rules,
) -> Tally:
    """Tally the new events. Another day's clicks count, but its money must not move the duals."""
    today = posted.day == state.day.start
    price, value = np.where(today, events.price, 0), np.where(today, events.value, 0)
    campaign = np.where(posted.counted, events.campaign, RIVAL)
    events = replace(events, campaign=campaign, price=price, value=value)
    tally = events.tally(campaigns, rules)
    clicked = money.second[posted.counted & (events.kind == CLICK)] * SECOND
    late = np.maximum(-((clicked - state.bounds[0]) // state.day.window_length), 0)
    return replace(tally, duplicates=posted.repeats, windows_late=int(late.sum()))
