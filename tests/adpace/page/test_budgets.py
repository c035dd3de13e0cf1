"""Longer, shared and scheduled budgets on the page, in days of 24 windows."""

import json

import pytest

from adpace.page.data.table import Query
from adpace.page.document import to_json
from adpace.page.views import Views
from tests.cases import DAY, MIDNIGHT, engine_of
from tests.watching import Watched

TOTAL = {"campaign": "total", "budget": 72, "budget_type": "total"}
TOTAL |= {"start": MIDNIGHT, "end": MIDNIGHT + 3 * DAY}
GROUP = [{"campaign": name, "budget": 48, "budget_group": "brand"} for name in ("one", "two")]


def watched(*rows):
    return Watched(engine_of(list(rows), window_seconds=3600, days=3))


def rows(run):
    columns = json.loads(to_json(Views(run.monitor).campaigns(Query())))["columns"]
    listed = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    return {row["campaign"]: row for row in listed}


def picked(row, *keys):
    return [row[key] for key in keys]


def test_a_total_stands_by_its_share_of_the_day_which_takes_up_what_was_left():
    run = watched(TOTAL).close(1, times=6)
    keys = "budget", "spend", "target", "status", "terms"
    assert picked(rows(run)["total"], *keys) == [24, 6, 6, "on_pace", "72.00 in all"]
    assert Views(run.monitor).campaign("total")["period_left"] == 66
    run.close(0, times=18).close(33, times=1)
    assert picked(rows(run)["total"], "budget", "status") == [33, "ran_out_early"]


def test_a_member_has_its_own_spend_and_the_standing_of_its_group():
    shown = rows(run := watched(*GROUP).close(0.5, 1.5, times=12))
    keys = "spend", "budget", "budget_spend", "budget_target", "gap", "status", "shared"
    assert picked(shown["one"], *keys) == [6, 48, 24, 24, 0, "on_pace", True]
    assert picked(shown["two"], *keys) == [18, 48, 24, 24, 0, "on_pace", True]
    shown = rows(run.close(0, 24))
    assert {(row["status"], row["gap"]) for row in shown.values()} == {("ran_out_early", 22)}


def test_the_hours_outside_a_schedule_are_not_taken_for_pacing():
    run = watched({"campaign": "office", "budget": 8, "schedule": "Mon-Sun 09:00-17:00"})
    assert rows(run.close(0, times=9))["office"]["status"] == "not_running"
    assert picked(rows(run.close(0, times=12))["office"], "status", "gap") == ["low_volume", -8]
    assert Views(run.monitor).overview()["run"]["limited"] == 0


def test_the_rules_route_has_the_budget_left_that_the_engine_has():
    average = {"campaign": "average", "budget": 10, "budget_type": "average"}
    run = watched(TOTAL, *GROUP, average)
    run.monitor.begin(run.aggregator, run.engine.rules(run.state), MIDNIGHT, run.state)
    for _ in range(50):
        served = json.loads(Views(run.monitor).rules())["campaigns"].values()
        left = run.engine.budget_left(run.state) / 1e6
        assert [rule["budget_left"] for rule in served] == pytest.approx(left, abs=1e-9)
        run.close(0.75, 0.5, 2, 0.7)
