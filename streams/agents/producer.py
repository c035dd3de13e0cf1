"""Faust's producer, with requests that every cluster takes.

aiokafka puts a batch of every partition in one request, however large that makes it.
"""

from collections.abc import Awaitable, Iterable, Sequence, Set
from typing import Any

from aiokafka import AIOKafkaProducer
from faust.transport.drivers.aiokafka import Producer

from producers.kafka.access.tuning import REQUEST_BYTES

Outgoing = tuple[bytes | None, bytes | None, Sequence[tuple[str, bytes]]]
"""A key, a value and headers."""
_BATCH_OVERHEAD = 300
"""Room for a topic's name and a partition's number."""


class _SmallRequests(AIOKafkaProducer):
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


class SmallRequestProducer(Producer):
    _producer_type = _SmallRequests

    async def send_all(self, topic: str, records: Iterable[Outgoing]) -> list[Awaitable[Any]]:
        """To partition 0, with a future for each batch. One for each record is far slower."""
        producer: Any = self._ensure_producer()
        sends, batch = [], producer.create_batch()
        for key, value, headers in records:
            # An empty batch takes any record.
            while batch.append(timestamp=None, key=key, value=value, headers=[*headers]) is None:
                sends.append(await producer.send_batch(batch, topic, partition=0))
                batch = producer.create_batch()
        if batch.record_count():
            sends.append(await producer.send_batch(batch, topic, partition=0))
        return sends
