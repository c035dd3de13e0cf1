"""Adds a run up from the `windows` topic. A window counts once, however often it comes."""

import asyncio
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from copy import deepcopy

from pacer.errors import RunError
from pacer.reports.summary import Aggregator, Observer
from pacer.units import SECOND
from producers.kafka.chunking import Reassembler
from producers.kafka.codec import decode
from streams.context import Run
from streams.kafka.partition_reader import PartitionReader
from streams.kinds.steps import WINDOWS_A_STEP, forget_changes
from streams.records.run import Checkpoint, Report
from streams.store.setup import NEW_RUN

_BEHIND_WINDOWS = 5
_LOWERED_FOR = 3600 * SECOND


class RunningTotals:
    def __init__(
        self,
        run: Run,
        observers: Sequence[Observer],
        checkpoint: Checkpoint | None = None,
        on_day_end: Callable[[Aggregator, Checkpoint], None] | None = None,
    ) -> None:
        self._run, self._topic, self._change_log = run, run.topology["windows"], run.change_log
        self._observers, self._on_day_end = observers, on_day_end
        self._next = checkpoint.offset if checkpoint else 0
        self._picked = (checkpoint.changes, checkpoint.as_of) if checkpoint else (0, None)
        """The offset and the time that pick the campaigns."""
        totals = deepcopy(checkpoint.totals) if checkpoint else None
        self.aggregator = Aggregator(run.change_log.engine(*self._picked), totals)
        self._behind: dict[str, tuple[int, float]] = {}
        """For each partition that was behind: the last such window's number, and the seconds."""
        self._unread: dict[str, tuple[int, int]] = {}
        """Likewise, with the records that were unread."""
        self._lowered: deque[tuple[int, dict[str, float]]] = deque()
        """The start of each recent window in which a change lowered what was billed."""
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
        async with self._reader() as reader:
            end = await reader.end()
        async with self._turn:
            await self._read_to(end)

    def behind(self) -> dict[str, float]:
        """Return the partitions whose events came late in the last few windows, and how late."""
        recent = self.aggregator.totals.windows - _BEHIND_WINDOWS
        return {
            name: seconds for name, (number, seconds) in self._behind.items() if number >= recent
        }

    def unread(self) -> dict[str, int]:
        """Return the partitions with a backlog in the last few windows, and its unread records."""
        recent = self.aggregator.totals.windows - _BEHIND_WINDOWS
        return {name: count for name, (number, count) in self._unread.items() if number >= recent}

    def lowered(self) -> dict[str, float]:
        """Return by campaign how much of its billed spend changes took back in the last hour."""
        sums = defaultdict[str, float](float)
        for _, amounts in self._lowered:
            for name, amount in amounts.items():
                sums[name] += amount
        return sums

    async def follow(self, on_caught_up: Callable[[], None] | None = None) -> None:
        """Read in no group, until a replay's end."""
        if on_caught_up:
            await self.catch_up()
            on_caught_up()
        async with self._reader() as reader:
            while not self.over:
                for record in await reader.read():
                    await self.offer(record.offset, record.value)

    def _reader(self) -> PartitionReader:
        return PartitionReader(self._run.cluster, self._topic, offset=self._next)

    async def _read_to(self, end: int) -> None:
        if self._next < end:
            async with self._reader() as reader:
                while reader.offset < end:
                    for record in await reader.read():
                        await self._add(record.offset, record.value)

    async def _add(self, offset: int, value: bytes | None) -> None:
        if offset < self._next:
            return
        whole = self._reassembler.add(value)
        report = None if whole is None else decode(Report, whole)
        self._next, due = offset + 1, self.aggregator.totals.windows
        if report is None:
            return
        if report.closed.number > due + WINDOWS_A_STEP:
            raise RunError(
                f"{self._topic} lacks window {due:,}, so the run's totals would be wrong. {NEW_RUN}"
            )
        # One that is ahead follows a failed write, and the pacing agent will send both again.
        if report.closed.number == due:
            await self._run.changes.reach(report.changes)
            picked = report.changes, report.as_of
            if self._is_new(*picked):  # Built off the event loop, and kept for `_enter`.
                await asyncio.to_thread(self._change_log.engine, *picked)
            self._enter(report)
            await forget_changes(self._change_log, *picked, report.closed.bounds[0])

    def _enter(self, report: Report) -> None:
        closed = report.closed
        if report.rescued:
            self._pick(report.changes, report.as_of)
        elif closed.postings is not None:  # They may name a campaign that was made in the window.
            self._pick(report.changes, self._picked[1] or closed.bounds[0])
        self.aggregator.add(closed)
        self._pick(report.changes, report.as_of)
        self._behind |= {name: (closed.number, late) for name, late in report.behind.items()}
        self._unread |= {name: (closed.number, count) for name, count in report.unread.items()}
        if report.lowered:
            self._lowered.append((closed.bounds[0], report.lowered))
        while self._lowered and self._lowered[0][0] < closed.bounds[0] - _LOWERED_FOR:
            self._lowered.popleft()
        for observer in self._observers:
            if hasattr(observer, "note_day_budget"):
                observer.note_day_budget(report.day_budget)
            observer(self.aggregator, closed, report.rules)
        self.over = report.rules is None
        if closed.ends_day and not self.over:
            totals = deepcopy(self.aggregator.totals)
            self.checkpoint = Checkpoint(totals, report.changes, self._next, report.as_of)
            if self._on_day_end:
                self._on_day_end(self.aggregator, self.checkpoint)

    def _is_new(self, changes: int, as_of: int | None) -> bool:
        return self._change_log.version(changes, as_of) != self._change_log.version(*self._picked)

    def _pick(self, changes: int, as_of: int | None) -> None:
        if self._is_new(changes, as_of):
            self.aggregator.follow(self._change_log.engine(changes, as_of))
        self._picked = changes, as_of
