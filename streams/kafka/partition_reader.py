"""Reads one partition from an offset, in no consumer group, through any broker outage.

It sends its own fetches over aiokafka's connections, since a consumer would make an object of
every record.
"""

import asyncio
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from aiokafka import TopicPartition
from aiokafka.client import AIOKafkaClient, ConnectionGroup
from aiokafka.consumer.fetcher import READ_COMMITTED, PartitionRecords
from aiokafka.errors import (
    KafkaError,
    KafkaTimeoutError,
    LeaderNotAvailableError,
    OffsetOutOfRangeError,
    TopicAuthorizationFailedError,
    for_code,
)
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.record.memory_records import MemoryRecords

from pacer.errors import InputError, RunError
from producers.kafka.cluster import Cluster
from producers.kafka.records import Records
from producers.kafka.topics import acl_hint
from streams.kafka.credentials import aiokafka_options
from streams.messages.record_batches import unpack

_RETRY_SECONDS = 0.3
_LATEST, _EARLIEST = -1, -2
_FETCH_BYTES, _FETCH_WAIT_MS = 4 * 2**20, 200
_FEW_BYTES = 4096
"""So few records are quicker as objects, and need not wait for a kernel to be compiled."""


@dataclass(frozen=True)
class _Fetched:
    records: Any
    """A list of objects, or Records."""
    following: int
    end: int


class PartitionReader:
    def __init__(self, cluster: Cluster, topic: str, partition: int = 0, offset: int = 0) -> None:
        self.offset = offset
        """The next to read."""
        self.known_end = 0
        """The end of what could be read at the last fetch."""
        self._cluster, self._at = cluster, TopicPartition(topic, partition)
        self._client: Any = None
        self._connecting = asyncio.Lock()
        self._fetching: asyncio.Task[_Fetched] | None = None
        """From `offset`."""
        self._as_columns = False

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def seek(self, offset: int) -> None:
        if offset != self.offset:
            self._drop_fetch()
        self.offset = offset

    async def read(self, seconds: float = 1.0) -> list[Any]:
        """The next records, or none if none come in time."""
        return await self._read(seconds, as_columns=False) or []

    async def read_columns(self, seconds: float = 1.0) -> Records:
        """As `read`, for the many small records of a live topic."""
        records = await self._read(seconds, as_columns=True)
        return records or Records.of(self._at.topic, self._at.partition)

    async def first(self) -> int:
        return await self._list_offset(_EARLIEST, committed=True)

    async def end(self) -> int:
        """As the broker has it now."""
        return await self._list_offset(_LATEST, committed=True)

    async def high_watermark(self) -> int:
        """The end, counting also what an open transaction holds back."""
        return await self._list_offset(_LATEST, committed=False)

    async def close(self) -> None:
        self._drop_fetch()
        client, self._client = self._client, None
        if client is not None:
            with suppress(KafkaError, OSError):
                await client.close()

    async def _read(self, seconds: float, as_columns: bool) -> Any:
        if as_columns != self._as_columns:
            self._drop_fetch()
            self._as_columns = as_columns
        clock = asyncio.get_running_loop().time
        deadline = clock() + seconds
        while True:
            fetching = self._fetching = self._fetching or self._start_fetch()
            await asyncio.wait([fetching], timeout=max(deadline - clock(), 0.001))
            if fetching is not self._fetching or not fetching.done():
                return None
            self._fetching = None
            fetched = fetching.result()
            # Transaction markers take offsets too, so the last record does not tell.
            moved, self.offset = fetched.following > self.offset, fetched.following
            self.known_end = fetched.end
            if self.offset < fetched.end:  # The next comes in while the caller works on these.
                self._fetching = self._start_fetch()
            if moved or clock() >= deadline:
                return fetched.records

    def _start_fetch(self) -> asyncio.Task[_Fetched]:
        task = asyncio.create_task(self._fetch(self.offset))
        task.add_done_callback(lambda done: done.cancelled() or done.exception())
        return task

    def _drop_fetch(self) -> None:
        fetching, self._fetching = self._fetching, None
        if fetching is not None:
            fetching.cancel()

    async def _fetch(self, offset: int) -> _Fetched:
        wanted = [(self._at.topic, [(self._at.partition, offset, _FETCH_BYTES)])]
        request = FetchRequest(_FETCH_WAIT_MS, 1, _FETCH_BYTES, READ_COMMITTED, wanted)
        try:
            version, reply = await self._ask(request, ConnectionGroup.DEFAULT)
        except OffsetOutOfRangeError:
            first, end = await self.first(), await self.end()
            cause = "retention has removed it" if first > offset else "the topic was cut short"
            raise InputError(
                f"the run needs offset {offset} of {self._at.topic}, partition "
                f"{self._at.partition}, which now holds {first} to {end}: {cause}. Its totals "
                "would be wrong without it. Start a new run with --run NAME"
            ) from None
        end, aborted, data = reply[3], reply[-3 if version >= 11 else -2] or [], reply[-1] or b""
        if self._as_columns and len(data) > _FEW_BYTES:
            topic, partition = self._at
            if found := await asyncio.to_thread(unpack, topic, partition, data, aborted, offset):
                return _Fetched(*found, end)
        batches = MemoryRecords(data)
        each = PartitionRecords(
            self._at, batches, aborted, offset, None, None, True, READ_COMMITTED
        )
        try:
            records: Any = list(each)
        except KafkaError as error:
            raise RunError(f"cannot read {self._at.topic} from offset {offset}: {error}") from None
        if self._as_columns:
            records = Records.of(self._at.topic, self._at.partition, records)
        return _Fetched(records, each.next_fetch_offset, end)

    async def _list_offset(self, which: int, committed: bool) -> int:
        request = OffsetRequest(-1, committed, [(self._at.topic, [(self._at.partition, which)])])
        # On the connection that fetches, it would wait behind a fetch.
        return int((await self._ask(request, ConnectionGroup.COORDINATION))[1][3])

    async def _ask(self, request: Any, connection: int) -> tuple[int, Any]:
        """The version of the leader's reply, and what it says of this partition."""
        while True:
            try:
                client = await self._connected()
                leader = client.cluster.leader_for_partition(self._at)
                if self._at.topic in client.cluster.unauthorized_topics:
                    raise TopicAuthorizationFailedError
                if leader in (None, -1):
                    raise LeaderNotAvailableError
                reply = await client.send(leader, request, group=connection)
                if code := getattr(reply, "error_code", 0) or reply.topics[0][1][0][1]:
                    raise for_code(code)
                return reply.API_VERSION, reply.topics[0][1][0]
            except OffsetOutOfRangeError:
                raise
            except KafkaError as error:
                if not (error.retriable or isinstance(error, KafkaTimeoutError)):
                    hint = acl_hint(error, "Read on the topic")
                    raise RunError(f"cannot read {self._at.topic}: {error}{hint}") from None
            await asyncio.sleep(_RETRY_SECONDS)
            if self._client is not None:
                await self._client.force_metadata_update()

    async def _connected(self) -> Any:
        async with self._connecting:
            if self._client is None:
                client = AIOKafkaClient(
                    **aiokafka_options(self._cluster), request_timeout_ms=15_000
                )
                try:
                    await client.bootstrap()
                    await client.set_topics([self._at.topic])
                except BaseException:
                    await client.close()
                    raise
                self._client = client
            return self._client
