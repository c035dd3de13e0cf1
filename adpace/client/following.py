"""Keeps a rule book up to date from a run's rules topic."""

import json
import logging
from threading import Event, Thread
from typing import Any, Self

from kafka import TopicPartition

from adpace.client.book import RuleBook
from pacer.errors import InputError
from producers.kafka.cluster import Cluster
from streams.topology import Topology

_POLL_MS, _RETRY_SECONDS = 100, 1.0
_log = logging.getLogger("adpace.client")


class RulesClient(RuleBook):
    """Follows the rules of the run that steers `topic`, in a thread of its own.

        with adpace.RulesClient("localhost:9092", "events") as client:
            client.wait()
            score = client.score("north", bid=0.8, pctr=0.03)

    `score` and `bid` never wait for Kafka. If Kafka or the worker is down, the rules expire: see
    RuleBook for `share`. The ADPACE_KAFKA_* variables give the login.
    """

    def __init__(self, kafka: str, topic: str, run: str = "main", *, share: float = 0.0) -> None:
        super().__init__(share)
        self._partition = TopicPartition(Topology(topic, run)["rules"], 0)
        self._consumer = Cluster.at(kafka).consumer(fetch_max_wait_ms=_POLL_MS)
        self._consumer.assign([self._partition])
        self._caught_up, self._closing = Event(), Event()
        self._thread = Thread(target=self._follow, name="adpace-rules", daemon=True)
        self._thread.start()

    def wait(self, seconds: float | None = None) -> bool:
        """Wait until the topic has rules and is read to its end. False if the time ran out."""
        return self._caught_up.wait(seconds)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _follow(self) -> None:
        while not self._closing.is_set():
            try:
                records = self._consumer.poll(timeout_ms=_POLL_MS).get(self._partition, [])
            except Exception as error:  # Whatever it is, the ad server must go on serving.
                _log.warning("cannot read %s: %r", self._partition.topic, error)
                self._closing.wait(_RETRY_SECONDS)
                continue
            for record in records:
                self._take(record)
            end = self._consumer.highwater(self._partition)
            if records and end is not None and records[-1].offset + 1 >= end:
                self._caught_up.set()
        self._consumer.close()

    def _take(self, record: Any) -> None:
        try:
            cells = json.loads(record.value or b"null")
            if not isinstance(cells, dict):
                raise InputError("it is not a JSON object")
            self.update(cells)
        except (InputError, RecursionError, ValueError) as error:
            _log.warning("skipped record %d of %s: %s", record.offset, record.topic, error)
