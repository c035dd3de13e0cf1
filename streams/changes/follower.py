"""Keeps a ChangeLog up with its topic, from the latest snapshot on."""

import asyncio
import logging
import time
from collections.abc import Callable, Collection

from producers.kafka import topics
from producers.kafka.cluster import Cluster
from producers.kafka.codec import Unreadable, decode
from streams.changes.change_log import ChangeLog
from streams.changes.halts import Halt, Halts
from streams.kafka.partition_reader import PartitionReader
from streams.records.run import ChangeSnapshot
from streams.store.segments import Lost
from streams.store.setup import NEW_RUN, last_message
from streams.topology import Topology

_log = logging.getLogger("adpace.worker")


def read_changes(
    cluster: Cluster, topology: Topology, change_log: ChangeLog, gone: Collection[str] = ()
) -> None:
    """Read the latest snapshot, and then the changes up to the topic's present end.

    `gone` names any topics that are known not to exist.
    """
    snapshot = restored.changes if (restored := change_log.setup.restored) else None
    try:
        if topology["campaigns"] not in gone and (
            stored := last_message(cluster, topology["campaigns"])
        ):
            snapshot = decode(ChangeSnapshot, stored)
    except Unreadable as error:
        _log.warning("%s. The campaigns are rebuilt from the `changes` topic.", error)
    if snapshot is not None:
        change_log.restore(snapshot)
    if topology["changes"] in gone:
        raise _lost(topology, change_log.read, "nothing")
    with topics.reading(cluster, topology["changes"]) as reader:
        first, end = reader.bounds(0)
        if not first <= change_log.read <= end:
            raise _lost(topology, change_log.read, f"{first} to {end}")
        for batch in reader.batches(0, change_log.read):
            change_log.add(*batch)


class ChangeFollower:
    def __init__(self, cluster: Cluster, topology: Topology, change_log: ChangeLog) -> None:
        self._cluster, self._topology, self._change_log = cluster, topology, change_log
        self._asker = PartitionReader(cluster, topology["changes"], offset=change_log.read)
        self._caught_up = 0
        """All that was written by this time has been read."""
        self._more, self._turn = asyncio.Event(), asyncio.Lock()

    async def follow(self) -> None:
        change_log = self._change_log
        reader = PartitionReader(self._cluster, self._topology["changes"], offset=change_log.read)
        async with reader, self._asker:
            while True:
                if records := await reader.read():
                    await asyncio.to_thread(change_log.add, *records)
                # A transaction's mark has an offset too.
                change_log.read = max(change_log.read, reader.offset)
                self._more.set()

    async def reach(self, changes: int) -> None:
        if self._change_log.read < changes and (end := await self._end()) < changes:
            raise _lost(self._topology, changes, f"none from {end} on")
        while self._change_log.read < changes:
            self._more.clear()
            await self._more.wait()

    async def catch_up(self, to: int | None = None) -> None:
        """Read all that was written by this time, or by now."""
        if to is None or to > self._caught_up:
            now = time.time_ns() // 1000
            await self.reach(await self._end())
            self._caught_up = now

    async def _end(self) -> int:
        async with self._turn:
            return await self._asker.end()


class HaltFollower:
    """Reads the halts from the `run` topic."""

    def __init__(self, cluster: Cluster, topology: Topology) -> None:
        self._reader = PartitionReader(cluster, topology["run"])
        self._halts, self._turn = Halts(), asyncio.Lock()

    async def latest(self) -> Halts:
        """Return the halts, with all that were stored before this call."""
        async with self._turn:
            end = await self._reader.end()
            while self._reader.offset < end:
                self._halts = self._halts.after(map(Halt.of, await self._reader.read()))
            return self._halts

    async def follow(self, show: Callable[[Halts], None] | None) -> None:
        """Hold the connection, and show the halts twice a second."""
        async with self._reader:
            while show is not None:
                show(await self.latest())
                await asyncio.sleep(0.5)
            await asyncio.Event().wait()


def _lost(topology: Topology, offset: int, held: str) -> Lost:
    return Lost(
        f"the run needs {topology['changes']} at offset {offset}, but it holds {held}. Changes of "
        f"campaigns are lost, so the budgets would be wrong. {NEW_RUN}"
    )
