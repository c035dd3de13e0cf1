"""Workers on topics that someone else writes, with real Kafka and the real clock."""

import json
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import closing
from datetime import datetime
from pathlib import Path

import pytest
from click.testing import CliRunner
from kafka import TopicPartition

import adpace as api
from adpace.cli import main
from producers.kafka.cluster import Cluster
from testbed.runs import Process, eventually, make_topic, records, send

EXAMPLE = Path(__file__).parents[2] / "examples" / "ad_server.py"
QUICK = ["--set=window_seconds=2", "--set=grace_seconds=2", "--json"]


def search(name, ts, campaign="north"):
    ad = {"campaign": campaign, "bid": 1, "pctr": 0.5, "shown_at": 1, "clicked": True}
    return {"id": name, "ts": ts, "candidates": [ad, {"bid": 0.25}]}


@pytest.fixture
def where(kafka, topic):
    return ["--kafka", kafka, "--topic", topic]


@pytest.fixture
def sheet(tmp_path):
    (tmp_path / "sheet.csv").write_text("campaign,budget\nnorth,1000\nsouth,1000\n")
    return f"--campaigns={tmp_path / 'sheet.csv'}"


def change(where, *arguments, status=0):
    done = CliRunner().invoke(main, ["campaign", *arguments, *where])
    assert done.exit_code == status, done.stderr
    return done


def test_every_message_is_accounted_for_across_a_crash(kafka, topic, where, sheet, tmp_path):
    make_topic(kafka, topic, 3)  # Partition 2 stays idle throughout.
    start = time.time() - 600
    backlog = [search(f"s{i}", start + i + (1.5 if i % 2 else 0)) for i in range(100)]
    bad = [b"{not json", None, b"null", search("x", start) | {"slots": "many"}]
    future = search("future", time.time() + 3600)
    send(kafka, topic, [*backlog[:50], backlog[49], *bad, future, *backlog[50:]])
    send(kafka, topic, [search("a", start + 50), search("late", start + 1)], partition=1)

    with Process(tmp_path, "worker", *where, sheet, "--pacer=none", *QUICK) as first:
        first.summary_when(lambda summary: summary["searches"] == 101)
        assert "'west', so it is added" in change(where, "west", "budget=0.75").stderr
        assert "added" not in change(where, "south", "--pause").stderr
        assert "no click forecast" in change(where, "north", "pacer=click-op", status=2).stderr
        assert "a candidate with a campaign" not in first.stderr
        send(kafka, f"{topic}.adpace.main.changes", [{"campaign": "north", "budget": -1}])
        eventually(lambda: "west" in first.get("/api/rules")["campaigns"])
        eventually(lambda: first.get("/api/rules")["campaigns"]["south"]["throttle"] == 0)
    fresh = [search(f"{n}{i}", time.time(), n) for n in ("west", "south") for i in range(2)]
    send(kafka, topic, [*fresh, search("later still", start)], partition=1)

    with Process(tmp_path, "worker", *where, "--json", "--out", tmp_path / "run") as second:
        second.summary_when(lambda summary: summary["searches"] == 105 and summary["late"] == 2)
        second.process.send_signal(signal.SIGTERM)
        summary = json.loads(second.result())
    assert [summary[key] for key in ("searches", "late", "rejected", "duplicates")] == [
        105,
        2,
        5,
        1,
    ]
    spends = {
        name: (row["spend"], row["overdelivery"]) for name, row in summary["campaigns"].items()
    }
    assert spends == {"north": (50.5, 0), "south": (0, 0), "west": (0.75, 0.25)}
    assert sum(api.load(tmp_path / "run").windows["searches"].to_pylist()) == 105

    letters = {}
    for record in records(kafka, f"{topic}.adpace.main.dead-letters"):
        headers = {name: value.decode() for name, value in record.headers}
        letters[headers["topic"], headers["partition"], headers["offset"]] = headers, record.value
    assert Counter(headers["kind"] for headers, _ in letters.values()) == {"late": 2, "rejected": 6}
    assert [letters[topic, "0", offset][1] for offset in ("51", "52", "53")] == bad[:3]
    assert "slots" in letters[topic, "0", "54"][0]["reason"]
    assert "max_ahead_seconds" in letters[topic, "0", "55"][0]["reason"]
    assert "did you mean 'north'" in change(where, "nroth", "--pause", status=2).stderr.lower()


def test_candidates_whose_campaign_has_another_name_are_warned_of(
    kafka, topic, where, sheet, tmp_path
):
    make_topic(kafka, topic, 1)
    ads = [{"owner": "north", "bid": 1, "pctr": 0.5}]
    send(kafka, topic, [{"id": "s", "ts": time.time() - 60, "candidates": ads}])
    with Process(tmp_path, "worker", *where, sheet, *QUICK) as worker:
        worker.summary_when(lambda summary: summary["searches"] == 1)
        assert "input.columns.campaign" in worker.stderr


def test_a_worker_stopped_while_it_waits_for_a_first_search_ends_well(
    kafka, topic, where, sheet, tmp_path
):
    make_topic(kafka, topic, 1)
    with Process(tmp_path, "worker", *where, sheet, "--out", tmp_path / "run") as worker:
        eventually(lambda: "Waiting" in worker.stderr)
        worker.process.send_signal(signal.SIGTERM)
        assert worker.result() == ""
        assert "no summary" in worker.stderr
    assert not (tmp_path / "run").exists()


