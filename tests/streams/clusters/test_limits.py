"""Each limit of a managed service, on a real broker that has them all."""

import asyncio
import json
import logging
import random
import time
from contextlib import closing

import pytest
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ConfigResource, ResourcePattern
from kafka.admin import ACLResourcePatternType as Pattern
from kafka.admin import ResourceType as Resource

from pacer.errors import InputError, RunError
from producers.kafka import topics
from producers.kafka.access.tuning import Tuning
from producers.kafka.chunking import Reassembler
from producers.kafka.cluster import Cluster
from streams.agents.app import AgentApp
from streams.context import Run
from streams.topology import Topology
from testbed.runs import Process, adpace, eventually, make_topic, records

CODECS = ("gzip", "snappy", "lz4", "zstd")


def allow(broker, topic, groups=True, create=True):
    """The ACLs that the docs list, for the client with the topic's name."""
    own = f"{topic}.adpace."
    needs = [(Resource.TOPIC, topic, Pattern.LITERAL, "READ")]
    for operation in ["READ", "WRITE", *["CREATE"] * create]:
        needs.append((Resource.TOPIC, own, Pattern.PREFIXED, operation))
    needs += [(Resource.GROUP, own, Pattern.PREFIXED, "READ")] * groups
    acls = [
        ACL(f"User:{topic}", "*", ACLOperation[it], ACLPermissionType.ALLOW, ResourcePattern(*on))
        for *on, it in needs
    ]
    with Cluster(broker.address).admin() as admin:
        assert not admin.create_acls(acls)["failed"]


def settings_of(broker, topic):
    with Cluster(broker.address).admin() as admin:
        found = admin.describe_configs([ConfigResource("TOPIC", topic)], config_filter="all")
    return {key: each["value"] for key, each in found["topic"][topic].items()}


@pytest.fixture
def worker(strict, oauth, topic, tmp_path):
    make_topic(strict.address, topic, len(CODECS))
    (sheet := tmp_path / "sheet.csv").write_text("campaign,budget\nnorth,1000\n")
    where = ["--kafka", strict.addresses["OAUTH"], "--topic", topic, "--campaigns", sheet]
    quick = ["--set=window_seconds=2", "--set=grace_seconds=1", "--set=mode=steering"]
    return ["worker", *where, *quick, "--pacer=none", "--json"]


def test_a_run_on_kafka_3_6_with_every_codec_and_only_the_listed_acls(
    strict, worker, topic, tmp_path, monkeypatch
):
    allow(strict, topic)
    monkeypatch.setenv("ADPACE_KAFKA_SESSION_SECONDS", "10")
    monkeypatch.setenv("ADPACE_KAFKA_MAX_REQUEST_BYTES", "1046528")
    click = {"type": "click", "ts": time.time() - 5, "campaign": "north", "price": 0.25}
    for at, codec in enumerate(CODECS):
        options = {"compression_type": codec, "linger_ms": 200, "max_request_size": 2**21}
        with closing(Cluster(strict.address).producer(**options)) as producer:
            for n in range(100):
                producer.send(topic, json.dumps(click | {"id": f"{at}/{n}"}).encode(), partition=at)
            producer.send(topic, b"x" * 1_500_000 if at == 3 else b"x", partition=at).get()
    with Process(tmp_path, *worker) as running:
        summary = running.summary_when(lambda now: (now["clicks"], now["rejected"]) == (400, 4))
        assert "The cluster refuses our" in running.stderr
    assert summary["spend"] == 100
    letters = records(strict.address, f"{topic}.adpace.main.dead-letters")
    assert {dict(each.headers).get("cut_from_bytes") for each in letters} == {None, b"1500000"}


@pytest.mark.parametrize(
    ("groups", "cause"),
    [
        (True, "session of 6 seconds: set ADPACE_KAFKA_SESSION_SECONDS"),
        (False, "ACLs must allow Read on the groups that start with"),
    ],
)
def test_a_refused_join_ends_the_worker_with_the_cause(strict, worker, topic, groups, cause):
    allow(strict, topic, groups)
    assert cause in adpace(*worker, status=1).stderr


