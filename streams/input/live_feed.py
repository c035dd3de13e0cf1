"""Answers a tick by reading its window from one partition of a live topic."""

import asyncio
import time
from contextlib import suppress
from dataclasses import replace
from math import inf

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
from streams.kafka.sending import compute
from streams.messages.decoder import RegistryError
from streams.records.run import Answer, Cursor, Source, Tick

_GATHER_SECONDS = 0.05
"""A live topic's records are decoded this often, since one at a time would cost far more."""
_REGISTRY_RETRY_SECONDS = 1.0
MOST_EVENTS, MOST_LEFT_OUT = 2_000_000, 200_000
"""A window must fit in memory. With this many, it takes no more, and they count as late."""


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

    async def answer(
        self, tick: Tick, cursor: Cursor, engine: Engine
    ) -> tuple[Answer, list[DeadLetter]]:
        # Taken out while in use, so that one which was interrupted is never trusted.
        backlog, self._backlog = self._backlog, None
        if (
            backlog is None
            or tick.start < self._closed_until
            or backlog.settings.grace_seconds != engine.settings.grace_seconds
            or not _same(backlog.cursor, cursor)
        ):
            backlog = Backlog(
                cursor, self._decode, engine.settings, self.run.change_log.setup.since
            )
            self.reader.seek(cursor.resume)
        self.reader.furthest = max(self.reader.furthest, (cursor.furthest, cursor.leader_epoch))
        idle_at = await self._read_window(backlog, tick)
        window = await asyncio.to_thread(backlog.close, tick.start, tick.end, idle_at)
        left_out = LeftOut(window)
        furthest, leader_epoch = self.reader.furthest
        empty = Answer(
            tick.round,
            self.source,
            Tally(),
            replace(window.cursor, furthest=furthest, leader_epoch=leader_epoch),
            window.quiet_until,
            seconds_behind(window),
        )
        answer = await self._tally(empty, tick, engine, window, left_out)
        letters = await compute(100 * len(left_out.late + left_out.rejected), left_out.letters)
        self._backlog, self._closed_until = backlog, tick.end
        self._ahead_until = 2 * tick.end - tick.start if idle_at is None else None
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

    async def _read_window(self, backlog: Backlog, tick: Tick) -> int | None:
        """Read a window. Return None if a record ended it, or else the time read up to."""
        idle: tuple[int, int] | None = None
        due = tick.end + round(backlog.settings.grace_seconds * SECOND)
        while not backlog.has_passed(tick.start, tick.end):
            if idle is not None and self.reader.offset >= idle[1]:
                return idle[0]
            wait = (due - (now := _now())) / SECOND
            full = backlog.left_out >= MOST_LEFT_OUT or backlog.taken >= self.most_taken
            if full and self.reader.offset >= backlog.cursor.read:
                await asyncio.sleep(max(wait, 0))
                return due
            if wait < 0 and idle is None:
                # The time is taken first: all that was written by then is before this offset.
                idle = now, await self._end()
                continue
            records = await self.reader.read_columns(min(max(wait, 0), 1) if idle is None else 1)
            await self._add(backlog, records)
            if wait > 0 and len(records) < 100:
                await asyncio.sleep(min(_GATHER_SECONDS, wait))
        return None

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

    async def _end(self) -> int:
        return await self.reader.end()  # Money can come late, and rules cannot.

    async def _tally(
        self, answer: Answer, tick: Tick, engine: Engine, window: LiveWindow, left_out: LeftOut
    ) -> Answer:
        change_log, read = self.run.change_log, (window.rows, window.late, window.ahead)
        if not any(read):
            return answer
        if any(names_others(rows, engine.campaigns) for rows in read if rows):
            await self.run.changes.catch_up()  # They may have been made since the tick.
        timeline, changes = await self.run.timeline()
        engine = await asyncio.to_thread(change_log.engine, changes, tick.as_of)
        restored = change_log.setup.restored
        window = without_read_before(window, self.source, restored, engine.campaigns, timeline)
        sorter = EventSorter(engine, timeline, tick.rules, tick.open_from)
        found = await asyncio.to_thread(sorter.sort, window, left_out)
        return replace(answer, changes=changes, **vars(found))


def _same(one: Cursor, other: Cursor) -> bool:
    places = (one.resume, one.read) == (other.resume, other.read)
    return places and one.refused.tolist() == other.refused.tolist()


def _now() -> int:
    return time.time_ns() // 1000
