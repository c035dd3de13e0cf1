"""Every use of a private name of aiokafka, each with its reason."""

import asyncio
from collections.abc import Set
from typing import Any

from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.client import AIOKafkaClient, ConnectionGroup
from aiokafka.consumer.fetcher import READ_COMMITTED, PartitionRecords
from aiokafka.errors import (
    IncompatibleBrokerVersion,
    LeaderNotAvailableError,
    TopicAuthorizationFailedError,
    for_code,
)
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.protocol.types import Array, Int16, Int32, Int64, Schema, String
from aiokafka.record.memory_records import MemoryRecords

from producers.kafka.access.tuning import REQUEST_BYTES

_BATCH_OVERHEAD = 300
"""Room for a topic's name and a partition's number."""
_FETCH_BYTES, _FETCH_WAIT_MS = 4 * 2**20, 200


class SmallRequests(AIOKafkaProducer):
    """A producer whose requests every cluster takes.

    aiokafka puts a batch of every partition in one request, however large that makes it.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        waiting = self._message_accumulator
        drain = waiting.drain_by_nodes

        def drain_some(ignore_nodes: Set[int], muted_partitions: Set[Any] = frozenset()) -> Any:
            sizes: dict[int | None, int] = {}
            later = set(muted_partitions)
            for partition, batches in waiting._batches.items():
                if partition not in later:
                    leader = self.client.cluster.leader_for_partition(partition)
                    size = sizes.get(leader, 0) + batches[0]._builder.size() + _BATCH_OVERHEAD
                    if leader in sizes and size > REQUEST_BYTES:
                        later.add(partition)
                    else:
                        sizes[leader] = size
            return drain(ignore_nodes, later)

        waiting.drain_by_nodes = drain_some


async def raise_group_error(consumer: Any) -> None:
    """Raise the error with which a consumer's group refused it, if there is one.

    aiokafka keeps it until it is asked, and Faust never asks. The consumer may be on another loop.
    """
    coordinator = consumer._coordinator
    if coordinator is None or coordinator._pending_exception is None:
        return

    async def check() -> None:
        coordinator.check_errors()

    await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(check(), coordinator._client._loop))


def _by_partition(*fields: tuple[str, Any]) -> tuple[str, Any]:
    return "topics", Array(("topic", String("utf-8")), ("partitions", Array(*fields)))


class _EpochEndResponse(Response):
    API_KEY, API_VERSION = 23, 3
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        _by_partition(("error", Int16), ("partition", Int32), ("epoch", Int32), ("end", Int64)),
    )


class _EpochEndStruct(RequestStruct):
    API_KEY, API_VERSION, RESPONSE_TYPE = 23, 3, _EpochEndResponse
    SCHEMA = Schema(
        ("replica_id", Int32),
        _by_partition(("partition", Int32), ("current_epoch", Int32), ("epoch", Int32)),
    )


class _EpochEndRequest(Request[_EpochEndStruct]):
    """Kafka's OffsetForLeaderEpoch, which aiokafka lacks."""

    API_KEY = 23

    def __init__(self, at: TopicPartition, epoch: int) -> None:
        self._topics = [(at.topic, [(at.partition, -1, epoch)])]

    def build(self, struct: Any) -> Any:
        return struct(-1, self._topics)


class LeaderClient:
    """Sends requests to a partition's leader, and raises the KafkaError in its reply.

    aiokafka's public consumer makes an object of every record, and never gives a fetch's bytes.
    """

    def __init__(self, at: TopicPartition, options: dict[str, Any]) -> None:
        self._at, self._options = at, options
        self._client: Any = None
        self._connecting = asyncio.Lock()

    async def fetch(self, offset: int) -> tuple[bytes, list[tuple[int, int]], int]:
        """Return record batches, the transactions aborted among them, and the committed end."""
        wanted = [(self._at.topic, [(self._at.partition, offset, _FETCH_BYTES)])]
        request = FetchRequest(_FETCH_WAIT_MS, 1, _FETCH_BYTES, READ_COMMITTED, wanted)
        version, reply = await self._ask(request, ConnectionGroup.DEFAULT)
        return reply[-1] or b"", reply[-3 if version >= 11 else -2] or [], reply[3]

    def parse(self, data: bytes, aborted: Any, offset: int) -> tuple[list[Any], int]:
        """Return a fetch's committed records as objects, and the offset to fetch next."""
        batches = MemoryRecords(data)
        each = PartitionRecords(
            self._at, batches, aborted, offset, None, None, True, READ_COMMITTED
        )
        return list(each), each.next_fetch_offset

    async def list_offset(self, which: int, committed: bool) -> int:
        request = OffsetRequest(-1, committed, [(self._at.topic, [(self._at.partition, which)])])
        # On the connection that fetches, it would wait behind a fetch.
        return int((await self._ask(request, ConnectionGroup.COORDINATION))[1][3])

    async def epoch_end(self, epoch: int) -> tuple[int, int] | None:
        """Return the leader's latest epoch up to this one, and the offset at which it ends.

        Both are -1 if the leader has never come as far. None if the service cannot be asked.
        """
        request = _EpochEndRequest(self._at, epoch)
        try:
            _, reply = await self._ask(request, ConnectionGroup.DEFAULT, error_at=0)
        except (IncompatibleBrokerVersion, NotImplementedError):
            return None
        return reply[2], reply[3]

    async def find_leader(self) -> None:
        if self._client is not None:
            await self._client.force_metadata_update()

    async def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            await client.close()

    async def _ask(self, request: Any, connection: int, error_at: int = 1) -> tuple[int, Any]:
        """Return the version of the leader's reply, and what it says of this partition."""
        client = await self._connected()
        leader = client.cluster.leader_for_partition(self._at)
        if self._at.topic in client.cluster.unauthorized_topics:
            raise TopicAuthorizationFailedError
        if leader in (None, -1):
            raise LeaderNotAvailableError
        while True:
            reply = await client.send(leader, request, group=connection)
            if code := getattr(reply, "error_code", 0):
                raise for_code(code)
            for _, partitions in reply.topics:
                for partition in partitions:
                    if partition[error_at]:
                        raise for_code(partition[error_at])
                    return reply.API_VERSION, partition
            # A client that is over its quota gets no topics, and is told how long to wait.
            await asyncio.sleep(max(getattr(reply, "throttle_time_ms", 0), _FETCH_WAIT_MS) / 1000)

    async def _connected(self) -> Any:
        async with self._connecting:
            if self._client is None:
                client = AIOKafkaClient(**self._options, request_timeout_ms=15_000)
                try:
                    await client.bootstrap()
                    await client.set_topics([self._at.topic])
                except BaseException:
                    await client.close()
                    raise
                self._client = client
            return self._client
