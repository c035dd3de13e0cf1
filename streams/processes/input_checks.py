"""Watches the input's topics while a worker runs: new partitions, open transactions, deletion."""

import asyncio
import logging
import time
from contextlib import closing, suppress
from typing import Any

from kafka import TopicPartition
from kafka.errors import KafkaError

from pacer.errors import InputError, RunError
from streams.context import Run
from streams.kinds.kind import Kind
from streams.records.run import Source
from streams.store.setup import check_input

_CHECK_SECONDS = 5
_TRANSACTION_CHECK_SECONDS = 2
_HELD_SECONDS = 5
"""A transaction may be open this long, or for the grace if that is longer, with no warning."""

_log = logging.getLogger("adpace.worker")


async def count_partitions(run: Run, kind: type[Kind]) -> None:
    run.partitions[:] = await asyncio.to_thread(
        check_input, run.cluster, run.topology, run.change_log.setup, kind.fixed_input
    )


async def watch_partitions(run: Run, kind: type[Kind]) -> None:
    """Count the partitions every few seconds, so that no new one goes unread."""
    warned, retried = 0.0, False
    while True:
        await asyncio.sleep(1 if retried else _CHECK_SECONDS)
        try:
            await count_partitions(run, kind)
            retried = False
        except InputError:
            if retried:  # One broker's word is not enough: it may be behind the others.
                raise
            retried = True
        except RunError as error:
            if time.monotonic() > warned + 60:
                _log.warning("%s The worker goes on trying.", error)
                warned = time.monotonic()


async def watch_transactions(run: Run, held: dict[Source, float]) -> None:
    """Keeps `held` up to date: for how many seconds a transaction has held each partition."""
    since: dict[Source, tuple[int, float]] = {}
    ends = _Ends(run)
    with closing(ends):
        while True:
            await asyncio.sleep(_TRANSACTION_CHECK_SECONDS)
            # `watch_partitions` tells of an outage. The KeyError is kafka-python's, for a partition
            # whose leader it has yet to learn.
            with suppress(KafkaError, RunError, KeyError):
                blocked, now = (
                    await asyncio.to_thread(ends.blocked, run.sources()),
                    time.monotonic(),
                )
                since = {
                    source: since[source] if since.get(source, (-1,))[0] == at else (at, now)
                    for source, at in blocked.items()
                }
                patience = max(_HELD_SECONDS, run.change_log.latest.settings.grace_seconds)
                held.clear()
                held |= {
                    it: now - began for it, (_, began) in since.items() if now - began > patience
                }


class _Ends:
    def __init__(self, run: Run) -> None:
        self._cluster = run.cluster
        self._consumers: list[Any] = []

    def blocked(self, sources: list[Source]) -> dict[Source, int]:
        """Return where reading stops, for each partition that has records beyond."""
        for level in ("read_uncommitted", "read_committed")[len(self._consumers) :]:
            self._consumers.append(self._cluster.consumer(isolation_level=level))
        named = {TopicPartition(each.topic, each.partition): each for each in sources}
        # In this order, a record that comes between the two does not look held.
        written, readable = (it.end_offsets(list(named), timeout_ms=2000) for it in self._consumers)
        return {named[at]: readable[at] for at in named if readable[at] < written[at]}

    def close(self) -> None:
        for consumer in self._consumers:
            consumer.close(timeout_ms=200)
