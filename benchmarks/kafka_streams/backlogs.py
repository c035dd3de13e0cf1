"""Fills topics with one set of searches or events, in each format."""

import io
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from random import Random
from typing import Any

import fastavro
import orjson
from confluent_kafka import Producer

from producers.kafka import topics
from producers.kafka.cluster import Cluster
from testbed.registry import serializers as wrote

CAMPAIGNS, CANDIDATES, PARTITIONS = 1000, 20, 4
A_SECOND = {"Search": 1000, "Event": 2000}
"""Of event time."""
_BODIES = 9973
"""Every message has its own id and time. The rest of it comes round again."""
_AVRO_HEAD = fastavro.parse_schema(wrote.record("Head", id="string", ts="long"))


@dataclass(frozen=True)
class Backlog:
    kind: str
    form: str
    windows: int
    """Minutes of event time."""

    @property
    def topic(self) -> str:
        return f"{self.kind}-{self.form}-{self.windows}".lower()

    @property
    def a_window(self) -> int:
        return 60 * A_SECOND[self.kind]

    @property
    def messages(self) -> int:
        return self.windows * self.a_window

    def fill(self, kafka: str, registry: str, end: int) -> None:
        """`end` is a whole minute, in seconds. A topic that is there already is left as it is."""
        if topics.describe(Cluster(kafka), self.topic):
            return
        topics.create(Cluster(kafka), {self.topic: topics.Layout(PARTITIONS)})
        producer = Producer({"bootstrap.servers": kafka, "linger.ms": 50})
        encode, step = _encoder(self.kind, self.form, registry), 10**6 // A_SECOND[self.kind]
        start = (end - 60 * self.windows) * 10**6
        for number in range(self.messages):
            body = number % _BODIES
            message = encode(f"{number * 0x9E3779B97F4A7C15 % 2**64:016x}", start, body)
            # Keyed by campaign or query, as Kafka Streams needs for a sum with no repartition.
            key = body % CAMPAIGNS
            producer.produce(self.topic, message, b"c%d" % key, key % PARTITIONS)
            start += step
            if number % 20_000 == 0:
                producer.flush()
        producer.flush()


@cache
def bodies_of(kind: str) -> list[dict[str, Any]]:
    random = Random(0)

    def money_and_rate(name: str) -> dict[str, float]:
        return {name: random.randint(5, 300) / 100, "pctr": random.randint(10, 900) / 10_000}

    if kind == "Event":
        return [
            {"type": "IMPRESSION" if n % 3 else "CLICK", "campaign": f"c{n % CAMPAIGNS}"}
            | money_and_rate("price")
            for n in range(_BODIES)
        ]
    chosen = (random.sample(range(CAMPAIGNS), CANDIDATES) for _ in range(_BODIES))
    return [
        {"candidates": [{"campaign": f"c{n}"} | money_and_rate("bid") for n in each]}
        for each in chosen
    ]


def _encoder(kind: str, form: str, registry: str) -> Callable[[str, int, int], bytes]:
    """From an id, a time in microseconds and a body's number. Each body is encoded once."""
    bodies = bodies_of(kind)
    if form == "JSON":
        tails = [orjson.dumps(body)[1:] for body in bodies]
        return lambda id, ts, body: (
            b'{"id":"%s","ts":"%s.%06dZ",%s'
            % (*(id.encode(), _second(ts // 10**6), ts % 10**6, tails[body]),)
        )
    official, first = wrote.serializer(registry, form, kind), {"id": "a" * 16, "ts": 10**15 + 1000}

    def head(id: str, ts: int) -> bytes:
        if form == "Protobuf":
            moment = {"seconds": ts // 10**6, "nanos": ts % 10**6 * 1000}
            return bytes(wrote.message_class(kind)(id=id, ts=moment).SerializeToString())
        fastavro.schemaless_writer(written := io.BytesIO(), _AVRO_HEAD, {"id": id, "ts": ts})
        return written.getvalue()

    around = [official(first | body).split(head(**first)) for body in bodies]
    return lambda id, ts, body: head(id, ts).join(around[body])


@cache
def _second(second: int) -> bytes:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(second)).encode()
