"""A Faust app for one role. Roles that shared one, and its fetcher, could starve each other."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from itertools import groupby
from typing import Any

from aiokafka.errors import (
    CommitFailedError,
    IllegalGenerationError,
    InvalidSessionTimeoutError,
    KafkaError,
    MessageSizeTooLargeError,
    RebalanceInProgressError,
    UnknownMemberIdError,
)
from faust.exceptions import ProducerSendError

from pacer.errors import RunError
from producers.kafka.access.tuning import PREFIX
from producers.kafka.chunking import PIECE_BYTES, split
from producers.kafka.topics import acl_hint
from streams.agents.faust_private import App, UnrecoveredTables
from streams.context import Run
from streams.kafka.aiokafka_private import raise_group_error
from streams.kafka.credentials import faust_settings
from streams.kafka.sending import Outgoing, acknowledged
from streams.store.table import Store

WRITE_ERRORS = KafkaError, ProducerSendError
"""A write that fails with one of these is retried."""
_PASSING = (
    CommitFailedError,
    IllegalGenerationError,
    RebalanceInProgressError,
    UnknownMemberIdError,
)
"""A member gets over these by joining again."""
_LARGEST_LETTER = 2 * 2**20 - 50_000
_RECORD_OVERHEAD, _MOST_KEY_BYTES = 5000, 10_000
"""The overhead is that of a request, a batch and a dead letter's headers."""


class AgentApp:
    def __init__(self, run: Run, role: str, source: str) -> None:
        self.run, self.role = run, role
        self._source = run.topology[source]
        session = run.cluster.tuning.session_seconds
        self.app: Any = App(
            run.topology[role],
            **faust_settings(run.cluster),
            store="memory://",
            TableManager=UnrecoveredTables,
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
            # A group that forms as the broker becomes unreachable may know no topics, and so
            # assign no partitions. It assigns them again only once it has fresh metadata.
            consumer_metadata_max_age_ms=2000,
            consumer_max_fetch_size=4 * 2**20,
            producer_request_timeout=20,
            producer_max_request_size=2 * 2**20,
            producer_max_batch_size=256 * 2**10,
        )
        self.app.on_before_shutdown.connect(self._stop_watching)
        self._watching = run.spawn(self._watch_group())

    async def _watch_group(self) -> None:
        """End the worker if Kafka refuses it in its group."""
        while True:
            await asyncio.sleep(0.25)
            try:
                if (consumer := self.app.aiokafka_consumer()) is not None:
                    await raise_group_error(consumer)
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
        """Call `follow` with this worker's partitions of the source: none during a rebalance."""

        async def revoked(*_: Any, **__: Any) -> None:
            follow(set())

        async def assigned(*_: Any, **__: Any) -> None:
            actives = self.app.consumer.assignment()
            follow({each.partition for each in actives if each.topic == self._source})

        self.app.on_partitions_revoked.connect(revoked)
        self.app.on_rebalance_complete.connect(assigned)

    def store(self, part: str, base: str) -> Store:
        """Make a Faust table on one of the run's topics, and the Store that keeps it."""
        topic = self.run.topology[part]
        changelog = self.app.topic(topic, partitions=1, acks=False)
        table = self.app.Table(
            part, key_type=bytes, value_type=bytes, partitions=1, changelog_topic=changelog
        )
        return Store(self.run.cluster, topic, table, base)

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

        room = min(self.run.cluster.tuning.max_request_bytes - _RECORD_OVERHEAD, _LARGEST_LETTER)
        for large, alike in groupby(records, lambda record: _size(record) > PIECE_BYTES):
            if not large:
                await send(alike)
                continue
            for record in alike:
                try:
                    await send([_cut(record, room)])
                except MessageSizeTooLargeError:  # The topic has a lower limit than we asked for.
                    await send([_cut(record, PIECE_BYTES)])


def _size(record: Outgoing) -> int:
    return len(record[0] or b"") + len(record[1] or b"")


def _cut(record: Outgoing, room: int) -> Outgoing:
    """Shorten a dead letter that the cluster would refuse, keeping the start of its value."""
    if _size(record) <= room:
        return record
    key, value, headers = record
    marked = ("cut_from_bytes", str(len(value or b"")).encode())
    key = key and key[:_MOST_KEY_BYTES]
    return key, value and value[: room - len(key or b"")], [marked, *headers]
