"""Reads one partition from an offset, in no consumer group, through any broker outage."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, Self, TypeVar

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.client import ConnectionGroup
from aiokafka.errors import (
    KafkaError,
    KafkaTimeoutError,
    LeaderNotAvailableError,
    OffsetOutOfRangeError,
    for_code,
)
from aiokafka.protocol.offset import OffsetRequest

from pacer.errors import InputError, RunError
from producers.kafka.cluster import Cluster
from producers.kafka.records import Records
from streams.credentials import aiokafka_options

Reply = TypeVar("Reply")
_RETRY_SECONDS = 0.3
_LATEST, _EARLIEST = -1, -2


class PartitionReader:
    def __init__(self, cluster: Cluster, topic: str, partition: int = 0, offset: int = 0) -> None:
        self.offset = offset
        """The next to read."""
        self._cluster, self._at = cluster, TopicPartition(topic, partition)
        self._consumer: Any = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def seek(self, offset: int) -> None:
        if self._consumer is not None:
            self._consumer.seek(self._at, offset)
        self.offset = offset

    async def read(self, seconds: float = 1.0) -> list[Any]:
        """The next records, or none if none come in time."""

        async def fetch(consumer: Any) -> list[Any]:
            fetched = await consumer.getmany(timeout_ms=max(int(seconds * 1000), 1))
            # Transaction markers take offsets too, so the last record does not tell.
            self.offset = await consumer.position(self._at)
            return fetched.get(self._at, [])

        try:
            return await self._ask(fetch)
        except OffsetOutOfRangeError:
            first, end = await self.first(), await self.end()
            cause = "retention has removed it" if first > self.offset else "the topic was cut short"
            raise InputError(
                f"the run needs offset {self.offset} of {self._at.topic}, partition "
                f"{self._at.partition}, which now holds {first} to {end}: {cause}. Its totals "
                "would be wrong without it. Start a new run with --run NAME"
            ) from None

    async def read_columns(self, seconds: float = 1.0) -> Records:
        """As `read`, for the many small records of a live topic."""
        return Records.of(self._at.topic, self._at.partition, await self.read(seconds))

    async def first(self) -> int:
        return await self._list_offset(_EARLIEST, committed=True)

    async def end(self) -> int:
        """As the broker has it now."""
        return await self._list_offset(_LATEST, committed=True)

    async def high_watermark(self) -> int:
        """The end, counting also what an open transaction holds back."""
        return await self._list_offset(_LATEST, committed=False)

    async def _list_offset(self, which: int, committed: bool) -> int:
        async def ask(consumer: Any) -> int:
            client = consumer._client
            await client._maybe_wait_metadata()
            leader = client.cluster.leader_for_partition(self._at)
            if leader in (None, -1):
                await client.force_metadata_update()
                raise LeaderNotAvailableError
            request = OffsetRequest(
                -1, committed, [(self._at.topic, [(self._at.partition, which)])]
            )
            # On the connection that fetches, it would wait behind a fetch.
            reply = await client.send(leader, request, group=ConnectionGroup.COORDINATION)
            _, code, _, offset = reply.topics[0][1][0][:4]
            if code:
                await client.force_metadata_update()
                raise for_code(code)
            return int(offset)

        return await self._ask(ask)

    async def close(self) -> None:
        consumer, self._consumer = self._consumer, None
        if consumer is not None:
            with suppress(KafkaError):
                await consumer.stop()

    async def _ask(self, question: Callable[[Any], Awaitable[Reply]]) -> Reply:
        while True:
            try:
                return await question(self._consumer or await self._connect())
            except OffsetOutOfRangeError:
                raise
            except KafkaError as error:
                if not (error.retriable or isinstance(error, KafkaTimeoutError)):
                    raise RunError(f"cannot read {self._at.topic}: {error}") from None
                self.seek(self.offset)  # It may have fetched records that nobody got.
                await asyncio.sleep(_RETRY_SECONDS)

    async def _connect(self) -> Any:
        consumer = AIOKafkaConsumer(
            **aiokafka_options(self._cluster),
            enable_auto_commit=False,
            auto_offset_reset="none",
            isolation_level="read_committed",
            max_partition_fetch_bytes=4 * 2**20,
            fetch_max_wait_ms=200,
            request_timeout_ms=15_000,
        )
        try:
            await consumer.start()
            consumer.assign([self._at])
            consumer.seek(self._at, self.offset)
        except BaseException:
            await consumer.stop()
            raise
        self._consumer = consumer
        return consumer
