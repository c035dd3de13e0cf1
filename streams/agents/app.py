"""A Faust app for one role. Roles that shared one, and its fetcher, could starve each other."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import faust
from faust.tables.manager import TableManager
from faust.tables.recovery import Recovery

from producers.kafka.chunking import split
from producers.kafka.cluster import Cluster
from streams.changes.change_log import ChangeLog
from streams.credentials import faust_settings
from streams.topology import Topology

SESSION_SECONDS = 6
"""How long a dead worker keeps its partitions. It is the least that Kafka allows by default."""
_SMALL = 20_000
Reply = TypeVar("Reply")
Outgoing = tuple[bytes | None, bytes | None, Sequence[tuple[str, bytes]]]
"""A key, a value and headers."""


@dataclass(frozen=True)
class Run:
    """What a worker's agents share."""

    cluster: Cluster
    topology: Topology
    change_log: ChangeLog
    failure: asyncio.Future[None]
    """Ends the worker. Faust would only log an agent's error, and acknowledge its event."""
    explains: bool = False
    """Whether this worker's auctions are counted by cause, for a run folder or a page."""
    warnings: dict[str, list[str]] = field(default_factory=dict)
    """By kind, what this worker's agents want /healthz to show."""
    partitions: list[int] = field(default_factory=list)
    """Of each input topic, as last seen."""

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        task.add_done_callback(
            lambda done: self.fail(None if done.cancelled() else done.exception())
        )
        return task

    def fail(self, error: BaseException | None) -> None:
        if error is not None and not self.failure.done():
            self.failure.set_exception(error)


class _NoRecovery(Recovery):
    def need_recovery(self) -> bool:
        """A `Store` fills its own table. Faust could skip records, or wait for them for ever."""
        return False


class _Tables(TableManager):
    _recovery: Recovery | None

    @property
    def recovery(self) -> Recovery:
        if self._recovery is None:
            self._recovery = _NoRecovery(self.app, self, beacon=self.beacon, loop=self.loop)
        return self._recovery


class _App(faust.App):
    def _create_directories(self) -> None:
        """Tables are in memory and in Kafka, so a worker leaves nothing on disk."""


class AgentApp:
    def __init__(self, run: Run, role: str, source: str) -> None:
        self.run, self.role = run, role
        self._source = run.topology[source]
        self.app: Any = _App(
            run.topology[role],
            **faust_settings(run.cluster),
            store="memory://",
            TableManager=_Tables,
            key_serializer="raw",
            value_serializer="raw",
            web_enabled=False,
            topic_allow_declare=False,
            topic_disable_leader=True,
            table_standby_replicas=0,
            stream_wait_empty=False,
            stream_recovery_delay=0,
            stream_buffer_maxsize=100,
            broker_max_poll_records=100,
            broker_session_timeout=SESSION_SECONDS,
            broker_heartbeat_interval=1,
            broker_rebalance_timeout=SESSION_SECONDS,
            broker_request_timeout=20,
            broker_commit_interval=2,
            # A group that forms as the broker goes away may know no topics, and so deal out no
            # partitions. It deals again only once it has fresh metadata.
            consumer_metadata_max_age_ms=2000,
            consumer_max_fetch_size=4 * 2**20,
            producer_request_timeout=20,
            producer_max_request_size=2 * 2**20,
            producer_max_batch_size=256 * 2**10,
        )

    def consume(self, handle: Callable[[Any], Awaitable[None]]) -> None:
        """Make the agent: `handle` gets each message of the source topic."""

        async def agent(stream: Any) -> None:
            events: AsyncIterator[Any] = stream.events()
            async for event in events:
                try:
                    await handle(event.message)
                except Exception as error:
                    self.run.fail(error)

        self.app.agent(self.app.topic(self._source), name=self.role)(agent)

    def on_assignment(self, follow: Callable[[set[int]], None]) -> None:
        """`follow` gets this worker's partitions of the source: none, while they are dealt anew."""

        async def revoked(*_: Any, **__: Any) -> None:
            follow(set())

        async def dealt(*_: Any, **__: Any) -> None:
            actives = self.app.consumer.assignment()
            follow({each.partition for each in actives if each.topic == self._source})

        self.app.on_partitions_revoked.connect(revoked)
        self.app.on_rebalance_complete.connect(dealt)

    @staticmethod
    async def compute(size: int, work: Callable[..., Reply], *arguments: Any) -> Reply:
        """Run work on `size` campaigns or candidates. If it is long, a thread keeps Faust live."""
        return work(*arguments) if size < _SMALL else await asyncio.to_thread(work, *arguments)

    async def send(self, part: str, messages: Iterable[tuple[int, bytes]]) -> None:
        """Send (partition, message) pairs, and return once Kafka has them all."""
        topic, producer = self.run.topology[part], await self.app.maybe_start_producer()
        await acknowledged(
            [
                await producer.send(topic, None, piece, partition, None, None)
                for partition, message in messages
                for piece in split(message)
            ]
        )

    async def publish(self, part: str, records: Iterable[Outgoing]) -> None:
        """Send records that others will read as they are, and return once Kafka has them all."""
        topic, producer = self.run.topology[part], await self.app.maybe_start_producer()
        await acknowledged(
            [
                await producer.send(topic, key, value, 0, None, list(headers))
                for key, value, headers in records
            ]
        )


async def acknowledged(sends: Sequence[Any]) -> list[Any]:
    """A send only queues its record, and Faust would only log its failure."""
    if not sends:
        return []
    await asyncio.wait(sends)  # Unlike gather, it does not cancel them when it is cancelled.
    for error in [send.exception() for send in sends]:
        if error is not None:
            raise error
    return [send.result() for send in sends]
