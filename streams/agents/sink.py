"""The sink agent: it adds the windows up, and keeps the totals of past days in its table.

It never trusts its committed offset. It starts from its last checkpoint, and reads
whatever lies between.
"""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import orjson
from aiokafka.errors import KafkaError
from faust.exceptions import ProducerSendError

from pacer.accounting.summary import Observer
from producers.kafka.codec import decode, encode
from streams.agents.app import AgentApp, Run
from streams.input.partition_reader import PartitionReader
from streams.state.records import Checkpoint, RunRecord
from streams.state.store import Store
from streams.state.totals import RunningTotals

_QUIET_SECONDS = 5
_log = logging.getLogger("adpace.sink")


class SinkAgent(AgentApp):
    def __init__(self, run: Run) -> None:
        super().__init__(run, "sink", "windows")
        self._store = Store(self, "totals", base="checkpoint")
        self._records: asyncio.Queue[Any] = asyncio.Queue(100)
        self._holds = False
        self.consume(self._records.put)
        self.on_assignment(self._on_assignment)

    async def open_totals(self, observers: Sequence[Observer], whole: bool) -> RunningTotals:
        """From the last checkpoint; or with `whole`, from the run's start if Kafka still has it."""
        run, checkpoint = self.run, None
        await self._store.sync()
        async with PartitionReader(run.cluster, run.topology["windows"]) as reader:
            if whole and await reader.first() > 0:
                _log.warning("the run's first windows have expired, so its tables start today")
                whole = False
        if not whole and (number := self._store.latest("checkpoint")) is not None:
            checkpoint = decode(Checkpoint, self._store.get("checkpoint", number) or b"")
            await run.change_log.reach(checkpoint.changes)
        return RunningTotals(
            run.cluster, run.topology["windows"], run.change_log, observers, checkpoint
        )

    def _on_assignment(self, partitions: set[int]) -> None:
        self._holds = bool(partitions)
        if partitions and not self._records.full():
            self._records.put_nowait(None)  # The last window may have been committed already.

    async def keep(self, running: RunningTotals) -> None:
        """In a task of its own, since Faust may cancel an agent half way through a record."""
        while True:
            message = await self._next_record()
            await (running.offer(message.offset, message.value) if message else running.catch_up())
            while running.checkpoint or running.over:
                try:
                    if await self._save(running):
                        return
                except (KafkaError, ProducerSendError) as error:
                    _log.warning("cannot write to Kafka, and will try again: %r", error)
                    await asyncio.sleep(1)

    async def _next_record(self) -> Any:
        """None if it is time to look: should Faust lose a replay's last record, none follows."""
        looks = self._holds and self.run.change_log.setup.plan.replayed
        with suppress(TimeoutError):
            async with asyncio.timeout(_QUIET_SECONDS if looks else None):
                return await self._records.get()
        return None

    async def _save(self, running: RunningTotals) -> bool:
        """True once a replay's summary is out."""
        if (checkpoint := running.checkpoint) is not None:
            if checkpoint.totals.windows > (self._store.latest("checkpoint") or 0):
                await self._store.put(checkpoint.totals.windows, {"checkpoint": encode(checkpoint)})
            if running.checkpoint is checkpoint:
                running.checkpoint = None
            return False
        summary = orjson.dumps(running.aggregator.summary()).decode()
        await self.send("run", [(0, encode(RunRecord(summary=summary)))])
        return True
