"""What the page is told of a run, on days of 24 windows whose figures can be checked by hand."""

import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from adpace.page import Monitor
from adpace.page.data.baseline import Baseline
from adpace.page.data.table import Query
from adpace.page.document import to_json
from adpace.page.views import Views
from pacer.engine.campaign_changes import carry_over
from pacer.engine.engine import Engine
from pacer.model.plan import Plan
from tests.cases import DAY, MIDNIGHT, MINUTE, engine_of
from tests.watching import Watched

HOUR = 60 * MINUTE


def hourly(*campaigns, live=False, **settings):
    """Each budget is 24 unless given, so the target is 1 an hour."""
    rows = [{"campaign": each} if isinstance(each, str) else each for each in campaigns]
    engine = engine_of([{"budget": 24} | row for row in rows], window_seconds=3600, **settings)
    return Engine(engine.settings, engine.campaigns, Plan(), engine.pacers) if live else engine


def view(run, name, *arguments):
    answer = getattr(Views(run.monitor), name)(*arguments)
    return json.loads(answer if isinstance(answer, bytes) else to_json(answer))


def table(run, **query):
    return view(run, "campaigns", Query(**query))["columns"]


def test_campaigns_off_pace_come_first_and_those_that_no_pacer_could_help_next():
    held = {"campaign": "held", "pacer": "adaptive", "roi_form": "clicks", "roi_target": 0.1}
    paused = {"campaign": "paused", "paused": True}
    run = Watched(hourly(paused, "steady", "quiet", held, "fast", "gone"))
    shown = table(run.close(0, 1, 0, 0.5, 1.75, 6, times=8))
    assert list(zip(shown["campaign"], shown["status"], shown["gap"], strict=True)) == [
        ("gone", "ran_out_early", 20),  # As it was at 04:00, when its target was 4.
        ("fast", "ahead", 6),
        ("held", "behind", -4),
        ("quiet", "low_volume", -8),
        ("steady", "on_pace", 0),
        ("paused", "not_running", 0),
    ]
    assert shown["ran_out"][:2] == [(MIDNIGHT + 4 * HOUR) / 1e6, None]
    assert (shown["spend"][0], shown["multiplier"][0]) == (24, None)


def test_a_budget_that_lasts_until_the_evening_is_on_pace():
    assert table(Watched(hourly("a")).close(1.05, times=24))["status"] == ["spent"]


def test_the_table_searches_sorts_and_pages():
    run = Watched(hourly(*(f"Shop {number:02}" for number in range(40)), "ÉCLAIR (.*)"))
    run.close(*np.arange(41) / 10)
    assert table(run, text="éclair (.")["campaign"] == ["ÉCLAIR (.*)"]
    assert table(run, text="shop", sort="spend")["campaign"][:2] == ["Shop 39", "Shop 38"]
    assert table(run, sort="campaign", descending=False, offset=15)["campaign"][0] == "Shop 15"
    assert table(run, status="ahead", sort="gap")["number"] == [40, 39, 38, 37, 36, 35]
    assert table(run, pinned=(7, 3))["campaign"] == ["Shop 07", "Shop 03"]
    # A page past the end gives the last, where the campaign with no cost per click is.
    for descending in (True, False):
        assert table(run, sort="cpc", descending=descending, offset=900)["cpc"][-1] is None
    assert table(run, text="nothing")["campaign"] == []


@pytest.mark.parametrize(
    ("limit", "form", "figure"),
    [
        ({"roi_form": "clicks", "roi_target": 0.4}, "clicks", 2 / 4),
        ({"roi_form": "impressions", "roi_target": 0.4}, "impressions", 2 / 100),
        ({"roi_form": "utility", "roi_target": 0.4}, "utility", 2 / (10 - 2)),
        ({"target_cpa": 0.4}, "cpa", 2 / (10 / 0.4)),
        ({"pacer": "ros-joint"}, "ros", 2 / 10),
        ({}, "none", 2 / 10),
    ],
)
def test_roi_is_drawn_in_the_unit_of_its_limit(limit, form, figure):
    won = {"impressions": 100, "expected_clicks": 4, "expected_spend": 2, "value": 10}
    roi = view(Watched(hourly({"campaign": "a"} | limit)).close(won), "campaign", "a")["roi"]
    bound = {"ros": 1, "none": None}.get(form, 0.4)
    assert roi == {"form": form, "limit": bound, "line": pytest.approx(figure)}


