"""A Faust app for one role. Roles that shared one, and its fetcher, could starve each other."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, TypeVar

import faust
from aiokafka.errors import (
    CommitFailedError,
    IllegalGenerationError,
    InvalidSessionTimeoutError,
    KafkaError,
    MessageSizeTooLargeError,
    RebalanceInProgressError,
    TopicAuthorizationFailedError,
    UnknownMemberIdError,
)
from faust.tables.manager import TableManager
from faust.tables.recovery import Recovery

from pacer.errors import RunError
from producers.kafka.access.tuning import PREFIX
from producers.kafka.chunking import PIECE_BYTES, split
from producers.kafka.cluster import Cluster
from producers.kafka.topics import acl_hint
from streams.agents.producer import Outgoing, SmallRequestProducer
from streams.changes.change_log import ChangeLog
from streams.kafka.credentials import faust_settings
from streams.topology import Topology

_PASSING = (
    CommitFailedError,
    IllegalGenerationError,
    RebalanceInProgressError,
    UnknownMemberIdError,
)
"""A member gets over these by joining again."""
_RECORD_OVERHEAD, _MOST_KEY_BYTES = 5000, 10_000
"""The overhead is that of a request, a batch and a dead letter's headers."""
_SMALL = 20_000
Reply = TypeVar("Reply")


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

    def _new_producer(self) -> Any:
        return SmallRequestProducer(self.transport, loop=self.loop, beacon=self.beacon)


class AgentApp:
    def __init__(self, run: Run, role: str, source: str) -> None:
        self.run, self.role = run, role
        self._source = run.topology[source]
        session = run.cluster.tuning.session_seconds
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
            broker_session_timeout=session,
            broker_heartbeat_interval=1,
            broker_rebalance_timeout=session,
            broker_request_timeout=session + 14,
            broker_commit_interval=2,
            # A group that forms as the broker goes away may know no topics, and so deal out no
            # partitions. It deals again only once it has fresh metadata.
            consumer_metadata_max_age_ms=2000,
            consumer_max_fetch_size=4 * 2**20,
            producer_request_timeout=20,
            producer_max_request_size=2 * 2**20,
            producer_max_batch_size=256 * 2**10,
        )
        self.app.on_before_shutdown.connect(self._stop_watching)
        self._watching = run.spawn(self._watch_group())

    async def _watch_group(self) -> None:
        """aiokafka keeps a refusal until it is asked for one, and Faust never asks."""
        while True:
            await asyncio.sleep(0.25)
            # Looking at `app.consumer` would make one.
            thread = getattr(vars(self.app).get("_consumer"), "_thread", None)
            coordinator: Any = getattr(getattr(thread, "_consumer", None), "_coordinator", None)
            if getattr(coordinator, "_pending_exception", None) is None:
                continue
            its_loop = coordinator._client._loop
            try:
                await asyncio.wrap_future(
                    asyncio.run_coroutine_threadsafe(_check(coordinator), its_loop)
                )
            except KafkaError as error:
                if not (error.retriable or isinstance(error, _PASSING)):
                    raise self._refusal(error) from None

    async def _stop_watching(self, *_: Any, **__: Any) -> None:
        self._watching.cancel()

    def _refusal(self, error: KafkaError) -> RunError:
        hint = acl_hint(error, f"Read on the groups that start with {self.run.topology['']!r}")
        if isinstance(error, InvalidSessionTimeoutError):
            hint = (
                f". It does not allow a session of {self.run.cluster.tuning.session_seconds} "
                f"seconds: set {PREFIX}SESSION_SECONDS to its group.min.session.timeout.ms, in "
                "seconds"
            )
        group = self.run.topology[self.role]
        return RunError(f"Kafka refuses this worker in the group {group!r}: {error}{hint}")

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

        async def send(fitting: Iterable[Outgoing]) -> None:
            await acknowledged(await producer.send_all(topic, fitting))

        room = self.run.cluster.tuning.max_request_bytes - _RECORD_OVERHEAD
        for large, alike in groupby(records, lambda record: _size(record) > PIECE_BYTES):
            if not large:
                await send(alike)
                continue
            for record in alike:
                try:
                    await send([_cut(record, room)])
                except MessageSizeTooLargeError:  # The topic has a lower limit than we asked for.
                    await send([_cut(record, PIECE_BYTES)])


async def _check(coordinator: Any) -> None:
    coordinator.check_errors()


def _size(record: Outgoing) -> int:
    return len(record[0] or b"") + len(record[1] or b"")


def _cut(record: Outgoing, room: int) -> Outgoing:
    """A dead letter that the cluster would refuse keeps the start of its value."""
    if _size(record) <= room:
        return record
    key, value, headers = record
    marked = {"cut_from_bytes": str(len(value or b"")).encode()} | dict(headers)
    key = key and key[:_MOST_KEY_BYTES]
    return key, value and value[: room - len(key or b"")], list(marked.items())


async def acknowledged(sends: Sequence[Any]) -> list[Any]:
    """A send only queues its record, and Faust would only log its failure."""
    if not sends:
        return []
    await asyncio.wait(sends)  # Unlike gather, it does not cancel them when it is cancelled.
    for error in [send.exception() for send in sends]:
        if isinstance(error, TopicAuthorizationFailedError):  # Trying again would not help.
            hint = acl_hint(error, "Write on the run's topics")
            raise RunError(f"cannot write to Kafka: {error}{hint}")
        if error is not None:
            raise error
    return [send.result() for send in sends]
