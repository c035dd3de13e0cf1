"""Finds a run in Kafka, or starts one. Workers that start together end up with the same."""

import logging
import time
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import orjson

from pacer.errors import InputError, RunError
from pacer.settings import Settings
from pacer.units import SECOND
from producers.kafka import topics, wire
from producers.kafka.chunking import Reassembler, split
from producers.kafka.cluster import Cluster
from producers.kafka.codec import decode, encode
from producers.kafka.replayer import read_header
from streams.input.backlog import Decode, check_records
from streams.input.partition_reader import PartitionReader
from streams.state.records import RunRecord, Setup
from streams.topology import Topology

_POLL_SECONDS = 0.2
_log = logging.getLogger("adpace.worker")


@dataclass(frozen=True)
class Opening:
    """Where a new run starts. A replay has a header, and a live run a first moment."""

    offsets: list[int]
    header: wire.Header | None = None
    start: int | None = None


def find_setup(cluster: Cluster, topology: Topology) -> Setup | None:
    if topics.describe(cluster, topology["run"]) is None:
        return None
    reassembler = Reassembler()
    with topics.reading(cluster, topology["run"]) as reader:
        for record in reader.records():
            if (whole := reassembler.add(record.value)) and (
                setup := decode(RunRecord, whole).setup
            ):
                return setup
    return None


def store_setup(cluster: Cluster, topology: Topology, setup: Setup) -> Setup:
    """Returns the one that holds, which is another worker's if that came first."""
    topics.create(cluster, topology.layouts(len(setup.offsets)))
    with topics.naming_failures(cluster, "start the run"), closing(cluster.producer()) as producer:
        for piece in split(encode(RunRecord(setup))):
            producer.send(topology["run"], piece, partition=0).get()
    return find_setup(cluster, topology) or setup


async def read_summary(cluster: Cluster, topology: Topology) -> dict[str, Any]:
    """Wait for the sink's word that a replay is over."""
    reassembler = Reassembler()
    async with PartitionReader(cluster, topology["run"]) as reader:
        while True:
            for record in await reader.read():
                if (whole := reassembler.add(record.value)) and (
                    text := decode(RunRecord, whole).summary
                ):
                    return orjson.loads(text)


def check_input(cluster: Cluster, topology: Topology, setup: Setup) -> None:
    """Cursors mean nothing on a topic that is not the one that the run started on."""
    found, name = topics.describe(cluster, topology.searches), topology.searches
    if found is None or found.id != setup.topic_id:
        fault = "was deleted" if found is None else "was deleted and made again"
    elif found.partitions != len(setup.offsets):
        fault = f"went from {len(setup.offsets)} to {found.partitions} partitions"
    else:
        return
    raise InputError(
        f"the topic {name!r} {fault} after the run {topology.run!r} began. "
        "Start a new run with --run NAME"
    )


def check_topics(cluster: Cluster, topology: Topology, setup: Setup) -> None:
    layouts = topology.layouts(len(setup.offsets))
    for name, found in topics.describe_all(cluster, list(layouts)).items():
        if found is None or found.partitions != layouts[name].partitions:
            fault = "is gone" if found is None else f"has {found.partitions} partitions"
            raise RunError(
                f"the run's topic {name!r} {fault}, and needs {layouts[name].partitions}. "
                "Start a new run with --run NAME"
            )


def wait_for_topic(cluster: Cluster, topic: str) -> topics.Described:
    if topics.describe(cluster, topic) is None:
        _log.info("Waiting for the topic %s to be created.", topic)
    while (found := topics.describe(cluster, topic)) is None:
        time.sleep(_POLL_SECONDS)
    return found


def find_opening(
    reader: topics.Reader,
    partitions: int,
    settings: Settings,
    decode_values: Decode,
    since: int | str | None,
) -> Opening:
    """Waits for a replay's header or a live topic's first event. `since` may be "latest"."""
    if isinstance(since, int):
        # No event may be further ahead of its record than this.
        stamp = (since - round(settings.max_ahead_seconds * SECOND)) // 1000 - 1
        offsets = [reader.offset_at(partition, stamp) for partition in range(partitions)]
    else:
        offsets = [reader.bounds(at)[since == "latest"] for at in range(partitions)]
    finder = _StartFinder(reader, offsets, settings, decode_values, since)
    told = False
    while True:
        now = time.time_ns() // 1000
        first = next(reader.records(), None)
        if first is not None and wire.kind_of(first.headers):
            if (header := _header(reader, first.offset, since)) is not None:
                return Opening([0] * partitions, header)
        elif (start := finder.start(now)) is not None and not finder.saw_replay:
            return Opening(offsets, start=start)
        if not told:
            _log.info("Waiting for the first search.")
        told = True
        time.sleep(_POLL_SECONDS)


def _header(reader: topics.Reader, first_offset: int, since: object) -> wire.Header | None:
    if since is not None:
        raise InputError("--from is for live topics: a replay always runs from its start")
    if first_offset > 0:
        raise RunError("retention has removed the start of the replay. Replay it to a new topic")
    return read_header(reader)


class _StartFinder:
    """Looks for the earliest event that a live run could still take on time."""

    def __init__(
        self,
        reader: topics.Reader,
        offsets: list[int],
        settings: Settings,
        decode_values: Decode,
        since: int | str | None,
    ) -> None:
        self._reader, self._settings, self._decode = reader, settings, decode_values
        self._since = since if isinstance(since, int) else None
        self._next = list(offsets)
        self._earliest: dict[int, int] = {}
        self._done: set[int] = set()
        self._grace = round(settings.grace_seconds * SECOND)
        self.saw_replay = False

    def start(self, now: int) -> int | None:
        for partition in set(range(len(self._next))) - self._done:
            self._scan(partition, now)
        if not self._earliest:
            # An ad server needs rules before it can send its first event.
            return now - self._grace if self._settings.mode == "steering" else None
        earliest = min(self._earliest.values())
        # Until the grace is over, an event of the window before may still come.
        day = self._settings.calendar.day_of(earliest)
        return earliest if now > day.window(day.index_of(earliest))[0] + self._grace else None

    def _scan(self, partition: int, now: int) -> None:
        for records in self._reader.batches(partition, self._next[partition]):
            self._next[partition] = records[-1].offset + 1
            self.saw_replay |= any(wire.kind_of(record.headers) for record in records)
            rows, _, ahead = check_records(records, self._decode, self._settings, self._since, now)
            for ts in rows.ts[~ahead].tolist():
                first = self._earliest.setdefault(partition, ts)
                if ts > first + self._grace:
                    self._done.add(partition)
                    return
                if ts >= first - self._grace:  # Any earlier is late, and must not move the start.
                    self._earliest[partition] = min(first, ts)
