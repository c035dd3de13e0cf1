"""A run goes on from its savepoint under another name or on a copy, and bills nothing twice."""

import json
import shutil
import uuid
from contextlib import closing

import pytest

from adpace.client import RulesClient
from adpace.config import configure
from adpace.runs.join import join_run
from adpace.runs.restore import restore_run
from pacer.errors import InputError
from pacer.model.campaigns import Campaign
from producers.kafka.cluster import Cluster
from producers.kafka.codec import encode
from streams.savepoints.folder import read_savepoint
from streams.store.setup import find_setup
from streams.topology import Topology
from testbed.ledger.steering import DAY, Steering, clicks, money, refunds
from testbed.runs import eventually, make_topic, records

SHEET = """campaign,budget,budget_type,end
total,10,total,2100-01-01
daily,100,daily,
paused,50,daily,
halted,50,daily,
"""


@pytest.fixture(scope="module")
def saved(kafka, tmp_path_factory):
    """A stopped run with a final day, two open ones, changes and a halt, and its savepoint."""
    run = Steering(kafka, f"test-{uuid.uuid4().hex[:12]}", tmp_path_factory.mktemp("saved"), SHEET)
    now, run.out = run.now, run.folder / "savepoint"
    search = {"type": "search", "ts": now, "slots": 1}
    run.today = clicks("daily", now - 60, 2, 20)
    run.send([search | {"id": "s0"}, *clicks("total", now - 5 * DAY, 6), *run.today])
    run.send(
        [search | {"id": "s1"}, *clicks("total", now - 90, 7), *clicks("daily", now - DAY, 3)], 1
    )
    with run.begin(pacer="pid") as worker:
        worker.summary_when(lambda summary: summary["spend"] == 53)
        run.command("campaign", "daily", "budget=60", "--reason", "too fast", "--author", "ops")
        run.settle(worker)
    run.command("campaign", "paused", "--pause")  # No worker has read this one.
    run.command("halt", "halted", "--reason", "fraud")
    assert run.command("savepoint", "--out", run.out).stderr == ""
    run.before = run.ledger()
    assert money(run.before, "total", "spend", "final") == [(6, True), (4, False)]
    return run


def named(saved, name, topic=None):
    run = Steering(saved.kafka, topic or saved.topic, saved.folder)
    run.where += ["--run", name]
    return run


def restored(saved, topic, name="main", day=None, folder=None, **settings):
    cluster, topology = Cluster(saved.kafka), Topology(topic, name)
    restore_run(cluster, topology, configure(settings), None, folder or saved.out, day, ())
    return find_setup(cluster, topology).restored


def copy_input(saved, topic, partitions, place):
    """Copy the events with their timestamps, after one that shifts the offsets of partition 0."""
    make_topic(saved.kafka, topic, partitions)
    with closing(Cluster(saved.kafka).producer()) as producer:
        older = json.dumps({"type": "search", "id": "old", "ts": saved.now - 900, "slots": 1})
        producer.send(topic, older.encode(), partition=0, timestamp_ms=(saved.now - 900) * 1000)
        for partition in (0, 1):
            for it in records(saved.kafka, saved.topic, partition):
                producer.send(topic, it.value, partition=place(it), timestamp_ms=it.timestamp)


def test_a_new_run_takes_over_with_the_changes_halts_and_spend(saved, topic):
    copy_input(saved, topic, 2, lambda record: record.partition)
    run, flags = named(saved, "next", topic), ["--restore", saved.out]
    run.send([*saved.today[:5], *refunds(saved.today[:1]), *clicks("daily", saved.now - 30, 5)], 1)
    with RulesClient(saved.kafka, topic, "next") as client, run.worker(*flags) as worker:
        summary = worker.summary_when(lambda summary: summary["refunded"] == 2)
        eventually(lambda: client.rule("daily") and client.rule("daily").budget_left == 17)
        run.settle(worker)
        bidding = [name for name, rule in client.rules.items() if rule.throttle > 0]
        assert (bidding, summary["duplicates"], summary["spend"]) == (["daily"], 5, 50)
        assert worker.get("/api/rules")["campaigns"]["daily"]["budget_left"] == 17
        assert "not to be found" not in worker.stderr
    ledger = run.ledger()
    assert (money(ledger, "total"), money(ledger, "daily")) == ([(6, 0), (4, 3)], [(3, 0), (43, 0)])

    run.command("campaign", "daily", "budget=70")
    run.send([*saved.today, *clicks("daily", saved.now - 20, 1)])
    with run.worker(*flags) as worker:  # The same flags change nothing.
        worker.summary_when(lambda summary: summary["spend"] == 51)
        eventually(lambda: worker.get("/api/rules")["campaigns"]["daily"]["budget_left"] == 26)
    history = json.loads(run.command("history", "daily", "--json").stdout)["changes"]
    assert [it["campaigns"]["daily"]["budget"] for it in history] == [[100, 60], [60, 70]]

    run.command("savepoint", "--out", saved.folder / "second")
    restored(saved, topic, "third", folder=saved.folder / "second")
    third = named(saved, "third", topic)
    assert third.ledger() == run.ledger()
    assert third.command("history").stdout == run.command("history").stdout
    shown = third.command("campaign", "daily")
    assert [json.loads(shown.stdout)[key] for key in ("budget", "spent_today")] == [70, 44]
    assert "is halted" in third.command("campaign", "halted").stderr


