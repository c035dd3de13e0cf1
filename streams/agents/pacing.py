"""The pacing agent: it leads the loop, and its table holds the money. Each round:

1. Send a tick to each partition, and again while one is unanswered.
2. With every answer in, read the changes up to now. In steering mode, post the money events to
   the ledger, and write the new ones to its journal.
3. Close the window.
4. Store the step. Duals, budgets, cursors and the ledger all follow from it, so they move together.
5. Once that is acknowledged, publish the results and the rules.

A crash between any two repeats work, and can neither lose nor double it: a recovery publishes the
last step's results again, and only the first answer to a round counts.
"""

import asyncio
import logging
from contextlib import suppress
from dataclasses import replace
from typing import Any

from aiokafka.errors import KafkaError
from faust.exceptions import ProducerSendError

from pacer.model.tally import add_up
from producers.kafka.chunking import Reassembler, split
from producers.kafka.codec import Unreadable, decode, encode
from streams.agents.app import AgentApp, Run
from streams.changes.follower import ChangeFollower
from streams.input.dead_letters import dead_letter
from streams.kinds import steps
from streams.ledger.keeper import LedgerKeeper
from streams.ledger.posting import money_of, money_tally
from streams.records.migrations.version1 import needs_upgrade, upgrade_step
from streams.records.run import Answer, Position, Report, RunRecord, Source, Step
from streams.rules.publisher import RulePublisher
from streams.store import recovery
from streams.store.segments import Lost
from streams.store.setup import NEW_RUN
from streams.store.table import Store

_RESEND_SECONDS = 2.0
_STEPS_A_SNAPSHOT = 30
_CHANGES_A_SNAPSHOT = 500

_log = logging.getLogger("adpace.pacing")


