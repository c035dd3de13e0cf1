"""A steering run through faults must end with the ledger of a plain reference.

Its events are of the last 30 hours. They come in any order on three partitions, with repeats and
refunds, and its changes are read long after their own time.
"""

import json
import random
import time
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from pacer.units import MICROS
from producers.kafka import topics
from producers.kafka.cluster import Cluster
from producers.writers import write_campaigns
from streams.broker import JavaBroker
from streams.processes.children import stop
from testbed.faults import trial as trials
from testbed.faults.trial import ROLES, Trial
from testbed.ledger.cases import Case, as_campaign, as_sent, random_case, shuffled_batches
from testbed.ledger.reference import DAY, reference
from testbed.runs import adpace, make_topic, records

Ledger = dict[tuple[int, str], tuple[int, ...]]
FAULTS = (*trials.FAULTS, "move to another broker")
_PARTITIONS = 3
_IDS_A_FAULT, _EVENTS_A_POLL = 100, 4


class Steering(Trial):
    flags: Sequence[str] = (
        "--set=mode=steering",
        "--set=window_seconds=1",
        "--set=grace_seconds=1",
    )

    def begin(self, case: Case, faults: int) -> None:
        cluster = Cluster(self.broker.address)
        topics.create(cluster, {self.topology.searches: topics.Layout(_PARTITIONS)})
        self._producer = cluster.producer()
        self._events = deque(*shuffled_batches(self.drawn, case.events, 1))
        self._changes, self._change_chance = deque(case.changes), len(case.changes) / faults
        self._sent: list[tuple[dict[str, Any], Any]] = []
        self._own_broker = ExitStack()

    def inflict(self, fault: str) -> float:
        if self._changes and self.drawn.random() < self._change_chance:
            self._send_change()
        return self.move() if fault == "move to another broker" else super().inflict(fault)

    def move(self) -> float:
        """Save the run while it works, copy its input to a new broker, and restore it there.

        Half of the copies deal the records out to other partitions.
        """
        topic, old, folder = (
            self.topology.searches,
            self.broker.address,
            self.folder / f"saved-{len(self.started)}",
        )
        adpace("savepoint", "--out", folder, "--kafka", old, "--topic", topic)
        self.pause(1)
        self._producer.close()
        stop(list(self.workers.values()), 0)
        copied = [each for at in range(_PARTITIONS) for each in records(old, topic, at)]
        self._own_broker.close()
        self.broker = self._own_broker.enter_context(JavaBroker())
        make_topic(self.broker.address, topic, _PARTITIONS)
        self._producer, dealt = Cluster(self.broker.address).producer(), self.drawn.random() < 0.5
        for each in copied:
            partition = self.drawn.randrange(_PARTITIONS) if dealt else each.partition
            self._producer.send(topic, each.value, partition=partition, timestamp_ms=each.timestamp)
        self._producer.flush()
        self.flags, self.windows = (*Steering.flags, f"--restore={folder}"), 0
        self.workers = {role: self.worker(role) for role in ROLES}
        return self.resumes()

    def close(self) -> None:
        super().close()
        self._own_broker.close()

    def restart_producer(self) -> None:
        """It does not know what arrived, and sends its latest events again."""
        self._events.extendleft(event for event, _ in self._sent[-50:])

    def check_producer(self) -> None:
        if self.windows:  # Events that were there before the run would set its start.
            self._send_events(_EVENTS_A_POLL)

    def finish(self) -> Ledger:
        while self._changes:
            self._send_change()
        self._producer.flush()
        self._events += [event for event, sent in self._sent if sent.failed()]
        self._send_events(len(self._events))
        self._producer.close()
        done = time.time() + 2
        while datetime.fromisoformat(self.health["event_time"]).timestamp() < done:
            self.poll()
        stop(self.started, 0)
        reading = self.adpace("ledger")
        if reading.wait(60) != 0:
            raise RuntimeError(self.said(reading, "err"))
        return dict(map(_in_millionths, json.loads(self.said(reading, "out"))["rows"]))

    def _send_events(self, count: int) -> None:
        for _ in range(min(count, len(self._events))):
            event, partition = self._events.popleft(), self.drawn.randrange(_PARTITIONS)
            value = json.dumps(as_sent(event)).encode()
            sent = self._producer.send(self.topology.searches, value, partition=partition)
            self._sent.append((event, sent))

    def _send_change(self) -> None:
        change = self._changes.popleft()
        value, stamp = json.dumps(as_sent(change)).encode(), change["at"] * 1000
        self._producer.send(self.topology["changes"], value, partition=0, timestamp_ms=stamp).get()


def run_trial(
    broker: JavaBroker, folder: Path, faults: Sequence[str], seed: int
) -> tuple[Ledger, Ledger, dict[str, list[float]]]:
    """The ledger through Kafka, the reference's, and how long each fault stopped the work."""
    now, count = int(time.time()), len(faults)
    case = random_case(
        random.Random(seed), now - 30 * 3600, now, _IDS_A_FAULT * count, 6 + count // 5
    )
    write_campaigns([*map(as_campaign, case.sheet)], folder / "campaigns.csv")
    with closing(Steering(broker, folder, seed)) as trial:
        trial.begin(case, count)
        stops = trial.run(faults)
        found = trial.finish()
    return found, reference(case.sheet, case.reached, case.events, 1, now // DAY * DAY), stops


def _in_millionths(row: dict[str, Any]) -> tuple[tuple[int, str], tuple[int, ...]]:
    day = int(datetime.fromisoformat(row["day"]).replace(tzinfo=UTC).timestamp())
    money = (round(row[name] * MICROS) for name in ("spend", "overdelivery", "refunded"))
    return (day, row["campaign"]), (*money, row["clicks"])
