"""Every use of a private name of Faust, each with its reason."""

from collections.abc import Awaitable, Iterable
from typing import Any

import faust
from faust.tables.manager import TableManager
from faust.tables.recovery import Recovery
from faust.transport.drivers.aiokafka import Producer

from streams.kafka.aiokafka_private import SmallRequests
from streams.kafka.sending import Outgoing


class _NoRecovery(Recovery):
    def need_recovery(self) -> bool:
        return False


class UnrecoveredTables(TableManager):
    """Leaves a `Store` to fill its table. Faust could skip records, or wait for them for ever."""

    _recovery: Recovery | None

    @property
    def recovery(self) -> Recovery:
        if self._recovery is None:
            self._recovery = _NoRecovery(self.app, self, beacon=self.beacon, loop=self.loop)
        return self._recovery


class App(faust.App):
    def _create_directories(self) -> None:
        """Make none: tables are in memory and in Kafka, so a worker leaves nothing on disk."""

    def _new_producer(self) -> Any:
        """Make our producer, which no setting of Faust can name."""
        return _BatchProducer(self.transport, loop=self.loop, beacon=self.beacon)

    def aiokafka_consumer(self) -> Any:
        """Return aiokafka's consumer, or None before it exists. `self.consumer` would make one."""
        thread = getattr(self._consumer, "_thread", None)
        return None if thread is None else thread._consumer


class _BatchProducer(Producer):
    _producer_type = SmallRequests

    async def send_all(self, topic: str, records: Iterable[Outgoing]) -> list[Awaitable[Any]]:
        """Queue records for partition 0, with a future a batch. One a record is far slower."""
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
