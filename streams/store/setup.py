"""Finds a run in Kafka, or starts one. Workers that start together end up with the same."""

import re
from contextlib import closing
from dataclasses import replace
from typing import Any

import orjson

from pacer.errors import InputError, RunError
from producers.kafka import topics
from producers.kafka.chunking import Reassembler, split
from producers.kafka.cluster import Cluster
from producers.kafka.codec import decode, encode
from streams.kafka.partition_reader import PartitionReader
from streams.records.migrations.setups import NEWER_TOPICS
from streams.records.run import CHANGE_REVISION, RunRecord, Setup
from streams.topology import Topology

_SMALL = 1000
NEW_RUN = (
    "To go on with a live run, save it with `adpace savepoint --out DIR`, and start "
    "`adpace worker --restore DIR --run NAME`"
)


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


def other_runs(cluster: Cluster, topology: Topology) -> list[str]:
    """Return the names of the other runs on the same first topic."""
    with topics.naming_failures(cluster, "list topics"), closing(cluster.admin()) as admin:
        names = admin.list_topics()
    pattern = re.compile(rf"{re.escape(topology.searches)}\.adpace\.([\w-]+)\.run")
    return sorted({found[1] for found in map(pattern.fullmatch, names) if found} - {topology.run})


def store_setup(cluster: Cluster, topology: Topology, setup: Setup) -> Setup:
    """Store a setup and return the one that holds, which is another worker's if that was first."""
    setup = replace(setup, change_revision=CHANGE_REVISION)  # The run has no change yet.
    cluster.tuning.check_parts(layouts := topology.layouts(setup.partitions))
    topics.create(cluster, layouts)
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


def has_begun(cluster: Cluster, topology: Topology) -> bool:
    """Tell whether the pacing agent has said that it stored a step."""
    reassembler = Reassembler()
    with topics.reading(cluster, topology["run"]) as reader:
        messages = filter(None, (reassembler.add(record.value) for record in reader.records()))
        return any(len(each) < _SMALL and decode(RunRecord, each).begun for each in messages)


def last_message(cluster: Cluster, topic: str) -> bytes | None:
    """Return the last whole message of a topic whose messages come in pieces."""
    with topics.reading(cluster, topic) as reader:
        (first, end), back, found = reader.bounds(0), 1, None
        while found is None and end - back // 4 > first:
            reassembler = Reassembler()
            for batch in reader.batches(0, max(end - back, first)):
                for record in batch:
                    found = reassembler.add(record.value) or found
            back *= 4
        return found


def check_unused(cluster: Cluster, topology: Topology) -> None:
    """Refuse to start a run on the topics of one whose setup is lost, as the two would mix."""
    for part in ("state", "windows"):
        if topics.describe(cluster, topology[part]) is not None:
            with topics.reading(cluster, topology[part]) as reader:
                if reader.bounds(0)[1] > 0 and find_setup(cluster, topology) is None:
                    raise RunError(
                        f"the run's setup is gone from {topology['run']}, though {topology[part]} "
                        "shows that it had begun. Go on from an earlier savepoint with "
                        "--restore DIR --run NAME, or start anew with --run NAME"
                    )


def check_input(cluster: Cluster, topology: Topology, setup: Setup, fixed: bool) -> list[int]:
    """Count each input topic's partitions, and refuse a topic that the cursors no longer fit.

    Partitions may be added unless the input is `fixed`.
    """
    inputs = setup.topics(topology.searches)
    described, counts = topics.describe_all(cluster, [topic.name for topic in inputs]), []
    for topic in inputs:
        found, had = described[topic.name], len(topic.offsets)
        if found is None or found.id != topic.id:
            fault = "was deleted" if found is None else "was deleted and made again"
        elif found.partitions < had or (found.partitions > had and fixed):
            fault = f"went from {had} to {found.partitions} partitions"
        else:
            counts.append(found.partitions)
            continue
        raise InputError(
            f"the topic {topic.name!r} {fault} after the run {topology.run!r} began. "
            + ("Start a new run with --run NAME" if fixed else NEW_RUN)
        )
    return counts


def check_topics(cluster: Cluster, topology: Topology, setup: Setup) -> None:
    layouts = topology.layouts(setup.partitions)
    described = topics.describe_all(cluster, list(layouts))
    if added := [topology[part] for part in NEWER_TOPICS if described[topology[part]] is None]:
        topics.create(cluster, {name: layouts[name] for name in added})
    for name, found in described.items():
        if name not in added and (found is None or found.partitions != layouts[name].partitions):
            fault = "is gone" if found is None else f"has {found.partitions} partitions"
            raise RunError(
                f"the run's topic {name!r} {fault}, and needs {layouts[name].partitions}. {NEW_RUN}"
            )
