"""Mishaps that must not stall a run on real Kafka. One run meets them all, one after another."""

import json
import resource
import socket
import time
import uuid
from collections import defaultdict
from types import SimpleNamespace

import pytest

import adpace
from producers.kafka.chunking import Reassembler
from producers.kafka.codec import decode
from streams.records.run import Report
from testbed.collector import Collector
from testbed.ledger.steering import DAY, HOUR, Steering, clicks, money, refunds, window_start
from testbed.runs import eventually, records

SHEET = """campaign,budget,budget_group
spent,2000,
ample,10000,
paused,100,
lowered,100,
refunded,100,
huge,100,
one,100,brand
two,100,brand
"""


def published(run, since=0):
    """Each campaign's rules, in the order that they were sent."""
    rules = defaultdict(list)
    for record in records(run.kafka, run.part("rules"))[since:]:
        rules[record.key.decode()].append(json.loads(record.value))
    return rules


def reports(run):
    pieces = map(Reassembler().add, (it.value for it in records(run.kafka, run.part("windows"))))
    return [*{it.closed.number: it for it in (decode(Report, it) for it in pieces if it)}.values()]


def warnings(health, kind):
    return [each["message"] for each in health["warnings"] if each["kind"] == kind]


def long_grace(run, worker, seen):
    run.change({"settings": {"grace_seconds": 3000}})
    began = time.time()
    eventually(lambda: window_start(worker) > began)
    held = window_start(worker)
    run.change({"campaign": "paused", "paused": True})
    eventually(lambda: published(run)["paused"][-1]["throttle"] == 0)
    seen.moved_in_long_grace = window_start(worker) - held
    run.command("settings", "grace_seconds=1")
    run.settle(worker)


def changes_out_of_time(run, worker, seen):
    early = clicks("refunded", run.reset + HOUR, 10, 2)
    run.send(clicks("lowered", run.reset + 3 * HOUR, 60) + early)
    run.change({"campaign": "two", "budget": 500, "at": time.time() + 3000})
    run.command("campaign", "one", "--pause")
    run.command("campaign", "two", "budget=30")
    run.settle(worker)
    run.send(refunds(early[:1]) + clicks("two", time.time(), 50))
    run.change({"campaign": "refunded", "budget": 50, "at": run.reset + HOUR - 9})
    run.settle(worker)
    seen.group, seen.quiet = worker.get("/api/rules")["campaigns"], worker.get("/healthz")
    run.change({"campaign": "lowered", "budget": 20, "at": run.reset + 2 * HOUR})
    run.settle(worker)
    time.sleep(0.6)  # Warnings are renewed twice a second.
    seen.warned = worker.get("/healthz")


@pytest.fixture(scope="module")
def seen(kafka, tmp_path_factory):
    run = Steering(kafka, f"test-{uuid.uuid4().hex}", tmp_path_factory.mktemp("run"), SHEET, 2)
    seen = SimpleNamespace(run=run)
    with run.begin(pacer="adaptive") as worker:
        eventually(lambda: window_start(worker) > run.now + 1)
        long_grace(run, worker, seen)
        changes_out_of_time(run, worker, seen)
        seen.refusal = run.command("settings", "adaptive.budget_step=1e308", status=2).stderr
        run.command("settings", "adaptive.budget_step=1e300")  # Only a huge price breaks it.
        run.settle(worker)
        huge = clicks("huge", time.time(), 10**9, pctr=1)
        run.send([huge[0] | {"type": "impression"}, *huge])
        eventually(lambda: worker.process.poll() == 2)
        seen.broken = worker.stderr

    seen.rules_before, now = len(records(kafka, run.part("rules"))), time.time()
    Collector(kafka, run.topic).send(["spent", "ample"], now - 240, now - 60, 300_000, 1.81)
    run.command("settings", "adaptive.budget_step=0.01")
    with run.worker() as worker:
        run.settle(worker)
        seen.summary, seen.rescued = worker.get("/api/summary"), worker.stderr
    seen.ledger, seen.reports = run.ledger(), reports(run)
    return seen


