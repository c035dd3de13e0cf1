"""Answers a tick by reading its window from one partition of a live topic.

A window takes any number of late records. They go to the pacing agent in parts, as fast as they can
be read, and each part is answered by a tick that goes on from its cursor.
"""

import asyncio
import time
from contextlib import suppress
from dataclasses import replace
from math import inf
from typing import Literal

from pacer.engine.engine import Engine
from pacer.model.tally import Tally
from pacer.units import SECOND
from producers.kafka.records import Records
from streams.context import Run
from streams.input.backlog import Backlog, Decode, LiveWindow
from streams.input.dead_letters import DeadLetter
from streams.input.event_tally import EventSorter, names_others
from streams.input.feed import Feed
from streams.input.left_out import LeftOut, seconds_behind
from streams.input.resumed import without_read_before
from streams.input.search_tally import tally_searches
from streams.input.unread import CostSample
from streams.kafka.sending import compute
from streams.messages.decoder import RegistryError
from streams.records.run import Answer, Cursor, Source, Tick, Unread

_GATHER_SECONDS = 0.05
"""A live topic's records are decoded this often, since one at a time would cost far more."""
_REGISTRY_RETRY_SECONDS = 1.0
MOST_EVENTS = 2_000_000
"""A window must fit in memory. With this many of its own, it leaves the rest to the next."""
MOST_IN_A_PART, _LEAST_IN_A_PART, _PART_SECONDS = 200_000, 10_000, 2
"""A part is sent when it is full, or when it has the least and has taken this long."""
_BEHIND = 5 * SECOND
"""A run is behind if a record ends a window this long after the clock would have."""

_Ended = Literal["passed", "idle", "full", "part"]


class LiveFeed(Feed):
    """Cuts the partition into windows. A subclass tallies them, and says where reading ends."""

    most_taken: float = inf

    def __init__(self, run: Run, source: Source, decode: Decode) -> None:
        super().__init__(run, source)
        self._decode = decode
        self._backlog: Backlog | None = None
        self._closed_until = 0
        self._ahead_until: int | None = None
        """The next window's likely end, while the partition has a backlog."""
        self._idle: tuple[int, int] | None = None
        """Once the open window is due: a time, and the offset that was written by then."""
        self._draining = False
        """Whether the last answer was a part that left records unread."""

    async def answer(
        self, tick: Tick, cursor: Cursor, engine: Engine
    ) -> tuple[Answer, list[DeadLetter]]:
        # Taken out while in use, so that one which was interrupted is never trusted.
        backlog, self._backlog = self._backlog, None
        if (
            backlog is None
            or tick.start < self._closed_until
            or backlog.settings.grace_seconds != engine.settings.grace_seconds
            or not backlog.cursor.same_place(cursor)
        ):
            since, self._idle = self.run.change_log.setup.since, None
            backlog = Backlog(cursor, self._decode, engine.settings, since, tick.start)
            self.reader.seek(cursor.resume)
        self.reader.furthest = max(self.reader.furthest, (cursor.furthest, cursor.leader_epoch))
        window, ended = await self._read_window(backlog, tick)
        unread = await self._count_unread(window, ended, _now() - self._due(backlog, tick))
        left_out, is_part = LeftOut(window), ended == "part"
        furthest, leader_epoch = self.reader.furthest
        empty = Answer(
            tick.round,
            self.source,
            Tally(),
            replace(window.cursor, furthest=furthest, leader_epoch=leader_epoch),
            window.quiet_until,
            seconds_behind(window),
            is_part=is_part,
            asked_from=cursor,
            unread=Unread(unread),
        )
        answer = await self._tally(empty, tick, engine, window, left_out)
        letters = await compute(100 * len(left_out.late + left_out.rejected), left_out.letters)
        self._backlog, self._draining = backlog, is_part and unread > 0
        if is_part:
            self._ahead_until = tick.end
        else:
            self._closed_until, self._idle = tick.end, None
            self._ahead_until = None if ended == "idle" else 2 * tick.end - tick.start
        return replace(answer, tally=left_out.counted_in(answer.tally)), letters

    async def read_ahead(self, asked: asyncio.Event) -> None:
        backlog, until = self._backlog, self._ahead_until
        while backlog and until and not asked.is_set() and backlog.has_room_before(until):
            if self.reader.offset >= self.reader.known_end:
                return
            self._backlog = None
            records = await self.reader.read_columns(_GATHER_SECONDS)
            with suppress(RegistryError):  # The next tick reads these again, and waits.
                await asyncio.to_thread(backlog.add, records, self.reader.offset, _now())
                self._backlog = backlog
            backlog = self._backlog

    async def _tally(
        self, answer: Answer, tick: Tick, engine: Engine, window: LiveWindow, left_out: LeftOut
    ) -> Answer:
        raise NotImplementedError

    async def _end(self) -> int:
        """Return the offset that must be read before an idle partition's window may close."""
        raise NotImplementedError

    async def _read_window(self, backlog: Backlog, tick: Tick) -> tuple[LiveWindow, _Ended]:
        """Read until the window ends, or has so many late records that they go ahead as a part."""
        began = time.monotonic()
        while not backlog.has_passed(tick.start, tick.end):
            idle, due = self._idle, self._due(backlog, tick)
            wait = (due - (now := _now())) / SECOND
            if idle is not None and self.reader.offset >= idle[1]:
                return await asyncio.to_thread(backlog.close, tick.start, tick.end, idle[0]), "idle"
            is_full = False
            if self.reader.offset > backlog.cursor.read:
                if self._part_is_due(backlog.left_out, time.monotonic() - began):
                    return await asyncio.to_thread(backlog.take_left_out, tick.start), "part"
                is_full = backlog.taken >= self.most_taken
            if is_full and wait <= 0:
                return await asyncio.to_thread(backlog.close, tick.start, tick.end, due), "full"
            if is_full:
                await asyncio.sleep(min(wait, 1))
            elif wait < 0 and idle is None:
                # The time is taken first: all that was written by then is before this offset.
                self._idle = now, await self._end()
            else:
                seconds = min(max(wait, 0), 1) if idle is None else 1
                await self._add(backlog, records := await self.reader.read_columns(seconds))
                if wait > 0 and len(records) < 100:
                    await asyncio.sleep(min(_GATHER_SECONDS, wait))
        return await asyncio.to_thread(backlog.close, tick.start, tick.end), "passed"

    def _due(self, backlog: Backlog, tick: Tick) -> int:
        """Return when an idle window ends. A grace that has been shortened since holds at once."""
        grace = min(backlog.settings.grace_seconds, self.run.change_log.grace_at(_now()))
        return tick.end + round(grace * SECOND)

    def _part_is_due(self, left_out: int, seconds: float) -> bool:
        drained = self._draining and self.reader.offset >= self.reader.known_end
        slow = left_out >= _LEAST_IN_A_PART and seconds >= _PART_SECONDS
        return left_out >= MOST_IN_A_PART or slow or drained

    async def _count_unread(self, window: LiveWindow, ended: _Ended, overdue: int) -> int:
        """Return how many records are known to be unread, or 0 if the run is keeping up."""
        behind = ended == "passed" and overdue > _BEHIND
        if behind or ended in ("part", "full"):
            return max(self.reader.known_end - window.cursor.read, 0)
        return 0

    async def _add(self, backlog: Backlog, records: Records) -> None:
        """Decode records into the backlog, waiting while the registry gives no schema."""
        errors, now = self.run.registry_errors, _now()
        while True:
            try:
                await asyncio.to_thread(backlog.add, records, self.reader.offset, now)
            except RegistryError as error:
                errors[self.source] = error
                await asyncio.sleep(_REGISTRY_RETRY_SECONDS)
            else:
                errors.pop(self.source, None)
                return


