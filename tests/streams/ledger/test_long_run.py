"""A steering run outlives slow partitions, new ones, changed settings, syncs and restarts."""

import json
import signal
import time
import tomllib
from contextlib import closing

import pytest
from click.testing import CliRunner
from confluent_kafka import Producer
from kafka import TopicPartition

import adpace as api
from adpace.cli import main
from producers.kafka import topics
from producers.kafka.cluster import Cluster
from testbed.ledger.steering import DAY, HOUR, Steering, clicks, money, window_start
from testbed.runs import eventually, records


def warned(worker, kind):
    health = worker.get("/healthz") or {"warnings": []}
    return any(each["kind"] == kind for each in health["warnings"]) and health


def rule(worker, campaign):
    return worker.get("/api/rules")["campaigns"][campaign]


def remove_records(run, part, keep=0):
    """As retention would."""
    cluster, name = Cluster(run.kafka), run.part(part)
    with topics.reading(cluster, name) as reader, closing(cluster.admin()) as admin:
        admin.delete_records({TopicPartition(name, 0): reader.bounds(0)[1] - keep})


def test_partitions_that_are_behind_held_or_new_and_settings_changed_in_place(
    kafka, topic, tmp_path
):
    run = Steering(kafka, topic, tmp_path, "campaign,budget\nslow,100\nheld,100\nnew,100\n")
    with run.begin(pacer="adaptive") as worker:
        eventually(lambda: window_start(worker) > run.now + 1)
        writer = Producer({"bootstrap.servers": kafka, "transactional.id": topic})
        writer.init_transactions(30)
        writer.begin_transaction()
        writer.produce(topic, json.dumps(clicks("held", time.time(), 5)[0]), partition=0)
        writer.flush()
        run.send(clicks("held", time.time(), 6))
        with closing(Cluster(kafka).admin()) as admin:
            admin.create_partitions({topic: 3})
        eventually(lambda: topics.describe(Cluster(kafka), topic).partitions == 3)
        run.send(clicks("new", time.time(), 8), partition=2)
        eventually(lambda: rule(worker, "new")["budget_left"] == 92)

        # Impressions that come 30 seconds late still teach the pacer.
        assert rule(worker, "slow")["multiplier"] == 1
        run.send(clicks("slow", time.time() - 30, 50, 20, type="impression", pctr=0.5), 1)
        assert eventually(lambda: warned(worker, "partition_behind"))["lag_seconds"] > 25
        eventually(lambda: rule(worker, "slow")["multiplier"] < 0.5)

        health = eventually(lambda: warned(worker, "open_transaction"))
        assert f"partition 0 of {topic}" in str(health["warnings"])
        assert health["lag_seconds"] >= 5
        assert rule(worker, "held")["budget_left"] == 100
        writer.commit_transaction(30)
        writer.close()
        eventually(lambda: rule(worker, "held")["budget_left"] == 89)

        for fixed in ("timezone=Europe/Paris", "window_seconds=5", "reserve=0.1"):
            assert "cannot change" in run.command("settings", fixed, status=2).stderr
        assert "no pacer 'adaptve'" in run.command("settings", "pacer=adaptve", status=2).stderr
        changed = run.command("settings", "pacer=pid", "grace_seconds=0.5").stdout
        assert tomllib.loads(changed)["grace_seconds"] == 0.5
        worker.summary_when(lambda summary: summary["campaigns"]["slow"]["pacer"] == "pid")
        assert rule(worker, "slow")["multiplier"] < 0.5  # The two pacers share that dual.
        assert not warned(worker, "open_transaction")

    with run.begin(pacer="adaptive") as worker:  # As its service file still has it.
        run.send(clicks("new", time.time(), 1), partition=2)
        run.settle(worker)
        assert "pacer is 'adaptive' here, but 'pid' in the run" in worker.stderr
        assert rule(worker, "slow")["multiplier"] < 0.5
    assert [money(run.ledger(), name) for name in ("held", "new")] == [[(11, 0)], [(9, 0)]]
    assert json.loads(records(kafka, run.part("rules"))[-1].value)["format_version"] == 1


