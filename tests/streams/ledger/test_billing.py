"""What a run on real Kafka bills. One run, with a kill half way, has a campaign for each case."""

import csv
import time
import uuid
from types import SimpleNamespace

import pytest

from testbed.ledger.steering import DAY, HOUR, Steering, clicks, money, refunds, window_start
from testbed.runs import eventually

BUDGETS = {
    **dict.fromkeys(["retried", "fast", "cut", "outage", "mistaken", "refused", "paused"], 100),
    **dict.fromkeys(["refund", "refunds", "midnight", "=formula"], 50),
    "busy": 10**6,
    "huge": 1000,
    "raised": 20,
}


def sheet(run):
    rows = [{"campaign": name, "budget": budget} for name, budget in BUDGETS.items()]
    rows += [
        {"campaign": "ended", "budget": 10, "end": run.reset},
        {"campaign": "unborn", "budget": 10, "start": run.reset + DAY},
        {"campaign": "per-view", "budget": 10, "billing": "impression"},
        {"campaign": "total", "budget": 50, "budget_type": "total", "end": run.reset + 9 * DAY},
        *({"campaign": name, "budget": 30, "budget_group": "brand"} for name in ("one", "two")),
    ]
    with open(run.folder / "sheet.csv", "w") as file:
        writer = csv.DictWriter(file, [*{key: 0 for row in rows for key in row}])
        writer.writeheader()
        writer.writerows(rows)


def first_events(run):
    now, early, late, yesterday = time.time(), run.reset + HOUR, run.reset + 3 * HOUR, run.reset - 5
    retried, busy = clicks("retried", now, 7), clicks("busy", now, 1, 10_001)
    seventy, more = clicks("refund", early, 10, 7), clicks("refunds", early, 10, 7)
    views = clicks("per-view", now, 2, 3, type="impression", pctr=0.5)
    [wrong] = clicks("mistaken", early, 5)
    run.send(
        [
            *retried,
            *busy,
            busy[0],
            *clicks("fast", now + 90, 1, 30),
            *clicks("midnight", now, 40) + clicks("midnight", yesterday, 40),
            *clicks("ended", yesterday, 10) + clicks("ended", now, 10),
            *clicks("unborn", now, 4),
            *clicks("huge", now, 10**9, 4001),
            *clicks("cut", late, 10) + clicks("cut", early, 60),
            *clicks("raised", late, 10) + clicks("raised", early, 30),
            *clicks("paused", late, 10) + clicks("paused", early, 30),
            *seventy + refunds(seventy[:1]),
            *refunds(more[:3] + more[:1]) + more,
            *views + refunds(views[:1]) + [views[1] | {"type": "click"}],
            *refunds([wrong | {key: wrong[key] + 1} for key in ("ts", "price")]),
            *refunds([wrong | {"campaign": "retried"}, wrong | {"id": "another"}]),
            wrong,
            *clicks("total", now, 40),
            *clicks("one", now, 10) + clicks("two", now, 30),
            *clicks("=formula", now, 0.000001),
            *clicks("refused", now + HOUR + 60, 1, name="ahead"),
            *clicks("refused", run.reset - 2 * DAY - 5, 20, name="final"),
            *clicks("refused", now, 2 * 10**9, name="dear"),
            *clicks("new", now, 300, name="unknown"),
        ]
    )
    run.send(retried + refunds(seventy[:1]), partition=1)
    return retried, clicks("new", now, 300, name="unknown") + clicks("refused", now, 3, name="dear")


@pytest.fixture(scope="module")
def seen(kafka, tmp_path_factory):
    run = Steering(kafka, f"test-{uuid.uuid4().hex}", tmp_path_factory.mktemp("run"), "")
    sheet(run)
    with run.begin() as worker:
        eventually(lambda: window_start(worker) > run.now + 1)
        retried, fixed = first_events(run)
        run.settle(worker)
        # These are stamped between the early clicks and the late, and read after both.
        between = {"at": run.reset + 2 * HOUR}
        run.change(
            between | {"campaign": "cut", "budget": 20},
            between | {"campaign": "raised", "budget": 100},
            between | {"campaign": "paused", "paused": True},
        )
        health, rules = worker.get("/healthz"), worker.get("/api/rules")["campaigns"]

    stopped = run.ledger()
    run.send(clicks("outage", time.time(), 20, 3))
    time.sleep(1)
    run.command("campaign", "outage", "budget=20")
    run.command("campaign", "new", "budget=500")
    time.sleep(1)
    later = clicks("outage", time.time(), 10) + clicks("total", run.reset - 5, 30)
    run.send(later + retried + fixed, partition=1)
    with run.worker() as worker:
        run.settle(worker)
        summary, last_rules = worker.get("/api/summary"), worker.get("/api/rules")["campaigns"]
    found = {"health": health, "rules": rules, "last_rules": last_rules, "summary": summary}
    return SimpleNamespace(run=run, stopped=stopped, ledger=run.ledger(), **found)