class PacingAgent(AgentApp):
    def __init__(self, run: Run, changes: ChangeFollower) -> None:
        super().__init__(run, "pacing", "tallies")
        self._change_log, self._changes = run.change_log, changes
        self._store = Store(self, "state", base="position")
        self._reassembler = Reassembler(run.change_log.setup.partitions)
        self._leading: asyncio.Task[None] | None = None
        self._round, self._awaited = "", 0
        self._answers: dict[Source, Answer] = {}
        self._answered = asyncio.Event()
        self.consume(self._on_tally)
        self.on_assignment(self._on_assignment)

    async def _on_tally(self, message: Any) -> None:
        # One that cannot be read is an earlier release's, or not ours. Its tick is sent again.
        with suppress(Unreadable):
            if (whole := self._reassembler.add(message.value)) is not None:
                answer = decode(Answer, whole)
                if answer.round == self._round:
                    self._answers.setdefault(answer.source, answer)
                    if len(self._answers) == self._awaited:
                        self._answered.set()

    def _on_assignment(self, partitions: set[int]) -> None:
        if self._leading is not None:
            self._leading.cancel()
        self._leading = self.run.spawn(self._lead()) if partitions else None

    async def _lead(self) -> None:
        doubted = False
        while True:
            try:
                if await self._advance():
                    return
                doubted = False
            except (KafkaError, ProducerSendError) as error:
                _log.warning("cannot write to Kafka, and will try again: %r", error)
                await asyncio.sleep(1)
            except Lost:
                if doubted:  # Once may be a worker that was still storing steps.
                    raise
                doubted = True

    async def _advance(self) -> bool:
        """True at a replay's end, and False if another worker has stored a step first."""
        rules, ledger = RulePublisher(self), LedgerKeeper(self)
        stored, before, position, reports = await self._recover(ledger)
        number, begun, since_snapshot = stored.number, stored.begun, _STEPS_A_SNAPSHOT
        while True:
            if needs_upgrade(self._change_log, position):
                await self._publish(before, position, reports)
                shared = self.run.cluster, self.run.topology, self._change_log
                step = await asyncio.to_thread(upgrade_step, *shared, position)
                before, (position, reports) = position, await self._take(position, step)
                await self._load(ledger, position)
            else:
                asking = asyncio.create_task(self._ask(position))
                try:
                    await self._publish(before, position, reports)
                    await rules.publish(position)
                    if position.state.over:
                        return True
                    await self._tidy(ledger, position)
                    asked, answers = await asking
                finally:
                    asking.cancel()
                before = position
                step, position, reports = await self._close(ledger, asked, answers)
            # A whole position may be far larger than a step, so most rounds store only the step.
            records = {"position": encode(before)} if since_snapshot >= _STEPS_A_SNAPSHOT else {}
            since_snapshot = len(reports) + (0 if records else since_snapshot)
            records["step"] = encode(steps.sealed(step, position))
            if not await self._store.put(number, records):
                return False
            if not begun:
                await self.send("run", [(0, encode(RunRecord(begun=True)))])
            number, begun = number + 1, True

    async def _recover(
        self, ledger: LedgerKeeper
    ) -> tuple[recovery.Stored, Position, Position, list[Report]]:
        """What was stored, and the last step's start, end and results."""
        topology, setup = self.run.topology, self._change_log.setup
        stored = await recovery.read_stored(self._store, topology, setup)
        position = stored.position or steps.first_position(self._change_log)
        await self._changes.reach(position.changes)
        before, reports = position, list[Report]()
        for step in stored.steps:
            before, (position, reports) = position, await self._take(position, step)
            position = steps.with_ledger(self._change_log, position, step)
        if not setup.plan.replayed:
            recovery.check_reached(topology, stored, position.state.closed)
        await recovery.check_published(self._store, topology, before.state.closed)
        await self._load(ledger, position)
        return stored, before, position, reports

    async def _load(self, ledger: LedgerKeeper, position: Position) -> None:
        try:
            if position.ledger is not None:
                await ledger.load(position.ledger, self._change_log.timeline())
        except Lost as error:
            raise Lost(f"{error}. To go on could bill an event twice. {NEW_RUN}") from None

    async def _close(
        self, ledger: LedgerKeeper, position: Position, answers: list[Answer]
    ) -> tuple[Step, Position, list[Report]]:
        change_log, state = self._change_log, position.state
        if position.as_of is not None:
            quiet = (answer.quiet_until for answer in answers)
            await self._changes.catch_up(
                max(min(quiet, default=position.quiet_until), state.bounds[1])
            )
            await self._changes.reach(max((answer.changes for answer in answers), default=0))
        step = steps.step_from(position, answers, change_log.read)
        if (stored := position.ledger) is None:
            return step, *await self._take(position, step)
        timeline = change_log.timeline()
        posted, posting = await ledger.post(stored, timeline, money_of(answers), state.bounds[1])
        rules = change_log.engine(position.changes, position.as_of).rules(state)
        engine = await asyncio.to_thread(change_log.engine, step.changes, position.as_of)
        posting = replace(posting, campaigns=engine.campaigns.id[len(stored.campaigns) :].tolist())
        money = money_tally(answers, posted, state, engine.campaigns, rules)
        step = replace(step, tally=add_up([step.tally, money], spill=True), ledger=posting)
        after, reports = await self._take(position, step)
        step = replace(step, ledger=await ledger.close(posting, after.state.bounds[0]))
        return step, steps.with_ledger(change_log, after, step), reports

    async def _take(self, position: Position, step: Step) -> tuple[Position, list[Report]]:
        await self._changes.reach(step.changes)
        size = len(position.state.spent) + self._change_log.unsaved
        return await self.compute(size, steps.take, self._change_log, position, step)

    def _sources(self, position: Position) -> list[Source]:
        return steps.sources_of(self._change_log.setup, self.run.topology.searches, position)

    def _new_sources(self, position: Position) -> list[Source]:
        if sum(self.run.partitions) <= len(position.cursors):
            return []
        topics, known = (
            self._change_log.setup.topics(self.run.topology.searches),
            set(self._sources(position)),
        )
        counts = zip(topics, self.run.partitions, strict=True)
        sources = (Source(topic.name, at) for topic, count in counts for at in range(count))
        new = [source for source in sources if source not in known]
        _log.info("The run takes up %s.", ", ".join(map(str, new)))
        return new

    async def _ask(self, position: Position) -> tuple[Position, list[Answer]]:
        """The position comes back with any partitions that appeared while its window was open."""
        position = steps.with_sources(position, self._new_sources(position))
        sources = self._sources(position)
        ticks = [] if position.state.over else steps.ticks_for(self._change_log, position, sources)
        self._round, self._awaited, self._answers = steps.round_of(position), len(sources), {}
        self._answered.clear()
        while ticks and len(self._answers) < len(sources):
            waiting = [
                at for at, tick in enumerate(ticks) if set(tick.sources) - self._answers.keys()
            ]
            await self.send("ticks", ((at, encode(ticks[at])) for at in waiting))
            with suppress(TimeoutError):
                async with asyncio.timeout(_RESEND_SECONDS):
                    await self._answered.wait()
            if sum(self.run.partitions) > len(sources):
                return await self._ask(position)
        return position, [self._answers[source] for source in sources] if ticks else []

    async def _publish(self, before: Position, after: Position, reports: list[Report]) -> None:
        await self.send("windows", ((0, encode(report)) for report in reports))
        refused = [
            each
            for each in self._change_log.refused
            if before.changes <= each[0].offset < after.changes
        ]
        for _, reason in refused[:10]:
            _log.warning("a change was refused: %s", reason)
        if refused:
            await self.publish(
                "dead-letters", [dead_letter(it, "rejected", why) for it, why in refused]
            )

    async def _tidy(self, ledger: LedgerKeeper, position: Position) -> None:
        """Delete what no recovery can need any more, and spare the next one the old changes."""
        change_log = self._change_log
        if position.ledger is not None:
            await ledger.delete_final_days(position.ledger)
        if position.as_of is not None:
            change_log.forget(position.changes, position.state.bounds[0])
        if change_log.unsaved >= _CHANGES_A_SNAPSHOT and change_log.read == position.changes:
            snapshot = await asyncio.to_thread(encode, change_log.snapshot())
            pieces = enumerate(split(snapshot))
            await self.publish("campaigns", ((b"%d" % at, piece, ()) for at, piece in pieces))
