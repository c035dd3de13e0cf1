"""Answers a tick by pulling its window from one partition of the input, replayed or live.

A feed only keeps what saves reading again. The tick's cursor is all that it needs.
"""

import asyncio
import time
from collections import deque
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from pacer.calendar import to_iso
from pacer.engine import Engine
from pacer.errors import RunError
from pacer.tally import Tally, add_up
from pacer.units import SECOND
from producers.kafka import wire
from producers.kafka.codec import decode
from producers.log.batch import to_searches
from producers.log.unknown_campaigns import UnknownCampaigns
from producers.messages.searches import decode_messages
from producers.readers.settings import ReadSettings
from streams.agents.app import AgentApp
from streams.input.backlog import Backlog
from streams.input.dead_letters import DeadLetter, dead_letter
from streams.input.live_tally import decoder_for, tally_window
from streams.input.partition_reader import PartitionReader
from streams.state.records import Answer, Cursor, Tick

_GATHER_SECONDS = 0.05
"""A live topic's records are decoded this often, since one at a time would cost far more."""
_BYTES_A_CANDIDATE = 30
_DEFAULTS = ReadSettings()


class Feed:
    def __init__(self, agent: AgentApp, partition: int) -> None:
        self.agent, self.partition = agent, partition
        self.reader = PartitionReader(agent.run.cluster, agent.run.topology.searches, partition)
        self.unknown: UnknownCampaigns | None = None

    async def answer(self, tick: Tick, engine: Engine) -> tuple[Answer, list[DeadLetter]]:
        raise NotImplementedError

    async def read_ahead(self) -> None:
        """Prepare the next window while the pacing agent closes this one."""


@dataclass(frozen=True)
class _Replayed:
    first: int
    next: int
    mark: wire.Mark
    batches: list[pa.RecordBatch]
    letters: list[DeadLetter]
    size: int