def test_a_campaign_has_its_own_pacers_duals_over_time():
    run = Watched(hourly("plain", {"campaign": "paced", "pacer": "adaptive"})).close(2, 2, times=3)
    paced = view(run, "campaign", "paced")
    assert paced["duals"] == {"budget_dual": [0, 1, 2], "min_spend_dual": 0, "roi_dual": 0}
    assert paced["lines"]["multiplier"] == pytest.approx([1, 1 / 2, 1 / 3])
    assert (paced["lines"]["spend"], paced["lines"]["target"]) == ([2, 4, 6], [1, 2, 3])
    assert view(run, "campaign", "plain")["duals"] == {}
    assert view(run, "campaign", "nobody") is None


def test_targets_keep_up_between_traces():
    run = Watched(hourly("a", {"campaign": "b", "budget": 48}, trace_every=10)).close(1, times=7)
    assert table(run, sort="budget")["target"] == [14, 7]
    assert view(run, "campaign", "b")["lines"]["target"] == pytest.approx([2, 14])


def test_a_new_day_starts_the_charts_afresh_and_the_headline_goes_on():
    run = Watched(hourly("a", days=2)).close(1, times=24)
    rules = view(run, "rules")
    assert rules["window_start"] == "2026-03-03T00:00:00Z"
    assert rules["campaigns"]["a"]["budget_left"] == 24
    assert view(run, "overview")["lines"]["spend"]["y"][-1] == 24

    overview = view(run.close(0.5, times=2), "overview")
    assert overview["run"]["span"][0] == (MIDNIGHT + DAY) / 1e6
    assert overview["lines"]["spend"]["y"] == [0, 0.5, 1]
    assert overview["headline"]["spend"] == 25
    assert view(run, "rules")["campaigns"]["a"]["budget_left"] == 23


def test_a_past_day_is_shown_as_it_ended_with_its_own_budgets():
    run = Watched(hourly("a", days=3, pacer="adaptive")).close(2, times=24)
    ended = view(run, "overview"), table(run), view(run, "campaign", "a")
    run.engine = hourly({"campaign": "a", "budget": 99}, days=3, pacer="adaptive")
    run.aggregator.follow(run.engine)
    run.close(0.5, times=26)

    first = MIDNIGHT // 1_000_000
    overview = view(run, "overview", first)
    assert overview["days"] == [first, first + 86_400, first + 2 * 86_400]
    for key in ("lines", "run", "now", "day"):
        assert overview[key] == ended[0][key]
    assert overview["day"] == {"spend": 24, "clicks": 24, "overdelivery": 24}
    # As it ended, the table had the next day's first multiplier. Its own last window had no bid.
    assert view(run, "campaigns", Query(), first)["columns"] == ended[1] | {"multiplier": [None]}
    assert view(run, "campaign", "a", first)["duals"] == ended[2]["duals"]
    second = view(run, "campaigns", Query(), first + 86_400)["columns"]
    assert (second["budget"], second["spend"], table(run)["spend"]) == ([99], [12], [1])


