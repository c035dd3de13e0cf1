"""Every use of a private name of aiokafka, each with its reason."""

import asyncio
from collections.abc import Set
from typing import Any

from aiokafka import AIOKafkaProducer

from producers.kafka.access.tuning import REQUEST_BYTES

_BATCH_OVERHEAD = 300
"""Room for a topic's name and a partition's number."""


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
