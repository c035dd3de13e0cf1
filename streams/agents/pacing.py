"""The pacing agent: it leads the loop, and its table holds the money. Each round:

1. Send a tick to each partition, and again while one is unanswered.
2. Meanwhile publish what the last step led to: the results, and any rules. Take the parts of
   any backlog as they come. They are stored only with the window, so a crash reads them again.
3. With every answer in, bill and close the window, as the kind of run does that.
4. Store the step. Duals, budgets, cursors and the ledger all follow from it, so they move together.

A crash between any two repeats work, and can neither lose nor double it: a recovery publishes the
last step's results again, and only the first answer to a round counts.
"""

import asyncio
import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from producers.kafka.chunking import Reassembler, split
from producers.kafka.codec import Unreadable, decode, encode
from streams.agents.app import WRITE_ERRORS, AgentApp
from streams.agents.rounds import Round
from streams.context import Run
from streams.input.dead_letters import dead_letter
from streams.kinds import steps
from streams.kinds.kind import Kind
from streams.records.migrations import positions as migrations
from streams.records.run import Answer, Position, Report, RunRecord, Source, Step
from streams.store import recovery
from streams.store.segments import Lost

_RESEND_SECONDS = 2.0
_STEPS_A_SNAPSHOT = 30

_log = logging.getLogger("adpace.pacing")


@dataclass
class _Progress:
    """The last step that is stored: where it began and ended, and its results."""

    before: Position
    position: Position
    reports: list[Report]
    number: int
    """Of the next step."""
    begun: bool
    """Whether the `run` topic says that a step is stored."""
    since_snapshot: int = _STEPS_A_SNAPSHOT