def test_a_copy_with_other_partitions_is_read_again_and_nothing_counts_twice(saved, topic):
    copy_input(saved, topic, 3, lambda record: record.offset % 3)
    run = named(saved, "main", topic)
    run.send(clicks("daily", saved.now - DAY + 1, 1, at=saved.now - DAY))
    with run.worker("--restore", saved.out) as worker:
        worker.summary_when(lambda summary: summary["spend"] == 48)
        run.settle(worker)
        summary = worker.get("/api/summary")
        assert "not to be found" in worker.stderr
    ledger = run.ledger()
    assert (money(ledger, "total"), money(ledger, "daily")) == ([(6, 0), (4, 3)], [(4, 0), (40, 0)])
    assert (ledger["unbilled"], summary["late"], summary["searches"]) == (0, 0, 0)


def test_from_a_day_bills_it_afresh_in_the_right_money_unit(saved):
    run = named(saved, "cents")
    flags = ["--restore", saved.out, "--from", saved.date(), "--set", "input.money_unit=cents"]
    with run.worker(*flags) as worker:
        worker.summary_when(lambda summary: summary["spend"] == 3.47)
        run.settle(worker)
        assert worker.get("/api/rules")["campaigns"]["daily"]["budget_left"] == 59.6
    ledger = run.ledger()
    assert money(ledger, "total") + money(ledger, "daily") == [(6, 0), (0.07, 0), (3, 0), (0.4, 0)]
    assert ledger["unbilled"] == 0


def test_the_cursors_and_duals_are_the_saved_ones_at_other_offsets(saved, topic):
    copy_input(saved, topic, 2, lambda record: record.partition)
    position, before = restored(saved, topic).position, read_savepoint(saved.out).position
    assert [(each.resume, each.read) for each in position.cursors] == [(23, 23), (3, 3)]
    assert encode(position.state.memory) == encode(before.state.memory)
    assert before.state.memory["pid"]
    assert named(saved, "main", topic).ledger() == saved.before


def test_the_sheet_is_an_ordinary_one_and_the_history_says_who_and_why(saved):
    done = saved.command("campaign", "--sync", saved.out / "campaigns.csv", "--dry-run")
    assert "already equal" in done.stdout
    lines = [
        line.partition("Z ")[2] or line for line in saved.command("history").stdout.splitlines()
    ]
    assert lines[:2] == ["change by 'ops': 'too fast'", "  'daily': budget 100.0 -> 60.0"]
    assert lines[-2].startswith("halt by ") and lines[-2].endswith(": 'fraud'")
    assert "no campaign 'dayly'" in saved.command("history", "dayly", status=2).stderr


def test_a_sheet_that_was_cut_short_is_warned_of_or_refused(saved, topic):
    copy_input(saved, topic, 2, lambda record: record.partition)
    restored(saved, topic)
    run, short = named(saved, "main", topic), saved.folder / "short.csv"
    short.write_text("campaign,budget\ndaily,30\npaused,50\n")
    refused = run.command("campaign", "--sync", short, "--max-change", 70, status=2).stderr
    assert "stops 2 of 3 running campaigns and cuts 1, which takes 50.00 and 30.00" in refused
    assert records(saved.kafka, run.part("changes")) == []
    said = run.command("campaign", "--sync", short).stderr
    assert "changes 72.7% of the run. Was it cut short?" in said
    assert "resumes 1 that were paused, such as 'paused'" in said
    entry = json.loads(run.command("history", "halted", "--json").stdout)["changes"][-1]
    assert (entry["action"], entry["campaigns"]) == ("sync", {"halted": {"paused": [False, True]}})


def test_what_cannot_be_restored_is_refused_before_any_run_exists(saved, topic, tmp_path):
    make_topic(saved.kafka, topic, 2)
    shutil.copytree(saved.out, cut := tmp_path / "cut")
    (cut / "journal.bin").write_bytes(b"")
    shutil.copytree(saved.out, newer := tmp_path / "newer")
    (newer / "savepoint.json").write_text('{"format_version": 2}')
    for options, said in [
        ({"folder": cut}, "cut short or altered"),
        ({"folder": newer}, "needs a newer adpace"),
        ({"folder": tmp_path}, "is not a savepoint"),
        ({"day": saved.date(-5)}, "that day is final"),
        ({"day": saved.date(1)}, "the savepoint's day is"),
        ({"day": saved.date()}, "would forget 21 money events, but the input holds only 0"),
        ({"settle_hours": 1}, "where it cannot change"),
    ]:
        with pytest.raises(InputError, match=said):
            restored(saved, topic, **options)
    assert find_setup(Cluster(saved.kafka), Topology(topic)) is None
    with pytest.raises(InputError, match="exists, and a savepoint cannot replace it"):
        restored(saved, saved.topic)
    assert "new or empty" in saved.command("savepoint", "--out", saved.out, status=2).stderr


def test_a_new_run_beside_another_warns_of_what_it_loses(saved, caplog):
    cluster, config = Cluster(saved.kafka), configure({"mode": "steering"})
    rows = [Campaign(campaign="daily", budget=1)]
    join_run(cluster, Topology(saved.topic, "beside"), config, rows, since="latest")
    assert "a paused or spent campaign bids again" in caplog.text