def test_a_sync_is_all_or_nothing_and_a_restart_needs_no_old_change(kafka, topic, tmp_path):
    run = Steering(kafka, topic, tmp_path, "campaign,budget\nkept,10\ngone,10\nsame,3\n", 1)
    rows = "".join(f"c{number},{number}\n" for number in range(5_000))
    (good := tmp_path / "good.csv").write_text(f"campaign,budget\nkept,25\nsame,3\n{rows}")
    (bad := tmp_path / "bad.csv").write_text("campaign,budget,pacer\nkept,99,\nz,1,nonesuch\n")
    with run.begin() as worker:
        eventually(lambda: window_start(worker))
        assert "nonesuch" in run.command("campaign", "--sync", bad, status=2).stderr
        lines = run.command("campaign", "--sync", good, "--dry-run").stdout.splitlines()
        assert lines[:2] == ["~ 'kept': budget 10.0 -> 25.0", "+ 'c0': "]
        assert lines[-2:] == [
            "~ 'gone': paused False -> True",
            "5,000 added, 1 changed, 1 paused. Nothing was sent.",
        ]
        assert records(kafka, run.part("changes")) == []

        run.command("campaign", "--sync", good)
        eventually(lambda: rule(worker, "kept")["budget_left"] == 25)
        assert (rule(worker, "gone")["throttle"], rule(worker, "c4999")["budget_left"]) == (0, 4999)
        assert "already equal" in run.command("campaign", "--sync", good).stdout
        eventually(lambda: records(kafka, run.part("campaigns")))

    remove_records(run, "changes")
    run.send(clicks("c7", time.time(), 9))
    with run.worker("--campaigns", good) as worker:
        run.settle(worker)
    assert money(run.ledger(), "c7") == [(7, 2)]


def test_a_cut_over_final_days_and_a_run_folder_that_outlives_a_kill(kafka, topic, tmp_path):
    run = Steering(kafka, topic, tmp_path, "campaign,budget,spent_today\nnorth,50,35\n", 1)
    first, out = run.reset - 3 * DAY, tmp_path / "run"
    settings = {"window_seconds": HOUR, "settle_hours": 24}
    refused = run.command("worker", *run.flags(**settings), status=2)
    assert "spent_today" in refused.stderr
    assert "--from" in refused.stderr

    days = [clicks("north", first + day * DAY + 11 * HOUR, 20 + day) for day in range(4)]
    run.send(clicks("north", first + HOUR, 35) + [event for day in days for event in day])
    with run.begin(f"--from={first + 6 * HOUR}", "--out", out, **settings) as worker:
        worker.summary_when(lambda summary: summary["clicks"] == 4)
        eventually(lambda: len(list((out / "windows.parquet").glob("*"))) == 3)
    assert api.load(out)["spend"] == 50 + 21 + 22
    assert money(run.ledger(), "north", "spend", "overdelivery", "final") == [
        (50, 5, True),
        (21, 0, True),
        (22, 0, False),
        (23, 0, False),
    ]
    journal = {each.key: each.value for each in records(kafka, run.part("journal"))}
    kept = {int(key.split(b"/")[0]) // 10**6 for key, value in journal.items() if value}
    assert kept == {run.reset - DAY, run.reset}

    remove_records(run, "windows", keep=14)
    with run.worker("--out", out) as worker:
        worker.summary_when(lambda summary: summary["clicks"] == 4)
        worker.process.send_signal(signal.SIGTERM)
        [line] = [line for line in worker.result().splitlines() if "north" in line]
    assert "116" not in line  # Four days' spend, beside one day's budget.
    result = api.load(out)
    by_day = result.to_pandas("windows").groupby("day_start")["spend"].sum()
    assert (by_day.tolist(), result["spend"]) == (pytest.approx([50, 21, 22, 23]), 116)
    assert CliRunner().invoke(main, ["report", str(out)]).exit_code == 0
    assert "north" in (out / "report.html").read_text()