def test_one_window_takes_all_that_a_stalled_collector_flushes(seen):
    assert money(seen.ledger, "spent") == [(2000, 715)]
    assert money(seen.ledger, "ample") == [(2715, 0)]
    assert seen.summary["campaigns"]["ample"]["impressions"] == 148_500
    [report] = [each for each in seen.reports if each.closed.tally.wins.counts[:, 0].sum() > 1]
    assert report.unread[f"partition 0 of {seen.run.topic}"] > 0


def test_the_rules_hold_back_for_the_backlog_from_its_first_part_on(seen):
    rules = published(seen.run, seen.rules_before)
    stale, first, *rest = rules["ample"]
    assert (stale["budget_left"], stale["window_start"]) == (10_000, first["window_start"])
    assert first["throttle"] == pytest.approx(first["budget_left"] / 10_000)
    for rule in (first, *rest):
        assert rule["budget_left"] == pytest.approx(10_000 - 2715, abs=50)
    assert (rest[-1]["budget_left"], rest[-1]["throttle"]) == (10_000 - 2715, 1)
    assert {(rule["budget_left"], rule["throttle"]) for rule in rules["spent"][1:]} == {(0, 0)}


def test_a_pause_does_not_wait_for_a_long_grace_and_the_grace_can_be_set_back(seen):
    assert seen.moved_in_long_grace == 0
    assert seen.group["paused"]["throttle"] == 0


def test_a_pause_and_a_cut_in_a_group_do_not_wait_for_a_change_stamped_ahead(seen):
    assert (seen.group["one"]["throttle"], seen.group["two"]["budget_left"]) == (0, 0)
    assert money(seen.ledger, "two") == [(30, 20)]


def test_a_backdated_change_warns_if_it_lowers_what_was_billed_and_a_refund_does_not(seen):
    assert money(seen.ledger, "lowered") == [(20, 40)]
    assert money(seen.ledger, "refunded") == [(10, 0)]
    assert warnings(seen.quiet, "billing_lowered") == []
    [message] = warnings(seen.warned, "billing_lowered")
    assert "lowered what 'lowered' was billed by 40.00" in message
    assert [each.lowered for each in seen.reports if each.lowered] == [{"lowered": 40}]


def test_bad_settings_are_refused_and_a_run_that_they_broke_goes_on_once_they_are_undone(seen):
    assert "fail on a trial window" in seen.refusal
    assert "budget_dual to inf" in seen.broken
    assert "The run goes on by the latest changes" in seen.rescued
    assert sum(each.rescued for each in seen.reports) == 1
    assert money(seen.ledger, "huge") == [(100, 10**9 - 100)]


def test_neither_a_full_disk_nor_a_taken_port_stops_pacing_and_both_recover(kafka, topic, tmp_path):
    run, out = Steering(kafka, topic, tmp_path, SHEET, 1), tmp_path / "out"
    run.send(clicks("ample", run.now - 2 * DAY, 3) + clicks("ample", run.now - DAY, 4))
    with run.begin(window_seconds=3600) as worker:
        eventually(lambda: window_start(worker) > run.now - HOUR)
    sent = len(records(kafka, run.part("rules")))

    def limit_files(worker, size):
        resource.prlimit(worker.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    taken = socket.create_server(("127.0.0.1", 0))
    with taken, run.worker("--out", out, "--port", taken.getsockname()[1]) as worker:
        limit_files(worker, 3000)  # Its log fits, and a day's table does not.
        eventually(lambda: published(run, sent))
        assert "The page is not served: port" in worker.stderr
        taken.close()
        health = eventually(lambda: worker.get("/healthz"))
        assert "cannot be written: " in str(warnings(health, "output_failed"))
        assert not (out / "summary.json").exists()

        limit_files(worker, resource.RLIM_INFINITY)
        eventually(lambda: not warnings(worker.get("/healthz"), "output_failed"))
        worker.process.terminate()
        worker.result()
    whole = adpace.load(out)
    assert (whole.summary["spend"], whole.windows["spend"].to_numpy().sum()) == (7, 7)
    assert len(whole.windows) == 48

    with run.worker("--out", out) as worker:  # A stop in mid-day must not move the mark.
        eventually(lambda: (worker.get("/healthz") or {}).get("catching_up") is False)
        worker.process.terminate()
        worker.result()
    assert adpace.load(out).windows.equals(whole.windows)
