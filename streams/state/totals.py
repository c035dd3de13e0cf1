"""Adds a run up from the `windows` topic. A window counts once, however often it comes."""

import asyncio
from collections.abc import Sequence
from copy import deepcopy

from pacer.accounting.summary import Aggregator, Observer
from producers.kafka.chunking import Reassembler
from producers.kafka.cluster import Cluster
from producers.kafka.codec import decode
from streams.input.partition_reader import PartitionReader
from streams.state.change_log import ChangeLog
from streams.state.records import Checkpoint, Report


class RunningTotals:
    def __init__(
        self,
        cluster: Cluster,
        topic: str,
        change_log: ChangeLog,
        observers: Sequence[Observer],
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self._cluster, self._topic, self._change_log = cluster, topic, change_log
        self._observers = observers
        self._changes, self._next = (
            (checkpoint.changes, checkpoint.offset) if checkpoint else (0, 0)
        )
        self.aggregator = Aggregator(
            change_log.engine(self._changes), checkpoint.totals if checkpoint else None
        )
        self.checkpoint: Checkpoint | None = None
        """As of the latest day's end, until the sink has stored it."""
        self.over = False
        self._reassembler = Reassembler()
        self._turn = asyncio.Lock()

    async def offer(self, offset: int, value: bytes | None) -> None:
        """Take a record from any reader. Any that are missing before it are read first."""
        async with self._turn:
            await self._read_to(offset)
            await self._add(offset, value)

    async def catch_up(self) -> None:
        async with PartitionReader(self._cluster, self._topic, offset=self._next) as reader:
            end = await reader.end()
        async with self._turn:
            await self._read_to(end)

    async def follow(self) -> None:
        """Read in no group, until a replay's end."""
        async with PartitionReader(self._cluster, self._topic, offset=self._next) as reader:
            while not self.over:
                for record in await reader.read():
                    await self.offer(record.offset, record.value)

    async def _read_to(self, end: int) -> None:
        if self._next < end:
            async with PartitionReader(self._cluster, self._topic, offset=self._next) as reader:
                while reader.offset < end:
                    for record in await reader.read():
                        await self._add(record.offset, record.value)

    async def _add(self, offset: int, value: bytes | None) -> None:
        if offset < self._next:
            return
        whole = self._reassembler.add(value)
        report = None if whole is None else decode(Report, whole)
        # One that is ahead follows a failed write, and the pacing agent will send both again.
        due = report is not None and report.closed.number == self.aggregator.totals.windows
        self._next = offset + 1
        if report is not None and due:
            await self._change_log.reach(report.changes)
            self._enter(report)

    def _enter(self, report: Report) -> None:
        self.aggregator.add(report.closed)
        if report.changes != self._changes:
            self._changes = report.changes
            self.aggregator.follow(self._change_log.engine(report.changes))
        for observer in self._observers:
            observer(self.aggregator, report.closed, report.rules)
        self.over = report.rules is None
        if report.closed.ends_day and not self.over:
            self.checkpoint = Checkpoint(
                deepcopy(self.aggregator.totals), self._changes, self._next
            )