class PacingAgent(AgentApp):
    def __init__(self, run: Run, kind: type[Kind]) -> None:
        super().__init__(run, "pacing", "tallies")
        self._change_log, self._kind = run.change_log, kind
        self._store = self.store("state", base="position")
        self._reassembler = Reassembler(run.change_log.setup.partitions)
        self._leading: asyncio.Task[None] | None = None
        self._round = Round("", [], [])
        self.consume(self._on_tally)
        self.on_assignment(self._on_assignment)

    async def _on_tally(self, message: Any) -> None:
        # One that cannot be read is in another format, or not ours. Its tick is sent again.
        with suppress(Unreadable):
            if (whole := self._reassembler.add(message.value)) is not None:
                self._round.offer(decode(Answer, whole))

    def _on_assignment(self, partitions: set[int]) -> None:
        if self._leading is not None:
            self._leading.cancel()
        self._leading = self.run.spawn(self._lead()) if partitions else None

    async def _lead(self) -> None:
        """Run rounds to the end, and recover from the table whenever they are cut short."""
        retried = False
        while True:
            try:
                if await self._advance():
                    return
                retried = False
            except WRITE_ERRORS as error:
                _log.warning("cannot write to Kafka, and will try again: %r", error)
                await asyncio.sleep(1)
            except Lost:
                if retried:  # Once may be a worker that was still storing steps.
                    raise
                retried = True

    async def _advance(self) -> bool:
        """Recover, then run rounds. Return True at the run's end, and False to recover again."""
        kind = self._kind(self.run, self)
        last = await self._recover(kind)
        if migrations.needs_upgrade(self._change_log.setup, last.position):
            await self._upgrade(kind, last)
            return False
        await kind.resume(last.position)
        while True:
            published = asyncio.Event()
            asking = asyncio.create_task(self._ask(kind, last.position, published))  # 1
            try:
                await self._publish_results(last)  # 2
                await kind.publish(last.position)
                if last.position.state.over:
                    return True
                await self._tidy(last.position)
                published.set()
                asked, answers = await asking
            finally:
                asking.cancel()
            step, position, reports = await kind.close(asked, answers)  # 3
            if not await self._store_step(last, step, position, reports):  # 4
                return False

    async def _recover(self, kind: Kind) -> _Progress:
        """Read the table, take its steps again, and check that Kafka has lost none of them."""
        topology, change_log = self.run.topology, self._change_log
        stored = await recovery.read_stored(self._store, topology, may_redo=kind.fixed_input)
        position = stored.position
        if position is None:
            position = migrations.as_begun(change_log.setup, kind.first_position(change_log))
        await self.run.changes.reach(position.changes)
        before, reports = position, list[Report]()
        for step in stored.steps:
            before = position
            position, reports = await kind.take(before, step)
            position = steps.with_ledger(change_log, position, step)
        if not kind.fixed_input:
            recovery.check_reached(topology, stored, position.state.closed)
        await recovery.check_published(self._store, topology, before.state.closed)
        return _Progress(before, position, reports, stored.number, stored.begun)

    async def _upgrade(self, kind: Kind, last: _Progress) -> None:
        """Store the step that a migration makes of the run's results so far."""
        await self._publish_results(last)
        shared = self.run.cluster, self.run.topology["windows"], self._change_log
        step = await asyncio.to_thread(migrations.upgrade_step, *shared, last.position)
        await self._store_step(last, step, *await kind.take(last.position, step))

    async def _store_step(
        self, last: _Progress, step: Step, position: Position, reports: list[Report]
    ) -> bool:
        """Store a step and move `last` on. Return False if another worker stored one first."""
        records = {}
        # A whole position may be far larger than a step, so most rounds store only the step.
        if last.since_snapshot >= _STEPS_A_SNAPSHOT:
            records["position"], last.since_snapshot = encode(last.position), 0
        records["step"] = encode(steps.sealed(step, position))
        if not await self._store.put(last.number, records):
            return False
        if not last.begun:
            await self.send("run", [(0, encode(RunRecord(begun=True)))])
        last.before, last.position, last.reports = last.position, position, reports
        last.number, last.begun = last.number + 1, True
        last.since_snapshot += len(reports)
        return True

    def _sources(self, position: Position) -> list[Source]:
        return steps.sources_of(self._change_log.setup, self.run.topology.searches, position)

    def _new_sources(self, position: Position) -> list[Source]:
        if sum(self.run.partitions) <= len(position.cursors):
            return []
        known = set(self._sources(position))
        new = [source for source in self.run.sources() if source not in known]
        _log.info("The run takes up %s.", ", ".join(map(str, new)))
        return new

    async def _ask(
        self, kind: Kind, position: Position, published: asyncio.Event
    ) -> tuple[Position, list[Answer]]:
        """Tick until all have answered. The position comes back with any new partitions.

        Once the last step is `published`, the kind of run gets each part of a backlog.
        """
        position = steps.with_sources(position, self._new_sources(position))
        sources, clock = self._sources(position), asyncio.get_running_loop().time
        self._round = round_ = Round(steps.round_of(position), sources, position.cursors)
        resend_at = clock()
        while not round_.is_over:
            parts = round_.take_parts()
            position = replace(position, cursors=list(round_.cursors.values()))
            wanted = {part.source for part in parts}
            if clock() >= resend_at:
                wanted, resend_at = round_.unanswered, clock() + _RESEND_SECONDS
            if not await self._tick(position, sources, wanted):
                return position, []
            await published.wait()
            for part in parts:
                await kind.take_part(position, part)
            await kind.publish_early(position)
            if sum(self.run.partitions) > len(sources):
                return await self._ask(kind, position, published)
            await round_.wait(resend_at - clock())
        return position, round_.answers

    async def _tick(self, position: Position, sources: list[Source], wanted: set[Source]) -> bool:
        """Send the ticks for some sources. Return False if there is no window to ask for."""
        ticks = [] if position.state.over else steps.ticks_for(self._change_log, position, sources)
        chosen = [at for at, tick in enumerate(ticks) if wanted.intersection(tick.sources)]
        await self.send("ticks", ((at, encode(ticks[at])) for at in chosen))
        return bool(ticks)

    async def _publish_results(self, last: _Progress) -> None:
        """Send a step's windows, and the dead letters of the changes that it refused."""
        await self.send("windows", ((0, encode(report)) for report in last.reports))
        refused = [
            each
            for each in self._change_log.refused
            if last.before.changes <= each[0].offset < last.position.changes
        ]
        for _, reason in refused[:10]:
            _log.warning("a change was refused: %s", reason)
        if refused:
            await self.publish(
                "dead-letters", [dead_letter(it, "rejected", why) for it, why in refused]
            )

    async def _tidy(self, position: Position) -> None:
        """Drop old changes, and store a snapshot of the campaigns to spare a recovery the rest."""
        change_log = self._change_log
        await steps.forget_changes(
            change_log, position.changes, position.as_of, position.state.bounds[0]
        )
        if change_log.snapshot_is_due and change_log.read == position.changes:
            snapshot = await asyncio.to_thread(change_log.snapshot)
            if snapshot.read != position.changes:  # No stored step has these changes yet.
                return
            pieces = enumerate(split(await asyncio.to_thread(encode, snapshot)))
            await self.publish("campaigns", ((b"%d" % at, piece, ()) for at, piece in pieces))
