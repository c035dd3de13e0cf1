"""A steering run: it bills an ad server's events in a ledger, and publishes rules for it."""

import asyncio
from dataclasses import replace

from pacer.engine.engine import Engine
from pacer.engine.state import State
from pacer.ledger.money import MoneyEvents
from pacer.ledger.rows import LedgerRows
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
from streams.ledger.keeper import LedgerKeeper, money_tally
from streams.ledger.opening import first_ledger
from streams.records.run import Answer, Position, Source
from streams.rules.publisher import RuleRecords
from streams.store.segments import Lost
from streams.store.setup import NEW_RUN


class Steering(Live):
    def __init__(self, run: Run, sender: Sender) -> None:
        super().__init__(run, sender)
        self._keeper, self._rules = LedgerKeeper(run, sender), RuleRecords()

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

    async def close(self, position: Position, answers: list[Answer]) -> Closed:
        """Post the money to the ledger, close the window with what was new, and settle old days."""
        change_log, state, stored = self.run.change_log, position.state, position.ledger
        assert stored is not None
        step = await self.step_from(position, answers)
        timeline, read = await self.run.timeline()
        step = replace(step, changes=max(step.changes, read))
        money = MoneyEvents.joined([answer.money for answer in answers])
        posted, posting = await self._keeper.post(stored, timeline, money, state.bounds[1])

        rules = change_log.engine(position.changes, position.as_of).rules(state)
        engine = await asyncio.to_thread(change_log.engine, step.changes, position.as_of)
        posting = replace(posting, campaigns=engine.campaigns.id[len(stored.campaigns) :].tolist())
        events = Events.joined([answer.details for answer in answers])
        new = money_tally(events, money, posted, state, engine.campaigns, rules)
        step = replace(step, tally=add_up([step.tally, new], spill=True), ledger=posting)
        after, reports = await self.take(position, step)

        step = replace(step, ledger=await self._keeper.close(posting, after.state.bounds[0]))
        return step, steps.with_ledger(change_log, after, step), reports

    async def publish(self, position: Position) -> None:
        """Send the rules, and delete the journal of days that are final."""
        assert position.ledger is not None
        engine = self.run.change_log.engine(position.changes, position.as_of)
        await self._send_rules(engine, position.state)
        await self._keeper.delete_final_days(position.ledger)

    async def _send_rules(self, engine: Engine, state: State) -> None:
        """Send the rules that obey the halts, and again if a halt came meanwhile."""
        self._rules.obey(await self.run.halts.latest())
        while True:
            pairs = await compute(len(engine.campaigns), self._rules.of, engine, state)
            await self.sender.publish("rules", ((key, value, ()) for key, value in pairs))
            if not self._rules.obey(await self.run.halts.latest()):
                return