class SearchFeed(LiveFeed):
    """Runs the auctions of a topic of searches."""

    async def _end(self) -> int:
        return await self.reader.high_watermark()  # Searches wait for an open transaction.

    async def _tally(
        self, answer: Answer, tick: Tick, engine: Engine, window: LiveWindow, left_out: LeftOut
    ) -> Answer:
        def auction() -> Tally:
            if window.rows and self.unknown is not None:
                self.unknown.count(window.rows.batch)
            options, explain = self.run.change_log.input, self.run.explains
            return tally_searches(engine, tick.rules, window, left_out, options, explain)

        return replace(answer, tally=await asyncio.to_thread(auction))


class EventFeed(LiveFeed):
    """Sorts an ad server's events into money for the ledger, and a tally of the rest."""

    most_taken = MOST_EVENTS

    def __init__(self, run: Run, source: Source, decode: Decode) -> None:
        super().__init__(run, source, decode)
        self._sample = CostSample()

    async def _count_unread(self, window: LiveWindow, ended: _Ended, overdue: int) -> int:
        if ended == "idle" and not window.rows:  # An open transaction may be holding records back.
            # In this order, a record that comes between the two does not look held.
            return max(await self.reader.high_watermark() - await self.reader.end(), 0)
        return await super()._count_unread(window, ended, overdue)

    async def _end(self) -> int:
        return await self.reader.end()  # Money can come late, and rules cannot.

    async def _tally(
        self, answer: Answer, tick: Tick, engine: Engine, window: LiveWindow, left_out: LeftOut
    ) -> Answer:
        change_log, read = self.run.change_log, (window.rows, window.late, window.ahead)
        if not any(read):
            return replace(answer, unread=self._sample.scaled_to(answer.unread.records))
        if any(names_others(rows, engine.campaigns) for rows in read if rows):
            await self.run.changes.catch_up()  # They may have been made since the tick.
        timeline, changes = await self.run.timeline()
        engine = await asyncio.to_thread(change_log.engine, changes, tick.as_of)
        restored = change_log.setup.restored
        window = without_read_before(window, self.source, restored, engine.campaigns, timeline)
        sorter = EventSorter(engine, timeline, tick.rules, tick.open_from)
        found = await asyncio.to_thread(sorter.sort, window, left_out)
        self._sample = CostSample(found, sum(len(rows) for rows in read if rows))
        unread = self._sample.scaled_to(answer.unread.records)
        return replace(answer, changes=changes, unread=unread, **vars(found))


def _now() -> int:
    return time.time_ns() // 1000
