"""A steering run: it bills an ad server's events in a ledger, and publishes rules for it."""

import asyncio
import time
from dataclasses import replace

from pacer.ledger.ledger import Posted
from pacer.ledger.money import MoneyEvents
from pacer.ledger.rows import LedgerRows
from pacer.ledger.timeline import Timeline
from pacer.model.events import Events
from pacer.model.tally import add_up
from streams.changes.change_log import ChangeLog
from streams.context import Run
from streams.input.feed import Feed
from streams.input.live_feed import EventFeed
from streams.kafka.sending import Sender, compute
from streams.kinds import steps
from streams.kinds.kind import Closed
from streams.kinds.live import Live
from streams.kinds.open_window import OpenWindow
from streams.ledger.keeper import LedgerKeeper, money_tally
from streams.ledger.opening import first_ledger
from streams.records.run import Answer, Position, Source, Unread
from streams.rules.holding_back import held_back
from streams.rules.publisher import RuleRecords
from streams.store.segments import Lost
from streams.store.setup import NEW_RUN


class Steering(Live):
    def __init__(self, run: Run, sender: Sender) -> None:
        super().__init__(run, sender)
        self._keeper, self._rules = LedgerKeeper(run, sender), RuleRecords()
        self._open = OpenWindow()
        self._timeline: Timeline | None = None
        """The one that the ledger has last billed by."""
        self._unread: dict[Source, Unread] = {}
        self._published: tuple[int, int | None] | None = None
        """The version of the changes in the rules that were sent, or None if new ones are due."""

    @classmethod
    def first_position(cls, change_log: ChangeLog) -> Position:
        first, ledger = super().first_position(change_log), first_ledger(change_log.setup)
        state = first.state
        if len(opening := ledger.state.opening) and not change_log.setup.restored:
            state = change_log.engine(0).open_with(state, LedgerRows().postings_to(opening))
        return replace(first, state=state, ledger=ledger)

    def feed(self, source: Source) -> Feed:
        return EventFeed(self.run, source, self.decoders[source.topic])

    async def resume(self, position: Position) -> None:
        assert position.ledger is not None
        try:
            timeline = await asyncio.to_thread(self.run.change_log.timeline)
            await self._keeper.load(position.ledger, timeline)
        except Lost as error:
            raise Lost(f"{error}. To go on could bill an event twice. {NEW_RUN}") from None

    async def take_part(self, position: Position, part: Answer) -> None:
        await super().take_part(position, part)
        await self.run.changes.reach(part.changes)
        await self._post(position, [part])

    async def close(self, position: Position, answers: list[Answer]) -> Closed:
        """Post the money to the ledger, close the window with what was new, and settle old days."""
        change_log, stored = self.run.change_log, position.ledger
        assert stored is not None
        step = await self.step_from(position, answers)
        changes = max(step.changes, await self._post(position, answers))
        window, self._open = self._open, OpenWindow()
        assert window.posting is not None

        ids = (await asyncio.to_thread(change_log.engine, changes, position.as_of)).campaigns.id
        posting = replace(window.posting, campaigns=ids[len(stored.campaigns) :].tolist())
        step = replace(
            step,
            changes=changes,
            tally=add_up([step.tally, window.tally], spill=True),
            ledger=posting,
            lowered=window.most_lowered(ids),
        )
        step, after, reports = await self.take_new(position, step)

        step = replace(step, ledger=await self._keeper.close(posting, after.state.bounds[0]))
        return step, steps.with_ledger(change_log, after, step), reports

    async def publish(self, position: Position) -> None:
        """Send the rules, and delete the journal of days that are final."""
        assert position.ledger is not None
        self._published = None
        await self.publish_early(position)
        await self._keeper.delete_final_days(position.ledger)

    async def publish_early(self, position: Position) -> None:
        """Send the rules again, if there is a new part, halt or change in force."""
        change_log, state = self.run.change_log, position.state
        # A position can be ahead of the clock, and what it has in force stays so.
        latest = change_log.read, max(time.time_ns() // 1000, position.as_of or 0)
        version = change_log.version(*latest)
        if not self._rules.obey(await self.run.halts.latest()) and version == self._published:
            return
        engine = later = change_log.engine(position.changes, position.as_of)
        if version != change_log.version(position.changes, position.as_of):
            later = await asyncio.to_thread(change_log.engine, *latest)
        billed = self._open.posting.changed if self._open.posting else LedgerRows()

        def records() -> list[tuple[bytes, bytes]]:
            allowed = held_back(engine, later, state, billed, self._unread.values())
            return self._rules.of(engine, state, allowed)

        while True:
            pairs = await compute(len(engine.campaigns), records)
            await self.sender.publish("rules", ((key, value, ()) for key, value in pairs))
            if not self._rules.obey(await self.run.halts.latest()):  # One may have come meanwhile.
                break
        self._published = version

    async def _post(self, position: Position, answers: list[Answer]) -> int:
        """Bill these answers' money in the open window. Return how far the changes were read."""
        change_log, state, window = self.run.change_log, position.state, self._open
        timeline, read = await self.run.timeline()

        async def post(money: MoneyEvents) -> Posted:
            stored = window.ledger(position)
            posted, posting = await self._keeper.post(stored, timeline, money, state.bounds[1])
            window.add(posting)
            return posted

        if timeline is not self._timeline:  # Alone, since a refund lowers what is billed too.
            window.note_lowered((await post(MoneyEvents())).postings)
            self._timeline = timeline
        posted = await post(money := MoneyEvents.joined([answer.money for answer in answers]))
        rules = change_log.engine(position.changes, position.as_of).rules(state)
        engine = await asyncio.to_thread(change_log.engine, read, position.as_of)
        events = Events.joined([answer.details for answer in answers])
        new = money_tally(events, money, posted, state, engine.campaigns, rules)
        window.tally = add_up([window.tally, new], spill=True)
        self._unread |= {answer.source: answer.unread for answer in answers}
        self._published = None
        return read
