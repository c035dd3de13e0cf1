"""Halts campaigns with no worker, and reads the halts. It imports little, to start quickly.

1. Store the halt on the `run` topic. Every later publish of rules obeys it.
2. Write a rule that stops each campaign, ranked above any that a worker has under way.
3. Write it again under a key of its own, so that compaction cannot keep a racing rule instead.
4. Look through the published rules for campaigns that the run did not begin with.
"""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from datetime import datetime
from typing import Any

import orjson

from pacer.errors import InputError
from producers.kafka import topics
from producers.kafka.chunking import PIECE_BYTES, Reassembler
from producers.kafka.cluster import Cluster
from producers.kafka.codec import decode
from streams.changes.authors import Signature
from streams.changes.halts import KEY, Halt, Halts, halted_rule
from streams.topology import Topology

_CLOCK_SECONDS = 60
"""How far a worker's clock may be ahead of both this one and the run's last rule."""
_OWN_KEY = b"\0halt/"
_NEWEST_RULES = 2_000


def halt_records(cluster: Cluster, topology: Topology) -> list[Any]:
    with topics.reading(cluster, topology["run"]) as reader:
        return [record for record in reader.records() if Halt.of(record)]


def halt(
    cluster: Cluster,
    topology: Topology,
    campaigns: Sequence[str] | None,
    signature: Signature,
) -> set[str]:
    """Halt these campaigns, or all. Return those of them that the run is known to have."""
    setup, halts = _read_run(cluster, topology)
    known = {row["campaign"] for row in orjson.loads(setup.get("campaigns", "[]"))}
    with (
        topics.reading(cluster, topology["rules"]) as reader,
        topics.naming_failures(cluster, "send the halt"),
        closing(cluster.producer()) as producer,
    ):
        first, end = reader.bounds(0)
        last = [*_between(reader, max(first, end - 1), end)]
        if not last:
            _check_has_rules(setup, topology)
        rank = _rank(setup["settings"], halts, last)
        names = None if campaigns is None else [*campaigns]
        _store(producer, topology, Halt(names, rank), signature)  # 1
        _stop(producer, topology, known if names is None else names, rank)  # 2, 3
        for found in _published(reader, max(_NEWEST_RULES, 2 * len(known))):  # 4
            if names is None:
                _stop(producer, topology, found - known, rank)
            known |= found
            if names is not None and known.issuperset(names):
                break
    return known if names is None else known.intersection(names)


def release(
    cluster: Cluster, topology: Topology, campaigns: Sequence[str] | None, signature: Signature
) -> Halts:
    """Lift the halt of these campaigns, or of all. Return the halts that are left."""
    _, halts = _read_run(cluster, topology)
    for name in campaigns or ():
        if not halts.holds(name):
            raise InputError(f"the campaign {name!r} is not halted, so nothing was released")
    lifted = Halt(None if campaigns is None else [*campaigns], 0, release=True)
    with topics.naming_failures(cluster, "release"), closing(cluster.producer()) as producer:
        _store(producer, topology, lifted, signature)
    return halts.after([lifted])


def _read_run(cluster: Cluster, topology: Topology) -> tuple[dict[str, Any], Halts]:
    """Return the setup's plain fields, since its class would import the engine, and the halts."""
    cluster.check()
    records = []
    if topics.describe(cluster, topology["run"]) is not None:
        with topics.reading(cluster, topology["run"]) as reader:
            records = [*reader.records()]
    reassembler = Reassembler()
    for record in records:
        if (whole := reassembler.add(record.value)) and (setup := decode(dict, whole)["setup"]):
            return setup, Halts().after(map(Halt.of, records))
    raise InputError(f"the topic {topology.searches!r} has no run {topology.run!r}")


def _check_has_rules(setup: dict[str, Any], topology: Topology) -> None:
    from streams.records.migrations.setups import stored_settings

    if not stored_settings(setup["settings"]).has_ad_server:
        raise InputError(
            f"the run {topology.run!r} steers no ad server, so there is nothing to halt. "
            "`adpace campaign NAME --pause` stops a campaign in it"
        )


def _rank(settings: dict[str, Any], halts: Halts, last: list[Any]) -> int:
    """Return a time later than the start of any window that can be open, and any earlier rank."""
    times = [time.time(), *(record.timestamp / 1000 for record in last)]
    for record in last:
        with suppress(KeyError, TypeError, ValueError):
            start = datetime.fromisoformat(orjson.loads(record.value)["window_start"]).timestamp()
            times += [start] * (start > halts.highest_rank)
    ahead = settings["max_ahead_seconds"] + _CLOCK_SECONDS
    return max(int(max(times) + ahead), halts.highest_rank + 1)


def _store(producer: Any, topology: Topology, halt: Halt, signature: Signature) -> None:
    if len(value := halt.as_json()) > PIECE_BYTES:
        raise InputError("those are too many names for one command. Give fewer, or --all")
    producer.send(topology["run"], value, KEY, signature.headers(), partition=0).get()


def _stop(producer: Any, topology: Topology, names: Iterable[str], rank: int) -> None:
    rules = {name.encode(): halted_rule(name, rank) for name in names}
    sends = [
        producer.send(topology["rules"], rule, prefix + key, partition=0)
        for prefix in (b"", _OWN_KEY)
        for key, rule in rules.items()
    ]
    for sent in sends:
        sent.get()


def _published(reader: topics.Reader, count: int) -> Iterator[set[str]]:
    """Yield the campaigns that a worker has published rules for, from the newest back."""
    first, end = reader.bounds(0)
    while end > first:
        start = max(first, end - count)
        yield {
            record.key.decode(errors="replace")
            for record in _between(reader, start, end)
            # A worker's rules start with the window, and the command's own with the campaign.
            if record.key and b'"window_start"' in (record.value or b"")[:40]
        }
        end, count = start, 4 * count


def _between(reader: topics.Reader, start: int, end: int) -> Iterator[Any]:
    for batch in reader.batches(0, start) if start < end else ():
        yield from (record for record in batch if record.offset < end)
        if batch[-1].offset + 1 >= end:
            return