@pytest.mark.parametrize(
    ("campaign", "days"),
    [
        pytest.param("retried", [(7, 0)], id="retried on another partition, and after a kill"),
        pytest.param("busy", [(10_001, 0)], id="retried after 10,000 others"),
        pytest.param("fast", [(30, 0)], id="a clock 90 seconds fast"),
        pytest.param("midnight", [(40, 0), (40, 0)], id="yesterday's clicks come today"),
        pytest.param("ended", [(10, 10)], id="clicks after a campaign's last day"),
        pytest.param("outage", [(60, 10)], id="clicks and then a cut, while no worker runs"),
        pytest.param("huge", [(1000, 4001 * 10**9 - 1000)], id="4,001 clicks at the top price"),
        pytest.param("cut", [(60, 10)], id="a cut between clicks"),
        pytest.param("raised", [(30, 10)], id="a raise between clicks"),
        pytest.param("paused", [(40, 0)], id="a pause leaves the budget"),
        pytest.param("refund", [(50, 10)], id="a refund within the overdelivery, sent twice"),
        pytest.param("refunds", [(40, 0)], id="refunds that come before their clicks"),
        pytest.param("mistaken", [(5, 0)], id="refunds that are wrong in one field"),
        pytest.param("per-view", [(4, 0)], id="billed per impression, and one refunded"),
        pytest.param("total", [(30, 0), (20, 20)], id="late money changes a total's later day"),
        pytest.param("one", [(7.5, 2.5)], id="a group is billed in proportion"),
        pytest.param("two", [(22.5, 7.5)], id="and so is its other campaign"),
    ],
)
def test_spend_and_overdelivery_by_day(seen, campaign, days):
    assert money(seen.ledger, campaign) == days
    totals = seen.summary["campaigns"][campaign]
    assert (totals["spend"], totals["overdelivery"]) == tuple(map(sum, zip(*days, strict=True)))


def test_money_belongs_to_its_own_day_within_its_campaigns_dates(seen):
    days = {name: money(seen.ledger, name, "day") for name in ("midnight", "ended", "unborn")}
    yesterday, today, tomorrow = ((seen.run.date(offset),) for offset in (-1, 0, 1))
    assert days == {"midnight": [yesterday, today], "ended": [yesterday], "unborn": [tomorrow]}


def test_a_row_has_the_days_last_budget_its_refunds_and_its_clicks(seen):
    names = "budget", "refunded", "clicks", "final"
    assert money(seen.ledger, "cut", *names) == [(20, 0, 2, False)]
    assert money(seen.ledger, "refunds", *names) == [(50, 30, 4, False)]
    assert money(seen.ledger, "per-view", *names) == [(10, 2, 1, False)]


def test_the_rules_go_by_todays_money_alone(seen):
    left = {name: seen.rules[name]["budget_left"] for name in ("midnight", "fast", "huge", "one")}
    assert left == {"midnight": 10, "fast": 70, "huge": 0, "one": 0}
    assert [seen.last_rules[name]["throttle"] for name in ("outage", "total", "raised")] == [
        0,
        0,
        1,
    ]


def test_money_that_is_not_billed_is_summed_warned_of_and_sent_to_the_dead_letters(seen):
    assert seen.stopped["unbilled"] == 1 + 20 + 2 * 10**9 + 300
    assert money(seen.stopped, "refused") == money(seen.stopped, "new") == []
    assert "2,000,000,321.00 were not billed" in str(seen.health["warnings"])
    letters = seen.run.letters()
    for name, kind, reason in (
        ("refused/ahead/0", "rejected", "more than an hour ahead"),
        ("refused/final/0", "late", "is final"),
        ("refused/dear/0", "rejected", "price: should be at most"),
        ("new/unknown/0", "rejected", "no campaign 'new'"),
    ):
        assert letters[name][0] == kind
        assert reason in letters.pop(name)[1]
    assert not letters


def test_once_the_cause_is_fixed_sending_it_again_bills_it(seen):
    assert (money(seen.ledger, "new"), money(seen.ledger, "refused")) == ([(300, 0)], [(3, 0)])
    assert seen.ledger["unbilled"] == seen.summary["unbilled"] == 21


def test_the_table_and_the_csv_have_the_same_rows(seen):
    run = seen.run
    rows = list(csv.DictReader(run.command("ledger", "--csv").stdout.splitlines()))
    assert [float(row["spend"]) for row in rows] == [row["spend"] for row in seen.ledger["rows"]]
    assert [row["spend"] for row in rows if row["campaign"] == "'=formula"] == ["0.000001"]
    table = run.command("ledger", "--campaign=midnight", "--day", run.date(-1))
    cells = [run.date(-1), "midnight", "50.00", "40.00", "0.00", "0.00", "1", "no"]
    assert [line.split() for line in table.stdout.splitlines()[1:]] == [cells]
    assert "21.00 is unbilled" in table.stderr
    assert "no campaign 'x'" in run.command("ledger", "--campaign=x", status=2).stderr