class ReplayFeed(Feed):
    def __init__(self, agent: AgentApp, partition: int) -> None:
        super().__init__(agent, partition)
        self._records: deque[Any] = deque()
        self._at = -1
        """The offset that `_records` go on from, or -1 if a window was left half read."""
        self._ready: _Replayed | None = None

    async def answer(self, tick: Tick, engine: Engine) -> tuple[Answer, list[DeadLetter]]:
        window, self._ready = self._ready, None
        if window is None or window.first != tick.cursor.resume:
            window = await self._pull(tick.cursor.resume)
        if window.mark.window_start != tick.start:
            raise RunError(
                f"partition {self.partition} of the replay has the window of "
                f"{to_iso(window.mark.window_start)} where that of {to_iso(tick.start)} is due"
            )
        tally = await self.agent.compute(window.size // 20, self._tally, window, tick, engine)
        cursor = Cursor(window.next, window.next)
        return Answer(tick.round, self.partition, tally, cursor, tick.end), window.letters

    async def read_ahead(self) -> None:
        # Only with the window at hand: waiting for it here would hold up a tick for another.
        if self._ready is None and self._at >= 0:
            self._records += await self.reader.read(0) if not self._has_mark() else []
            if self._has_mark():
                self._ready = await self._pull(self._at)

    def _has_mark(self) -> bool:
        return any(wire.kind_of(record.headers) == wire.MARK for record in self._records)

    def _tally(self, window: _Replayed, tick: Tick, engine: Engine) -> Tally:
        tallies = []
        for batch in window.batches:
            if self.unknown is not None:
                self.unknown.count(batch)
            tallies.append(engine.auction.run(to_searches(batch, engine.campaigns), tick.rules))
        rejected = window.mark.rejected + len(window.letters)
        return replace(add_up(tallies), duplicates=window.mark.duplicates, rejected=rejected)

    async def _pull(self, first: int) -> _Replayed:
        if first != self._at:
            self._records.clear()
            self.reader.seek(first)
        self._at, records = -1, []
        while True:
            while not self._records:
                self._records += await self.reader.read()
            record = self._records.popleft()
            if record.headers and wire.kind_of(record.headers) == wire.MARK:
                break
            records.append(record)
        self._at = record.offset + 1
        size = sum(each.serialized_value_size for each in records) // _BYTES_A_CANDIDATE
        batches, letters = await self.agent.compute(size // 20, _decode_replayed, records)
        return _Replayed(first, self._at, decode(wire.Mark, record.value), batches, letters, size)


def _decode_replayed(records: list[Any]) -> tuple[list[pa.RecordBatch], list[DeadLetter]]:
    batches, pieces, plain = [], [], []
    for record in records:
        kind = wire.kind_of(record.headers)
        if kind is None:
            plain.append(record)
        elif kind.removesuffix(wire.LAST) == wire.ARROW:
            pieces.append(record.value)
            if kind.endswith(wire.LAST):
                batches.append(wire.decode_batch(b"".join(pieces)))
                pieces = []
        elif kind.removesuffix(wire.LAST) != wire.HEADER:
            raise RunError(f"the replay has a record of kind {kind!r}, which needs a newer adpace")
    if not plain:
        return batches, []
    # The replayer writes the standard form, whatever mapping its own log needed.
    decoded = decode_messages([record.value for record in plain], _DEFAULTS, "UTC")
    letters = [dead_letter(plain[place], "rejected", why) for place, why in decoded.faults]
    return [*batches, decoded.batch], letters


class LiveFeed(Feed):
    def __init__(self, agent: AgentApp, partition: int) -> None:
        super().__init__(agent, partition)
        self._backlog: Backlog | None = None
        self._closed_until = 0

    async def answer(self, tick: Tick, engine: Engine) -> tuple[Answer, list[DeadLetter]]:
        # Taken out while in use, so that one which was interrupted is never trusted.
        backlog, self._backlog = self._backlog, None
        if (
            backlog is None
            or tick.start < self._closed_until
            or not _same(backlog.cursor, tick.cursor)
        ):
            change_log = self.agent.run.change_log
            backlog = Backlog(
                tick.cursor, decoder_for(change_log), change_log.settings, change_log.setup.since
            )
            self.reader.seek(tick.cursor.resume)
        idle_at = await self._read_window(backlog, tick.end, engine.settings.grace_seconds)

        def finish() -> tuple[Answer, list[DeadLetter]]:
            window = backlog.close(tick.start, tick.end, idle_at)
            window = replace(window, cursor=replace(window.cursor, charged=tick.cursor.charged))
            if window.rows and self.unknown is not None:
                self.unknown.count(window.rows.batch)
            tally, cursor, letters = tally_window(engine, tick.rules, window)
            return Answer(tick.round, self.partition, tally, cursor, window.quiet_until), letters

        answered = await asyncio.to_thread(finish)
        self._backlog, self._closed_until = backlog, tick.end
        return answered

    async def _read_window(self, backlog: Backlog, end: int, grace_seconds: float) -> int | None:
        """None if a record ended the window, or else the time at which the partition was idle."""
        idle: tuple[int, int] | None = None
        while not backlog.has_passed(end):
            if idle is not None and self.reader.offset >= idle[1]:
                return idle[0]
            now = _now()
            wait = (end - now) / SECOND + grace_seconds
            if wait < 0 and idle is None:
                # The time is taken first: all that was written by then is before this offset.
                idle = now, await self.reader.end()
                continue
            records = await self.reader.read(min(max(wait, 0), 1) if idle is None else 1)
            await asyncio.to_thread(backlog.add, records, self.reader.offset, _now())
            if wait > 0 and len(records) < 100:
                await asyncio.sleep(min(_GATHER_SECONDS, wait))
        return None


def _same(one: Cursor, other: Cursor) -> bool:
    places = (one.resume, one.read) == (other.resume, other.read)
    return places and one.refused.tolist() == other.refused.tolist()


def _now() -> int:
    return time.time_ns() // 1000
