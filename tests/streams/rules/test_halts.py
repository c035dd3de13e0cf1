"""A halt stops bidding at once, and nothing but a release lifts it."""

import json
import time
from contextlib import closing

import pytest

from adpace.client import RuleBook, RulesClient
from producers.kafka.chunking import Reassembler
from producers.kafka.cluster import Cluster
from streams.changes.halts import Halt, Halts, halted_rule
from streams.rules.publisher import RuleRecords
from testbed.ledger.steering import Steering
from testbed.runs import eventually, records
from tests.cases import MIDNIGHT, tally_of
from tests.streams.rules.test_publisher import live

NOW = MIDNIGHT // 10**6


def bidding(book, names="abc", **when):
    return "".join(name for name in names if book.score(name, 1, 0.5, draw=0, **when))


@pytest.mark.parametrize(
    ("uses", "halted"),
    [
        ([(["a"], False), (["b"], False), (["a"], True)], "b"),
        ([(None, False), (["a"], True)], "bc"),
        ([(None, False), (["a"], True), (["a"], False)], "abc"),
        ([(["a"], False), (None, False), (None, True)], ""),
    ],
)
def test_halts_and_releases_add_up_in_order(uses, halted):
    halts = Halts().after(Halt(names, NOW, release) for names, release in uses)
    assert "".join(filter(halts.holds, "abc")) == halted
    assert "".join(filter(Halts().after(halts.in_short()).holds, "abc")) == halted


def test_rules_that_were_under_way_lose_to_a_halt_and_those_after_its_release_win():
    engine, records, book = live(*[{"budget": 9}] * 3), RuleRecords(), RuleBook(share=1)

    def receive(values):
        for value in values:
            book.update(json.loads(value), now=NOW)
        return bidding(book, now=NOW)

    state, halt = engine.start(MIDNIGHT), Halt(["b"], NOW + 65)
    assert receive(dict(records.of(engine, state)).values()) == "abc"
    state = engine.close_window(state, tally_of())[0]
    racing = dict(RuleRecords().of(engine, state)).values()
    assert receive([halted_rule("b", halt.rank), *racing]) == "ac"
    records.obey(halts := Halts().after([halt]))
    assert receive(dict(records.of(engine, state)).values()) == "ac"
    records.obey(halts.after([Halt(["b"], 0, release=True)]))
    assert receive(dict(records.of(engine, state)).values()) == "abc"
    assert book.rule("a").window_start == NOW + 60


def test_the_readers_of_the_setup_pass_a_halt_over():
    assert Reassembler().add(Halt(None, NOW).as_json()) is None


def test_a_halt_outlasts_a_racing_rule_a_sync_and_a_restart(kafka, topic, tmp_path):
    run = Steering(kafka, topic, tmp_path, "campaign,budget\na,10\nb,10\n")
    with RulesClient(kafka, topic) as client:
        with run.begin() as worker:
            eventually(lambda: bidding(client) == "ab")
            run.command("campaign", "c", "budget=10")
            eventually(lambda: bidding(client) == "abc")
        stale = next(each for each in records(kafka, run.part("rules")) if each.key == b"a")

        # No worker runs. A window that opens right now is as late as a racing rule can be.
        assert "Halted 1 campaign," in run.command("halt", "a").stdout
        eventually(lambda: bidding(client) == "bc", 2)
        racing = json.loads(stale.value) | {"window_start": time.strftime("%FT%TZ", time.gmtime())}
        with closing(Cluster(kafka).producer()) as producer:
            producer.send(run.part("rules"), json.dumps(racing).encode(), b"a").get()
        compacted = {each.key: each.value for each in records(kafka, run.part("rules"))}
        newcomer = RuleBook()
        for value in [*compacted.values()]:
            newcomer.update(json.loads(value))
        assert bidding(newcomer) == "bc"
        assert "no rules for 'nroth'" in run.command("halt", "nroth", status=2).stderr
        assert "Halted 3 campaigns" in run.command("halt", "--all").stdout
        eventually(lambda: bidding(client) == "", 2)

        (tmp_path / "next.csv").write_text("campaign,budget\na,20\nb,10\nc,10\nd,10\n")
        run.command("campaign", "--sync", tmp_path / "next.csv")
        with run.worker() as worker:
            eventually(lambda: client.rule("a").budget_left == 20 and client.rule("d"))
            run.settle(worker)
            page = worker.get("/api/rules")["campaigns"]
            assert (bidding(client, "abcd"), {each["throttle"] for each in page.values()}) == (
                "",
                {0},
            )
            run.command("halt", "b", "--release")
            eventually(lambda: bidding(client, "abcd") == "b", 20)
            assert "not halted" in run.command("halt", "b", "--release", status=2).stderr
            run.command("halt", "--all", "--release")
            eventually(lambda: bidding(client, "abcd") == "abcd", 20)
            eventually(lambda: worker.get("/api/rules")["campaigns"]["a"]["throttle"] == 1, 20)
