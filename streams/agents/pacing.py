"""The pacing agent: it leads the loop, and its table holds the money. Each round:

1. Send a tick to each partition, and again while one is unanswered.
2. With every answer in, close the window.
3. Store the step. Duals, budgets and cursors all follow from it, so they move together.
4. Once that is acknowledged, publish the results and the rules.

A crash between any two repeats work, and can neither lose nor double it: a recovery publishes the
last step's results again, and only the first answer to a round counts.
"""

import asyncio
import logging
from contextlib import suppress
from typing import Any

from aiokafka.errors import KafkaError
from faust.exceptions import ProducerSendError

from producers.kafka.chunking import Reassembler
from producers.kafka.codec import decode, encode
from streams.agents.app import AgentApp, Run
from streams.input.dead_letters import dead_letter
from streams.state import steps
from streams.state.records import Answer, Position, Report, Step
from streams.state.store import Store
from streams.steering.publisher import RulePublisher

_RESEND_SECONDS = 2.0
_STEPS_A_SNAPSHOT = 30
_log = logging.getLogger("adpace.pacing")


class PacingAgent(AgentApp):
    def __init__(self, run: Run) -> None:
        super().__init__(run, "pacing", "tallies")
        self._change_log = run.change_log
        self._store = Store(self, "state", base="position")
        self._reassembler = Reassembler(len(run.change_log.setup.offsets))
        self._leading: asyncio.Task[None] | None = None
        self._round = ""
        self._answers: dict[int, Answer] = {}
        self._answered = asyncio.Event()
        self.consume(self._on_tally)
        self.on_assignment(self._on_assignment)

    async def _on_tally(self, message: Any) -> None:
        if (whole := self._reassembler.add(message.value)) is not None:
            answer = decode(Answer, whole)
            if answer.round == self._round:
                self._answers.setdefault(answer.partition, answer)
                if len(self._answers) == len(self._change_log.setup.offsets):
                    self._answered.set()

    def _on_assignment(self, partitions: set[int]) -> None:
        if self._leading is not None:
            self._leading.cancel()
        self._leading = self.run.spawn(self._lead()) if partitions else None

    async def _lead(self) -> None:
        while True:
            try:
                if await self._advance():
                    return
            except (KafkaError, ProducerSendError) as error:
                _log.warning("cannot write to Kafka, and will try again: %r", error)
                await asyncio.sleep(1)

    async def _advance(self) -> bool:
        """True at a replay's end, and False if another worker has stored a step first."""
        rules = RulePublisher(self)
        number, before, position, reports = await self._recover()
        since_snapshot = _STEPS_A_SNAPSHOT
        while True:
            asking = asyncio.create_task(self._ask(position))
            try:
                await self._publish(before, position, reports)
                await rules.publish(position)
                if position.state.over:
                    return True
                answers = await asking
            finally:
                asking.cancel()
            step = steps.step_from(position, answers, self._change_log.read)
            before = position
            position, reports = await self._take(before, step)

            # A whole position may be far larger than a step, so most rounds store only the step.
            records = {"position": encode(before)} if since_snapshot >= _STEPS_A_SNAPSHOT else {}
            since_snapshot = len(reports) + (0 if records else since_snapshot)
            records["step"] = encode(steps.sealed(step, position))
            if not await self._store.put(number, records):
                return False
            number += 1

    async def _recover(self) -> tuple[int, Position, Position, list[Report]]:
        """The next step's number, and the last step's start, end and results."""
        await self._store.sync()
        number = self._store.latest("position") or 0
        stored = self._store.get("position", number)
        position = decode(Position, stored) if stored else steps.first_position(self._change_log)
        await self._change_log.reach(position.changes)
        before, reports = position, list[Report]()
        while (record := self._store.get("step", number)) is not None:
            before, number = position, number + 1
            position, reports = await self._take(before, decode(Step, record))
        return number, before, position, reports

    async def _take(self, position: Position, step: Step) -> tuple[Position, list[Report]]:
        await self._change_log.reach(step.changes)
        return await self.compute(
            len(position.state.spent), steps.take, self._change_log, position, step
        )

    async def _ask(self, position: Position) -> list[Answer]:
        ticks = [] if position.state.over else steps.ticks_for(self._change_log, position)
        self._round, self._answers = steps.round_of(position), {}
        self._answered.clear()
        while len(self._answers) < len(ticks):
            waiting = [at for at in range(len(ticks)) if at not in self._answers]
            await self.send("ticks", ((at, encode(ticks[at])) for at in waiting))
            with suppress(TimeoutError):
                async with asyncio.timeout(_RESEND_SECONDS):
                    await self._answered.wait()
        return [self._answers[at] for at in range(len(ticks))]

    async def _publish(self, before: Position, after: Position, reports: list[Report]) -> None:
        await self.send("windows", ((0, encode(report)) for report in reports))
        for record, reason in self._change_log.refused:
            if before.changes <= record.offset < after.changes:
                _log.warning("a change of campaigns was refused: %s", reason)
                await self.publish("dead-letters", [dead_letter(record, "rejected", reason)])
