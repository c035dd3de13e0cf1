"""What /healthz, /metrics and the page say of a run that the ledger bills, an hour a window."""

import json

import pytest

from adpace.page import Monitor, serve
from adpace.page.data.table import Query
from adpace.page.views import Views
from streams.processes.warnings import Readings
from tests.cases import DAY, MIDNIGHT
from tests.watching import Steered, fetch, postings_of, samples

FIRST = MIDNIGHT // 1_000_000


def warnings(run):
    return {each["kind"]: each["message"] for each in run.monitor.health()["warnings"]}


def budget_left(run):
    return json.loads(Views(run.monitor).rules())["campaigns"]["a"]["budget_left"]


def day_spend(run, day=None):
    views = Views(run.monitor)
    overview = views.overview(day)
    (in_table,) = views.campaigns(Query(), day)["columns"]["spend"]
    charted = views.campaign("a", day)["columns"]["spend"][0]
    assert overview["day"]["spend"] == overview["lines"]["spend"]["y"][-1] == in_table == charted
    return in_table


def counters(url):
    return {key: value for key, value in samples(url).items() if key[0].endswith("_total")}


def test_a_sound_run_has_no_warning():
    assert warnings(Steered().post(spend=1, times=3)) == {}


def test_unbilled_money_warns_with_its_sum():
    run = Steered().post(unbilled=1200).post(unbilled=0.5)
    assert "1,200.50 were not billed" in warnings(run)["unbilled"]
    assert "0.000001" in warnings(Steered().post(unbilled=1e-6))["unbilled"]


@pytest.mark.parametrize("word", ["late", "rejected"])
@pytest.mark.parametrize(
    ("before", "now", "warns"),
    [
        (0, 5, False),
        (0, 20, True),
        (30, 40, False),
        (30, 70, True),
        (200, 200, True),
        (200, 0, False),
    ],
)
def test_a_share_of_dropped_messages_warns_when_it_has_risen_or_is_high(word, before, now, warns):
    run = Steered().post(searches=1000 - before, times=3, **{word: before})
    found = warnings(run.post(searches=1000 - now, **{word: now}))
    assert list(found) == [f"{word}_messages"] * warns
    assert not warns or f"{now / 1000:.1%} of" in found[f"{word}_messages"]


def test_rules_are_stale_once_the_next_are_overdue_but_only_in_steering():
    for mode, kinds in (("steering", ["stale_rules"]), ("shadow", [])):
        run = Steered(mode=mode)
        run.begin()
        run.seconds += 3600 + 10 + 15
        assert warnings(run) == {}
        run.seconds += 1
        assert list(warnings(run)) == kinds


def test_a_reported_warning_raises_the_lag_until_it_is_cleared():
    run = Steered().post()
    run.monitor.readings = Readings(held_seconds={"partition 0": 90, "partition 2": 8})
    with serve(run.monitor) as url:
        health = fetch(url, "/healthz")
        assert (health.status, health.json["lag_seconds"]) == (200, 90)
        assert health.json["warnings"][1] == {
            "kind": "open_transaction",
            "message": "An open transaction has held partition 2 for 8 seconds. Nothing after it "
            "can be read until it ends.",
        }
        assert samples(url)["adpace_warnings", "open_transaction"] == 2
        run.monitor.readings = Readings()
        assert samples(url)["adpace_warnings", "open_transaction"] == 0
        assert fetch(url, "/healthz").json["lag_seconds"] == 0


def test_a_run_that_waits_for_its_registry_says_so_before_it_has_begun():
    monitor = Monitor()
    monitor.readings = Readings(registry_faults=["No answer."])
    with serve(monitor) as url:
        assert samples(url)["adpace_warnings", "registry_away"] == 1
    with pytest.raises(TypeError, match="registry_gone"):
        Readings(registry_gone=["No answer."])


def test_no_counter_falls_by_a_refund(monkeypatch):
    monkeypatch.setattr("adpace.page.views._REST", 0)
    run = Steered().post(spend=0.7, clicks=3, overdelivery=0.3, unbilled=0.3)
    with serve(run.monitor) as url:
        before = counters(url)
        for _ in range(3):
            run.post(spend=-0.1, clicks=-1, overdelivery=-0.1, refunded=0.2, unbilled=-0.1)
            before, earlier = counters(url), before
            assert all(before[key] >= earlier[key] for key in earlier)
    net = before[("adpace_spend_total",)] - before[("adpace_spend_taken_back_total",)]
    assert net == pytest.approx(run.aggregator.headline()["spend"]) == 0.4


def test_counters_are_withheld_while_a_sink_catches_up_and_are_whole_right_after(monkeypatch):
    monkeypatch.setattr("adpace.page.views._REST", 1e9)
    run = Steered()
    run.monitor.catching_up = True
    with serve(run.monitor) as url:
        for _ in range(3):
            run.post(spend=1, late=5)
            assert counters(url) == {} and warnings(run) == {}
        run.monitor.catching_up = False
        assert counters(url)[("adpace_spend_total",)] == 3


def test_money_counts_on_its_own_day_whenever_it_comes():
    run = Steered().post(spend=1, times=22).post(spend=5, day=1)
    assert (day_spend(run), budget_left(run)) == (22, 78)
    assert budget_left(run.post()) == 95  # The rules are now the next day's.
    run.post(spend=2, day=1).post(spend=10, day=0)
    assert (day_spend(run, FIRST), day_spend(run), budget_left(run)) == (32, 7, 93)
    assert day_spend(run.post(spend=-4, day=0), FIRST) == 28
    assert Views(run.monitor).overview()["headline"]["spend"] == 35


def test_the_first_rules_count_what_was_spent_before_the_run_and_count_it_once():
    run = Steered()
    opening = postings_of(MIDNIGHT, spend=30) + postings_of(MIDNIGHT + DAY, spend=1)
    first = run.engine.open_with(run.state, opening)
    run.monitor.begin(run.aggregator, run.engine.rules(first), MIDNIGHT, first)
    assert budget_left(run) == 70
    run.close(postings=opening)
    assert (budget_left(run), budget_left(run.post(times=23))) == (70, 99)
