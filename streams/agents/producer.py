"""Faust's producer, with requests that every cluster takes.

aiokafka puts a batch of every partition in one request, however large that makes it.
"""

from collections.abc import Set
from typing import Any

from aiokafka import AIOKafkaProducer
from faust.transport.drivers.aiokafka import Producer

from producers.kafka.access.tuning import REQUEST_BYTES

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
