"""The sink agent: it adds the windows up, and keeps the totals of past days in its table.

1. Start from the last checkpoint, and never from the committed offset.
2. Add each window that comes, having read whatever lies before it.
3. Store a checkpoint as each day ends, and send the summary as the run ends.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import orjson

from pacer.reports.summary import Aggregator, Observer
from producers.kafka.codec import Unreadable, decode, encode
from streams.agents.app import WRITE_ERRORS, AgentApp
from streams.agents.totals import RunningTotals
from streams.changes.halts import Halts
from streams.context import Run
from streams.kafka.partition_reader import PartitionReader
from streams.kinds.kind import Kind
from streams.records.run import Checkpoint, RunRecord

_QUIET_SECONDS = 5
_log = logging.getLogger("adpace.sink")


@dataclass(frozen=True)
class Observing:
    """Who wants to see the windows. They do in every sink, whichever holds the partition."""

    observers: Sequence[Observer] = ()
    on_open: Callable[[Aggregator], None] | None = None
    whole: bool = False
    """From the run's first window or from `written`, and not only from today's."""
    written: Checkpoint | None = None
    on_day_end: Callable[[Aggregator, Checkpoint], None] | None = None
    on_caught_up: Callable[[], None] | None = None
    on_halts: Callable[[Halts], None] | None = None
    on_readings: Callable[[Any], None] | None = None
    """Takes a kind, its messages, and the seconds by which it holds the input back."""
    chores: Sequence[Callable[["OpenTotals"], Coroutine[Any, Any, None]]] = ()
    """They run beside the agents, and may open totals of their own."""
    faults: Mapping[str, str] = field(default_factory=dict)
    """By output, such as the page: why it does not work now."""


OpenTotals = Callable[[Observing], Awaitable[RunningTotals]]


class SinkAgent(AgentApp):
    def __init__(self, run: Run, kind: type[Kind]) -> None:
        super().__init__(run, "sink", "windows")
        self._kind, self._store = kind, self.store("totals", base="checkpoint")
        self._records: asyncio.Queue[Any] = asyncio.Queue(100)
        self._holds = False
        self.consume(self._records.put)
        self.on_assignment(self._on_assignment)

    async def open_totals(self, observing: Observing) -> RunningTotals:
        run, checkpoint = self.run, await self._starting_point(observing)  # 1
        if checkpoint is not None:
            await run.changes.reach(checkpoint.changes)
        return RunningTotals(run, observing.observers, checkpoint, observing.on_day_end)

    async def _starting_point(self, observing: Observing) -> Checkpoint | None:
        """Return the last checkpoint, or where a run folder left off if Kafka still has that."""
        await self._store.sync()
        if observing.whole:
            async with PartitionReader(self.run.cluster, self.run.topology["windows"]) as reader:
                if await reader.first() <= (observing.written.offset if observing.written else 0):
                    return observing.written
            _log.warning("windows that the run folder lacks have expired, so it goes on from today")
        try:
            if (number := self._store.latest("checkpoint")) is not None:
                return decode(Checkpoint, self._store.get("checkpoint", number) or b"")
        except Unreadable as error:
            _log.warning("%s. The totals are added up again from the windows.", error)
        return None

    def _on_assignment(self, partitions: set[int]) -> None:
        self._holds = bool(partitions)
        if partitions and not self._records.full():
            self._records.put_nowait(None)  # The last window may have been committed already.

    async def keep(self, running: RunningTotals) -> None:
        """Add windows up to the end. It is no Faust agent, which may be cancelled mid-record."""
        while True:
            message = await self._next_record()  # 2
            await (running.offer(message.offset, message.value) if message else running.catch_up())
            while running.checkpoint or running.over:
                try:
                    if await self._save(running):  # 3
                        return
                except WRITE_ERRORS as error:
                    _log.warning("cannot write to Kafka, and will try again: %r", error)
                    await asyncio.sleep(1)

    async def _next_record(self) -> Any:
        """Wait for a record. None says to look for one, lest Faust lose the run's last."""
        looks = self._holds and self._kind.has_end
        with suppress(TimeoutError):
            async with asyncio.timeout(_QUIET_SECONDS if looks else None):
                return await self._records.get()
        return None

    async def _save(self, running: RunningTotals) -> bool:
        """Store a checkpoint or else send the summary, and return True if it was the summary."""
        if (checkpoint := running.checkpoint) is not None:
            if checkpoint.totals.windows > (self._store.latest("checkpoint") or 0):
                await self._store.put(checkpoint.totals.windows, {"checkpoint": encode(checkpoint)})
            if running.checkpoint is checkpoint:
                running.checkpoint = None
            return False
        summary = orjson.dumps(running.aggregator.summary()).decode()
        await self.send("run", [(0, encode(RunRecord(summary=summary)))])
        return True
