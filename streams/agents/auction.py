"""The auction agent: a tick in, a tally out. It keeps no state that matters.

A tick may wait a minute for its window, so the agent only hands it to its partition's task:

1. Read the changes that the tick names, and build their engine.
2. Have the feed read the window and tally it, as the kind of run does that.
3. Send the dead letters, then the tally.
4. Read ahead until the next tick.
"""

import asyncio
import logging
from collections import defaultdict
from contextlib import suppress
from typing import Any

from producers.kafka.chunking import Reassembler
from producers.kafka.codec import Unreadable, decode, encode
from producers.log.unknown_campaigns import UnknownCampaigns
from streams.agents.app import WRITE_ERRORS, AgentApp
from streams.context import Run
from streams.input.dead_letters import DeadLetter
from streams.kafka.sending import compute
from streams.kinds.kind import Kind
from streams.kinds.steps import forget_changes
from streams.records.run import Cursor, Source, Tick

_log = logging.getLogger("adpace.auction")


class AuctionAgent(AgentApp):
    def __init__(self, run: Run, kind: type[Kind], warn: bool = True) -> None:
        """Make the agent. With `warn`, it logs the input's campaigns that the run lacks."""
        super().__init__(run, "auction", "ticks")
        self.kind, self.warn = kind(run, self), warn
        self._named: set[str] = set()
        self._has_searched = False
        self._reassemblers: dict[int, Reassembler] = defaultdict(Reassembler)
        self._tasks: dict[int, dict[Source, _PartitionTask]] = defaultdict(dict)
        """By the partition of `ticks` that asks for them."""
        self.consume(self._on_tick)
        self.on_assignment(self._on_assignment)

    def warn_of(self, unknown: UnknownCampaigns) -> None:
        unknown.warn_once(self._named)
        if unknown.searches and not self._has_searched:
            self._has_searched = True
            if not unknown.any_campaign:
                _log.warning(
                    "no search in the first window has a candidate with a campaign. If those "
                    "fields have other names, set input.columns.candidates and "
                    "input.columns.campaign, in a new run"
                )

    async def _on_tick(self, message: Any) -> None:
        # After a failover the topic starts with ticks that were answered long ago.
        newest = message.offset + 1 >= (self.app.consumer.highwater(message.tp) or 0)
        whole = self._reassemblers[message.partition].add(message.value)
        # One that cannot be read is in another format, or not ours. Another will follow.
        with suppress(Unreadable):
            if whole is not None and newest:
                tick, tasks = decode(Tick, whole), self._tasks[message.partition]
                for source, cursor in zip(tick.sources, tick.cursors, strict=True):
                    if source not in tasks:
                        tasks[source] = _PartitionTask(self, source)
                    tasks[source].take(tick, cursor)

    def _on_assignment(self, partitions: set[int]) -> None:
        for partition in self._tasks.keys() - partitions:
            for source, task in self._tasks.pop(partition).items():
                task.task.cancel()
                self.run.registry_errors.pop(source, None)


class _PartitionTask:
    """Answers one partition's newest tick. A repeated tick gets the same answer."""

    def __init__(self, agent: AuctionAgent, source: Source) -> None:
        self._agent, self._feed = agent, agent.kind.feed(source)
        self._tick: tuple[Tick, Cursor] | None = None
        self._asked = asyncio.Event()
        self._working: asyncio.Task[tuple[bytes, list[DeadLetter]]] | None = None
        self.task = agent.run.spawn(self._serve())

    def take(self, tick: Tick, cursor: Cursor) -> None:
        known = self._tick
        if known is None or known[0].round != tick.round or not known[1].same_place(cursor):
            self._tick, stale, self._working = (tick, cursor), self._working, None
            if stale is not None:
                stale.cancel()
        self._asked.set()

    async def _serve(self) -> None:
        try:
            while True:
                await self._asked.wait()
                assert self._tick is not None
                working = self._working = self._working or asyncio.create_task(
                    self._work(*self._tick)
                )
                await asyncio.wait([working])
                if working is self._working:
                    self._asked.clear()
                    await self._deliver(*working.result())
        finally:
            if self._working is not None:
                self._working.cancel()
            await self._feed.reader.close()

    async def _work(self, tick: Tick, cursor: Cursor) -> tuple[bytes, list[DeadLetter]]:
        agent, change_log = self._agent, self._agent.run.change_log
        await agent.run.changes.reach(tick.changes)  # 1
        await forget_changes(change_log, tick.changes, tick.as_of, tick.start)
        engine = await compute(change_log.unsaved, change_log.engine, tick.changes, tick.as_of)
        unknown = self._feed.unknown = UnknownCampaigns(engine.campaigns) if agent.warn else None
        answer, letters = await self._feed.answer(tick, cursor, engine)  # 2
        if unknown is not None:
            agent.warn_of(unknown)
        return encode(answer), letters

    async def _deliver(self, answer: bytes, letters: list[DeadLetter]) -> None:
        try:
            # 3. Letters go first, so that none is lost once the tally has moved the cursor on.
            if letters:
                await self._agent.publish("dead-letters", letters)
                letters.clear()
            await self._agent.send("tallies", [(0, answer)])
        except WRITE_ERRORS as error:
            _log.warning("cannot write to Kafka, and will try again: %r", error)
        await self._feed.read_ahead(self._asked)  # 4
