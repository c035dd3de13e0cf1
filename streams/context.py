"""What the agents of one worker share."""

import asyncio
from collections.abc import Coroutine
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from pacer.errors import RunError
from pacer.ledger.timeline import Timeline
from producers.kafka.cluster import Cluster
from streams.changes.change_log import ChangeLog
from streams.changes.follower import ChangeFollower, HaltFollower
from streams.records.run import Source
from streams.topology import Topology


@dataclass(frozen=True)
class Run:
    cluster: Cluster
    topology: Topology
    change_log: ChangeLog
    failure: asyncio.Future[None]
    """Ends the worker. Faust would only log an agent's error, and acknowledge its event."""
    explains: bool = False
    """Whether this worker's auctions are counted by cause, for a run folder or a page."""
    registry_errors: dict[Source, RunError] = field(default_factory=dict)
    """Why each partition that waits for the schema registry does so."""
    partitions: list[int] = field(default_factory=list)
    """Of each input topic, as last seen."""

    @cached_property
    def changes(self) -> ChangeFollower:
        return ChangeFollower(self.cluster, self.topology, self.change_log)

    @cached_property
    def halts(self) -> HaltFollower:
        return HaltFollower(self.cluster, self.topology)

    @property
    def topics(self) -> list[str]:
        """The names of the input's topics."""
        return [topic.name for topic in self.change_log.setup.topics(self.topology.searches)]

    def sources(self) -> list[Source]:
        """Return every partition of the input, as last seen."""
        counts = zip(self.topics, self.partitions, strict=True)
        return [Source(name, at) for name, count in counts for at in range(count)]

    async def timeline(self) -> tuple[Timeline, int]:
        """Return the campaigns' timeline, and the offset of `changes` that it goes up to."""
        return await asyncio.to_thread(self.change_log.timeline_and_offset)

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Start a task whose failure ends the worker."""
        task = asyncio.create_task(work)
        task.add_done_callback(
            lambda done: self.fail(None if done.cancelled() else done.exception())
        )
        return task

    def fail(self, error: BaseException | None) -> None:
        if error is not None and not self.failure.done():
            self.failure.set_exception(error)
