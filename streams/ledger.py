"""Keeps a run's books from the `windows` topic. A window counts once, however often it comes."""

import asyncio
from collections.abc import Sequence
from copy import deepcopy

from pacer.books import Books, Observer
from producers.cluster import Cluster
from producers.codec import decode
from producers.pieces import Joiner
from streams.records import Checkpoint, Report
from streams.roster import Roster
from streams.tail import Tail


class Ledger:
    def __init__(
        self,
        cluster: Cluster,
        topic: str,
        roster: Roster,
        observers: Sequence[Observer],
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self._cluster, self._topic, self._roster = cluster, topic, roster
        self._observers = observers
        self._changes, self._next = (
            (checkpoint.changes, checkpoint.offset) if checkpoint else (0, 0)
        )
        self.books = Books(roster.engine(self._changes), checkpoint.totals if checkpoint else None)
        self.checkpoint: Checkpoint | None = None
        """As of the latest day's end, until the sink has stored it."""
        self.over = False
        self._joiner = Joiner()
        self._turn = asyncio.Lock()

    async def offer(self, offset: int, value: bytes | None) -> None:
        """Take a record from any reader. Any that are missing before it are read first."""
        async with self._turn:
            await self._read_to(offset)
            await self._add(offset, value)

    async def catch_up(self) -> None:
        async with Tail(self._cluster, self._topic, offset=self._next) as tail:
            end = await tail.end()
        async with self._turn:
            await self._read_to(end)

    async def follow(self) -> None:
        """Read in no group, until a replay's end."""
        async with Tail(self._cluster, self._topic, offset=self._next) as tail:
            while not self.over:
                for record in await tail.read():
                    await self.offer(record.offset, record.value)

    async def _read_to(self, end: int) -> None:
        if self._next < end:
            async with Tail(self._cluster, self._topic, offset=self._next) as tail:
                while tail.offset < end:
                    for record in await tail.read():
                        await self._add(record.offset, record.value)

    async def _add(self, offset: int, value: bytes | None) -> None:
        if offset < self._next:
            return
        whole = self._joiner.add(value)
        report = None if whole is None else decode(Report, whole)
        # One that is ahead follows a failed write, and the pacing agent will send both again.
        due = report is not None and report.closed.number == self.books.totals.windows
        self._next = offset + 1
        if report is not None and due:
            await self._roster.reach(report.changes)
            self._enter(report)

    def _enter(self, report: Report) -> None:
        self.books.add(report.closed)
        if report.changes != self._changes:
            self._changes = report.changes
            self.books.follow(self._roster.engine(report.changes))
        for observer in self._observers:
            observer(self.books, report.closed, report.rules)
        self.over = report.rules is None
        if report.closed.ends_day and not self.over:
            self.checkpoint = Checkpoint(deepcopy(self.books.totals), self._changes, self._next)
