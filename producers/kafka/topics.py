"""Creating, describing and reading topics, for code that is not an agent."""

import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import Any

from kafka import TopicPartition
from kafka.errors import (
    AuthorizationError,
    BrokerResponseError,
    KafkaError,
    LeaderNotAvailableError,
    UnknownTopicOrPartitionError,
    for_code,
)

from pacer.errors import InputError, RunError
from producers.kafka.cluster import Cluster
from producers.kafka.topic_creation import TopicCreator, check_made_beforehand

PATIENCE_SECONDS = 120
"""How long a broker may be unreachable, as in a restart, before a client gives up."""


@dataclass(frozen=True)
class Layout:
    partitions: int = 1
    configs: Mapping[str, object] = field(default_factory=dict)


@dataclass(frozen=True)
class Described:
    partitions: int
    id: str
    """Differs once a topic has been deleted and made again."""


@contextmanager
def naming_failures(cluster: Cluster, doing: str) -> Iterator[None]:
    try:
        yield
    except KafkaError as error:
        cluster.check()
        hint = acl_hint(error, "that")
        raise RunError(f"cannot {doing} at {cluster.address}: {error}{hint}") from None


def acl_hint(error: Exception, needed: str) -> str:
    """What to add to the message of a refusal. Both client libraries name theirs alike."""
    refused = "Authorization" in type(error).__name__
    return f". The login's ACLs must allow {needed}" if refused else ""


def create(cluster: Cluster, topics: Mapping[str, Layout]) -> None:
    """Create missing topics, with up to three replicas of which two must take a write."""
    with naming_failures(cluster, "create topics"), closing(cluster.admin()) as admin:
        creator, existing = TopicCreator(admin, cluster.brokers()), set(admin.list_topics())
        for found in admin.describe_topics([*made]) if (made := existing & set(topics)) else ():
            name, count = found["name"], len(found["partitions"])
            if count not in (0, topics[name].partitions):
                raise InputError(
                    f"the topic {name!r} has {count} partitions, and needs "
                    f"{topics[name].partitions}. Make it again with that many"
                )
        for name, layout in topics.items():
            own = cluster.tuning.settings_of(name)
            if name in existing:
                ours = {key: value for key, value in layout.configs.items() if key not in own}
                check_made_beforehand(admin, name, ours)
            else:
                creator.create(name, layout.partitions, layout.configs, own)
        creator.report()
        admin.wait_for_topics(list(topics))


def delete(cluster: Cluster, names: list[str]) -> None:
    with naming_failures(cluster, "delete topics"), closing(cluster.admin()) as admin:
        admin.delete_topics(sorted(set(names) & set(admin.list_topics())))


def describe(cluster: Cluster, name: str) -> Described | None:
    return describe_all(cluster, [name])[name]


def describe_all(cluster: Cluster, names: list[str]) -> dict[str, Described | None]:
    with naming_failures(cluster, "describe topics"), closing(cluster.admin()) as admin:
        for _ in range(25):
            found = admin.describe_topics(names)
            if all(topic["error_code"] != LeaderNotAvailableError.errno for topic in found):
                break
            time.sleep(0.2)  # The topic has just been created.
    return {topic["name"]: _described(topic) for topic in found}


def _described(topic: dict[str, Any]) -> Described | None:
    if topic["error_code"] == UnknownTopicOrPartitionError.errno:
        return None
    if not topic["partitions"]:
        error = for_code(topic["error_code"])
        hint = acl_hint(error(), "Describe on it, which Read and Write imply")
        raise RunError(f"cannot use the topic {topic['name']!r}: {error.__name__}{hint}")
    return Described(len(topic["partitions"]), str(topic.get("topic_id") or ""))


@contextmanager
def reading(cluster: Cluster, topic: str) -> Iterator["Reader"]:
    options = {"isolation_level": "read_committed", "fetch_max_wait_ms": 50}
    with naming_failures(cluster, f"read {topic}"), closing(cluster.consumer(**options)) as client:
        yield Reader(client, topic)


class Reader:
    def __init__(self, consumer: Any, topic: str) -> None:
        self._consumer, self._topic = consumer, topic

    def bounds(self, partition: int) -> tuple[int, int]:
        """The first offset that is still kept, and the end."""
        at = TopicPartition(self._topic, partition)
        return self._consumer.beginning_offsets([at])[at], self._consumer.end_offsets([at])[at]

    def offset_at(self, partition: int, timestamp_ms: int) -> int:
        """Return the offset of the first record that is stamped this late, or else the end."""
        at, end = TopicPartition(self._topic, partition), self.bounds(partition)[1]
        found = self._consumer.offsets_for_times({at: max(timestamp_ms, 0)})[at]
        return end if found is None else found.offset

    def batches(self, partition: int = 0, start: int | None = None) -> Iterator[list[Any]]:
        """The records from `start`, or the beginning, up to at least the present end."""
        at, (first, end) = TopicPartition(self._topic, partition), self.bounds(partition)
        self._consumer.assign([at])
        self._consumer.seek(at, first if start is None else start)
        deadline = time.monotonic() + PATIENCE_SECONDS
        while self._consumer.position(at) < end:
            try:
                records = self._consumer.poll(timeout_ms=200).get(at)
            except BrokerResponseError as error:  # kafka-python gives up at -1 or an unknown code.
                if isinstance(error, AuthorizationError) or time.monotonic() > deadline:
                    raise
                time.sleep(0.3)
                continue
            if records:
                yield records
                deadline = time.monotonic() + PATIENCE_SECONDS
            elif time.monotonic() > deadline:
                raise RunError(f"Kafka sends nothing of {self._topic}, though it has records")

    def records(self, partition: int = 0) -> Iterator[Any]:
        return (record for batch in self.batches(partition) for record in batch)