def test_only_the_latest_past_days_are_kept(monkeypatch):
    monkeypatch.setattr("adpace.page.data.past_days.MOST_DAYS", 2)
    run = Watched(hourly("a", days=6)).close(1, times=4 * 24 + 1)
    days = view(run, "overview")["days"]
    assert days == [(MIDNIGHT + number * DAY) / 1e6 for number in (2, 3, 4)]
    assert view(run, "overview", MIDNIGHT // 1_000_000)["run"]["span"][0] == days[-1]
    monkeypatch.setattr("adpace.page.data.past_days._MOST_BYTES", 1)
    assert len(view(run.close(1, times=24), "overview")["days"]) == 2


def test_a_full_disk_costs_the_past_days_and_not_the_run(monkeypatch, caplog):
    monkeypatch.setattr("tempfile.TemporaryFile", lambda: open("/dev/full", "w+b"))  # noqa: SIM115
    overview = view(Watched(hourly("a", days=2)).close(1, times=25), "overview")
    assert (len(overview["days"]), overview["headline"]["spend"]) == (1, 25)
    assert "cannot keep a past day" in caplog.text


def test_a_monitor_may_join_a_run_that_has_earlier_days():
    run = Watched(hourly("a", days=2)).close(1, times=24)
    run.monitor = Monitor()
    overview = view(run.close(3), "overview")
    assert (overview["headline"]["spend"], table(run)["spend"]) == (27, [3])


def test_a_live_run_may_begin_at_midday():
    run = Watched(hourly("a", live=True), MIDNIGHT + 12 * HOUR)
    run.begin()
    assert view(run, "overview")["lines"] == {}
    assert view(run, "rules")["window_start"] == "2026-03-02T12:00:00Z"
    assert view(run, "campaign", "a")["columns"]["status"] == ["on_pace"]

    run.close(2).begin()  # A second call changes nothing now.
    overview = view(run, "overview")
    noon = (MIDNIGHT + 12 * HOUR) / 1e6
    assert overview["lines"]["spend"] == {"x": [noon, noon + 3600], "y": [0, 2]}
    assert overview["health"]["lag_searches"] is None


def test_campaigns_may_be_added_and_changed_during_the_day():
    run = Watched(hourly("a")).close(2, times=2)
    longer = hourly({"campaign": "a", "budget": 3}, {"campaign": "new", "pacer": "adaptive"})
    monitor = run.monitor

    def change_then_watch(aggregator, closed, _):
        """As the sink does: this window's arrays are shorter than the campaigns."""
        run.state, run.engine = carry_over(run.state, run.engine, longer), longer
        aggregator.follow(longer)
        monitor(aggregator, closed, longer.rules(run.state))
        run.monitor = monitor

    run.monitor = change_then_watch
    run.close(2)
    assert table(run, sort="spend")["status"] == ["spent", "on_pace"]
    left = {name: row["budget_left"] for name, row in view(run, "rules")["campaigns"].items()}
    assert left == {"a": 0, "new": 24}
    assert view(run.close(0, 5), "campaign", "new")["lines"]["spend"] == [None, None, 0, 5]
    assert view(run, "overview")["lines"]["limited_spend"]["y"][-1] == 6


def test_the_baseline_is_read_at_the_paced_runs_own_time():
    unpaced, run = Watched(hourly("a", "b")), Watched(hourly("a", "b"))
    run.monitor.baseline = unpaced.monitor = Baseline()
    so_far = unpaced.close(5, 0.25, times=6).aggregator.headline()
    unpaced.close(0, 0.25, times=18)

    overview = view(run.close(1, 0.25, times=6), "overview")
    beside = overview["baseline"]
    assert beside["headline"] == pytest.approx({key: so_far[key] for key in beside["headline"]})
    assert beside["lines"]["in_budget"]["y"] == [2] * 4 + [1] * 20
    # Only `a` runs out with no pacing.
    assert (overview["run"]["limited"], overview["lines"]["limited_spend"]["y"][-1]) == (1, 6)


@pytest.mark.slow
def test_a_day_of_short_windows_is_drawn_with_few_points_and_ends_exactly():
    run = Watched(engine_of([{"campaign": "a", "budget": 1000}], window_seconds=30))
    lines = view(run.close(0.25, times=2001), "overview")["lines"]
    assert max(len(line["x"]) for line in lines.values()) < 300
    assert lines["spend"]["y"][-1] == 500.25
    assert set(lines["rate"]["y"]) == {250}


def test_what_it_holds_does_not_grow_with_the_days_or_with_every_trace(monkeypatch):
    monkeypatch.setattr("adpace.page.data.campaign_totals._SNAPSHOT_CELLS", 12 * 5000)
    rows = [{"campaign": f"c{number}", "budget": number + 1} for number in range(5000)]
    run = Watched(engine_of(rows, days=4, window_seconds=1800, trace_every=1))
    run.close(1, times=48)
    tracemalloc.start()
    held = [run.close(1, times=48) and tracemalloc.get_traced_memory()[0] for _ in range(3)]
    tracemalloc.stop()
    assert held[2] < 1.05 * held[0]
    assert len(view(run, "campaign", "c0")["times"]) == 13


def status_after(run, seconds):
    run.seconds += seconds
    return run.monitor.health()["status"]


def test_a_run_has_stalled_when_a_window_is_overdue():
    engine = engine_of([{"campaign": "a", "budget": 1}])
    run = Watched(Engine(engine.settings, engine.campaigns, Plan(), engine.pacers), MIDNIGHT)
    assert status_after(run, 1e6) == "waiting"
    run.begin()
    assert [status_after(run, step) for step in (100, 1)] == ["running", "stalled"]
    run.close(0, searches=0)
    assert [status_after(run, step) for step in (100, 1)] == ["running", "stalled"]


def test_a_replay_is_given_the_time_of_its_empty_windows_and_never_stalls_once_over():
    run = Watched(hourly("a")).close(1).close(0, searches=0, times=2)
    assert [status_after(run, step) for step in (3 * 3600 + 40, 1)] == ["running", "stalled"]
    assert status_after(run.close(1, times=21), 1e9) == "finished"


def test_searches_a_second_are_recent_and_sink_when_windows_stop():
    engine = engine_of([{"campaign": "a", "budget": 1}])
    plan = replace(engine.plan, searches=engine.plan.searches * 100)
    run = Watched(Engine(engine.settings, engine.campaigns, plan, engine.pacers))
    for searches in [10] * 20 + [100] * 20:
        run.seconds += 1
        run.close(0, searches=searches)
    health = run.monitor.health()
    assert (health["searches_per_second"], health["lag_searches"]) == (100, 144_000 - 2200)
    run.seconds += 6
    assert run.monitor.health()["searches_per_second"] == 50