def test_days_roll_over_a_clock_change_as_in_simulate(kafka, topic, where, tmp_path):
    """The run starts at a time, in a backlog whose fields have other names."""
    start = datetime.fromisoformat("2025-03-08T00:00-05:00").timestamp()
    log = [search(f"s{i}", start + i * 1700) for i in range(140)]
    make_topic(kafka, topic, 2)
    for partition in range(2):
        earlier = search("before the run", start - 1 - partition)
        renamed = [{"at": row["ts"], **row, "ts": None} for row in [earlier, *log[partition::2]]]
        send(kafka, topic, renamed, partition)
    (tmp_path / "sheet.csv").write_text("campaign,budget\nnorth,10\n")
    settings = {"timezone": "America/New_York", "window_seconds": 3600, "pacer": "none"}
    expected = api.simulate(log, tmp_path / "sheet.csv", **settings)

    flags = [f"--set={key}={value}" for key, value in settings.items()]
    flags += ["--campaigns", tmp_path / "sheet.csv", "--set=input.columns.ts=at"]
    with Process(tmp_path, "worker", *where, *flags, "--from=2025-03-08T00:00") as worker:
        summary = worker.summary_when(lambda summary: summary["searches"] == 140)
        # A live run goes on through the empty days that follow.
        assert summary["campaigns"]["north"].pop("days") >= expected["campaigns"]["north"].pop(
            "days"
        )
        assert summary["campaigns"] == expected["campaigns"]
        assert (summary["late"], summary["campaigns"]["north"]["days_ran_out"]) == (0, 3)

        with closing(Cluster(kafka).admin()) as admin:
            admin.create_partitions({topic: 3})
        eventually(lambda: f"takes up partition 2 of {topic}" in worker.stderr)


def test_input_lost_to_retention_stops_the_run(kafka, topic, where, sheet, tmp_path):
    make_topic(kafka, topic, 1)
    send(kafka, topic, [search("before", time.time())])
    with Process(tmp_path, "worker", *where, sheet, *QUICK, "--from=latest") as first:
        eventually(lambda: "Waiting for the first search" in first.stderr)
        send(kafka, topic, [search("after", time.time())])
        assert first.summary_when(lambda summary: summary["searches"])["searches"] == 1
    send(kafka, topic, [search(f"s{i}", time.time()) for i in range(3)])
    with closing(Cluster(kafka).admin()) as admin:
        admin.delete_records({TopicPartition(topic, 0): 4})
    with Process(tmp_path, "worker", *where) as second:
        second.result(status=2)
        assert "retention has removed it" in second.stderr


def test_the_example_ad_server_is_steered(kafka, topic, where, tmp_path):
    (tmp_path / "sheet.csv").write_text("campaign,budget\nsmall,1000\nlarge,100000000\n")
    make_topic(kafka, topic, 2)
    flags = ["--campaigns", tmp_path / "sheet.csv", "--set=mode=steering", "--pacer=adaptive"]
    flags += ["--set=window_seconds=1", "--set=grace_seconds=1", "--out", tmp_path / "run"]
    with Process(tmp_path, "worker", *where, *flags) as worker:
        eventually(lambda: (worker.get("/api/rules") or {}).get("campaigns"))
        command = [sys.executable, EXAMPLE, kafka, topic, "--seconds=9", "--rate=100"]
        sent = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
        worker.summary_when(lambda summary: summary["searches"] + summary["late"] >= sent["search"])

        click = {"type": "click", "id": "slow", "ts": time.time() - 60, "campaign": "small"}
        send(kafka, topic, [click | {"price": 2000}, click | {"campaign": "nobody", "price": 1}])
        worker.summary_when(lambda summary: summary["rejected"] == 1)
        send(kafka, topic, [click | {"price": 2000}])
        summary = worker.summary_when(lambda summary: summary["duplicates"] == 1)
        assert worker.get("/api/rules")["campaigns"]["small"]["throttle"] == 0
        worker.process.send_signal(signal.SIGINT)
        worker.result()

    assert (summary["clicks"], summary["campaigns"]["small"]["spend"]) == (sent["click"] + 1, 1000)
    assert summary["spend"] + summary["overdelivery"] == pytest.approx(sent["spend"] + 2000)
    published = [json.loads(each.value) for each in records(kafka, f"{topic}.adpace.main.rules")]
    last = {rule["campaign"]: rule for rule in published}
    assert (last["small"]["budget_left"], last["large"]["throttle"]) == (0, 1)

    # The loop is closed: the small campaign won half at first, and far fewer once it was paced.
    table = api.load(tmp_path / "run").to_pandas("campaign_windows")
    wins = table.pivot(index="window_start", columns="campaign", values="impressions")
    wins = wins[wins.sum(axis=1) > 0]
    assert wins["small"].iloc[-3:].sum() < 0.2 * wins["large"].iloc[-3:].sum()
    assert wins["small"].iloc[:2].sum() > 0.3 * wins["large"].iloc[:2].sum()