def test_topics_are_made_without_the_settings_that_are_refused(strict, topic, caplog):
    topology = Topology(topic)
    with caplog.at_level(logging.INFO, "adpace.kafka"):
        topics.create(Cluster(strict.address), topology.layouts(2))
    state, windows = (settings_of(strict, topology[part]) for part in ("state", "windows"))
    assert (state["cleanup.policy"], state["min.compaction.lag.ms"]) == ("compact", "600000")
    assert windows["retention.ms"] == str(14 * 86_400_000)
    assert "min.insync.replicas, retention.ms, segment.bytes, segment.ms on some" in caplog.text
    assert f"does not keep {topology['run']} for ever" in caplog.text


def test_the_users_settings_hold_and_are_never_dropped(strict, topic, monkeypatch):
    own = "ticks:retention.ms=7200000,retention.ms=2592000000 state:min.compaction.lag.ms="
    monkeypatch.setenv("ADPACE_KAFKA_TOPIC_SETTINGS", own)
    topology = Topology(topic)
    topics.create(Cluster.at(strict.address), topology.layouts(1))
    assert settings_of(strict, topology["run"])["retention.ms"] == "2592000000"
    assert settings_of(strict, topology["ticks"])["retention.ms"] == "7200000"
    assert settings_of(strict, topology["state"])["min.compaction.lag.ms"] == "0"
    monkeypatch.setenv("ADPACE_KAFKA_TOPIC_SETTINGS", "segment.ms=1000")
    with pytest.raises(RunError, match=r"with segment\.ms=1000: not on this plan"):
        topics.create(Cluster.at(strict.address), {f"{topic}-other": topics.Layout()})


def test_topics_made_beforehand_need_no_right_to_create(strict, oauth, topic, caplog):
    allow(strict, topic, create=False)
    topology, cluster = Topology(topic), Cluster.at(strict.addresses["OAUTH"])
    with pytest.raises(RunError, match="ACLs must allow Create"):
        topics.create(cluster, topology.layouts(2))
    plain = {name: topics.Layout(each.partitions) for name, each in topology.layouts(2).items()}
    topics.create(Cluster(strict.address), plain)
    eventually(lambda: topics.describe(cluster, topology["ticks"]))
    topics.create(cluster, topology.layouts(2))
    with pytest.raises(InputError, match=r"ticks' has 2 partitions, and needs 3"):
        topics.create(cluster, topology.layouts(3))
    topics.create(Cluster(strict.address), topology.layouts(2))
    assert f"{topology['state']} has cleanup.policy=delete" in caplog.text


def test_large_messages_for_several_partitions_go_in_requests_that_fit(strict, topic):
    topology, cluster = Topology(topic), Cluster(strict.address)
    topics.create(cluster, {topology["ticks"]: topics.Layout(4)})
    messages = [random.Random(at).randbytes(1_300_000) for at in range(4)]

    async def send():
        agent = AgentApp(Run(cluster, topology, None, asyncio.Future()), "pacing", "tallies")
        sends = (agent.send("ticks", [each]) for each in enumerate(messages))
        await agent.app.maybe_start_producer()
        await asyncio.wait_for(asyncio.gather(*sends), 30)
        await agent.app.producer.stop()

    asyncio.run(send())
    for at, message in enumerate(messages):
        pieces = (record.value for record in records(strict.address, topology["ticks"], at))
        assert [*filter(None, map(Reassembler().add, pieces))] == [message]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("SESSION_SECONDS", "10s"),
        ("SESSION_SECONDS", "10000"),
        ("MAX_REQUEST_BYTES", "1000"),
        ("TOPIC_SETTINGS", "retention.ms"),
        ("TOPIC_SETTINGS", "replication.factor=three"),
        ("TOPIC_SETTINGS", "tick:retention.ms=1"),
    ],
)
def test_a_bad_variable_is_named(name, value):
    with pytest.raises(InputError, match=f"ADPACE_KAFKA_{name}"):
        tuning = Tuning.from_environment({f"ADPACE_KAFKA_{name}": value})
        tuning.check_parts(Topology("searches").layouts(1))
