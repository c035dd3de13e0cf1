"""A collector that has stalled, and flushes what it held as fast as Kafka takes it."""

import uuid

from confluent_kafka import Producer

_EVENT = b'{"type":"%s","id":"%s-%d","ts":%.6f,"campaign":"%s","price":%f,"pctr":0.01}'


class Collector:
    """Writes to partition 0. If `held`, nothing can be read until `release`, and then all of it."""

    def __init__(self, kafka, topic, held=False):
        options = {"bootstrap.servers": kafka, "linger.ms": 20}
        if held:
            options |= {"transactional.id": uuid.uuid4().hex, "transaction.timeout.ms": 900_000}
        self._producer, self._topic = Producer(options), topic
        if held:
            self._producer.init_transactions(60)
            self._producer.begin_transaction()

    def send(self, campaigns, since, until, count, price, a_click=100):
        """Send events that are spread evenly over these times, with the campaigns taking turns.

        Of each campaign's, one in `a_click` is a click, or none if that is 0.
        """
        names, batch = [name.encode() for name in campaigns], uuid.uuid4().hex[:8].encode()
        for number in range(count):
            turn, name = divmod(number, len(names))
            kind = b"click" if a_click and turn % a_click == 0 else b"impression"
            ts = since + (until - since) * number / count
            self.send_one(_EVENT % (kind, batch, number, ts, names[name], price))
            if number % 50_000 == 49_999:
                self._producer.flush()
        assert self._producer.flush(60) == 0

    def send_one(self, message):
        self._producer.produce(self._topic, message, partition=0)

    def release(self):
        self._producer.commit_transaction(60)
