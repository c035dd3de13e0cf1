"""Savepoints of a shadow run, and of a run that has yet to close a window."""

import json
import time

from adpace.config import configure
from adpace.runs.join import join_run
from pacer.model.campaigns import Campaign
from producers.kafka.cluster import Cluster
from streams.topology import Topology
from testbed.ledger.steering import Steering, clicks, money
from testbed.runs import eventually, records


def test_a_shadow_run_goes_on_with_its_spend_and_auctions_no_search_twice(kafka, topic, tmp_path):
    run = Steering(kafka, topic, tmp_path, "campaign,budget\nnorth,3\n", partitions=1)

    def search(count, ts):
        candidates = [{"campaign": "north", "bid": 2, "pctr": 1}]
        run.send({"id": f"{ts}/{at}", "ts": ts, "candidates": candidates} for at in range(count))

    def spent(*flags):
        return json.loads(run.command("campaign", "north", *flags).stdout)["spent_today"]

    search(2, run.now)
    with run.begin(mode="shadow", reserve=1, slot_factors=1, slots=1) as worker:
        worker.summary_when(lambda summary: summary["searches"] == 2)
    assert spent() == 2
    assert "nothing to halt" in run.command("halt", "--all", status=2).stderr
    run.command("savepoint", "--out", tmp_path / "saved")
    search(3, int(time.time()) + 1)
    with run.worker("--restore", tmp_path / "saved", "--run", "next") as worker:
        summary = worker.summary_when(lambda summary: summary["searches"] >= 3)
    assert (summary["searches"], summary["late"], summary["spend"]) == (3, 0, 1)
    assert spent("--run", "next") == 3


def test_spent_today_counts_once_and_what_came_before_the_run_never(kafka, topic, tmp_path):
    run = Steering(kafka, topic, tmp_path, "", partitions=1)
    run.send(clicks("north", run.now - 60, 4))
    settings = {"mode": "steering", "window_seconds": 1, "grace_seconds": 1}
    config = configure(settings, {"reset_minute": run.reset % 86_400 // 60})
    rows = [Campaign(campaign="north", budget=10, spent_today=4)]
    join_run(Cluster(kafka), Topology(topic), config, rows, since="latest")
    run.command("savepoint", "--out", tmp_path / "saved")
    run.send(clicks("north", run.now, 1))
    run.where += ["--run", "next"]
    with run.worker("--restore", tmp_path / "saved", "--from", run.date()) as worker:
        worker.summary_when(lambda summary: summary["spend"] == 5)
        eventually(lambda: worker.get("/api/rules")["campaigns"]["north"]["budget_left"] == 5)
    assert money(run.ledger(), "north") == [(5, 0)]
    rules = [json.loads(each.value) for each in records(kafka, f"{topic}.adpace.next.rules")]
    assert {rule["budget_left"] for rule in rules} == {6, 5}
