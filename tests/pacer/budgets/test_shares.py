"""What pacers are given: a day's share of a longer budget, a schedule's hours, a group as one."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

import adpace
from adpace.inputs import spool
from pacer.errors import InputError
from pacer.model.plan import Plan
from pacer.model.schedules import minutes_of
from pacer.policies.registry import built_in
from producers.log.batch import Chunk
from tests.cases import DAY, MIDNIGHT, MINUTE, batch_of
from tests.pacer.budgets.running import Running, at

TOTAL = {"campaign": "a", "budget_type": "total", "budget": 600, "end": at("2026-03-09")}
QUIET_WEEKENDS = np.array([1, 1, 1, 1, 1, 0.5, 0.5])


@pytest.mark.parametrize(
    ("plan", "settings"),
    [
        (Plan(weekdays=QUIET_WEEKENDS), {}),
        (Plan(curves={"week.csv": QUIET_WEEKENDS[:, None]}), {"curve": "week.csv"}),
    ],
    ids=["history", "weekly curve"],
)
def test_shares_follow_the_traffic_expected_on_each_day(plan, settings):
    run, shares = Running([TOTAL], "2026-03-02", plan, window_seconds=86_400, **settings), []
    for _ in range(7):
        shares += run.day_budget
        run.close(shares[-1])
    assert shares == pytest.approx([100] * 5 + [50] * 2, abs=1e-3)


def test_what_a_day_leaves_or_overspends_is_spread_over_the_rest():
    run = Running([TOTAL | {"budget": 700}], "2026-03-02", window_seconds=86_400)
    assert (run.day_budget, run.close(40), run.day_budget) == ([100], [40], [110])
    assert (run.close(160), run.day_budget) == ([160], [100])


def test_a_live_change_sets_the_days_share_at_once():
    run = Running([{"campaign": "a", "budget": 10}], "2026-03-02")
    run.close(4)
    for change, share in [
        ({"budget_type": "monthly", "budget": 600}, 20),
        ({"spent_before": 300}, 10),
        ({"budget_type": "total", "end": at("2026-03-05")}, 100),
        ({"schedule": "Mon, Wed"}, 150),
    ]:
        run.change("a", **change)
        assert run.day_budget == [share]
        assert run.state.paced_budget[0] * run.engine.share_left(run.state)[0] == pytest.approx(
            share - 4
        )


def test_a_state_stored_with_no_period_takes_a_longer_budget():
    run = Running([{"campaign": "a", "budget": 10}], "2026-03-30")
    run.state = replace(run.state, period=None)
    run.close(4)
    run.change("a", budget_type="monthly")
    assert (run.day_budget, run.close(100)) == ([5], [6])


@pytest.mark.parametrize(
    ("row", "start", "warns"),
    [
        ({"budget_type": "monthly"}, "2026-03-02", True),
        ({"budget_type": "average"}, "2026-03-02", True),
        ({"budget_type": "monthly"}, "2026-03-01", False),
        ({"budget_type": "monthly", "spent_before": 0}, "2026-03-02", False),
        (TOTAL | {"start": at("2026-03-01")}, "2026-03-02", True),
        (TOTAL | {"start": at("2026-03-02")}, "2026-03-02", False),
        (TOTAL, "2026-03-02", True),
        (TOTAL | {"spent_before": 0}, "2026-03-02", False),
        ({}, "2026-03-02", False),
    ],
)
def test_a_start_part_way_through_warns_without_spent_before(row, start, warns):
    run = Running([{"campaign": "a", "budget": 10} | row], start)
    assert ["no spent_before" in each for each in run.engine.warnings(at(start))] == [True] * warns


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("Mon-Fri 09:00-17:00", 40),
        ("Mon-Fri 09:00-12:00, 13:00-17:30; Sat 10:00-14:00", 41.5),
        ("Sun 22:00-02:00", 4),
        ("Fri-Mon", 96),
        ("weekends 9am to 5pm", 16),
        ("18:00-24:00", 42),
    ],
)
def test_schedules_are_read(text, hours):
    assert minutes_of(text).sum() == hours * 60


@pytest.mark.parametrize("text", ["Mon 9-5", "Mon 09:00-09:00", "Mon 09:00-25:00", "often", ";"])
def test_an_unclear_schedule_is_refused(text):
    with pytest.raises(ValueError, match=r"Write it like|time"):
        minutes_of(text)


def simulate(sheet, candidates, days=1, first=MIDNIGHT, **settings):
    """A search every three minutes, each with a rival whose bid is from 0 to 1."""
    prices = np.random.default_rng(0).uniform(0, 1, 480 * days)
    searches = [
        {"ts": first + i * 3 * MINUTE, "candidates": [candidates(i), {"bid": price, "pctr": 0.1}]}
        for i, price in enumerate(prices)
    ]
    settings = {"window_seconds": 1800, "clicks": "expected"} | settings
    log = spool([Chunk(batch_of(searches))])
    return adpace.simulate(log, pa.Table.from_pylist(sheet), **settings)


def ad(campaign, bid=1.0):
    return {"campaign": campaign, "bid": bid, "pctr": 0.1}


@pytest.mark.slow
def test_a_schedule_keeps_local_hours_through_a_clock_change_and_is_paced_over_them():
    # A click would cost an eighth of this budget, and `auto` leaves room for one.
    sheet = [{"campaign": "a", "budget": 2, "billing": "impression"}]
    sheet[0]["schedule"] = "Sat-Sun 09:15-17:00"
    zone = {"timezone": "America/New_York", "first": at("2026-03-07", "America/New_York")}
    result = simulate(sheet, lambda i: ad("a", 0.1), 3, pacer="auto", window_seconds=600, **zone)
    rows = result.campaign_windows.to_pandas()
    rows["local"] = rows["window_start"].dt.tz_convert(zone["timezone"]).dt.strftime("%a %H:%M")
    shown = rows[rows["impressions"] > 0]["local"]
    assert shown.str[:3].unique().tolist() == ["Sat", "Sun"]
    assert shown.str[4:].min() >= "09:10" and "16:00" < shown.str[4:].max() < "17:00"
    aimed = rows.set_index("local")["target_so_far"]
    assert [aimed["Sun 09:00"], aimed["Sun 13:00"], aimed["Sun 16:50"]] == pytest.approx(
        [0, 1, 2], abs=0.04
    )
    assert result["spend"] == pytest.approx(4, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("pacer", sorted(built_in()))
def test_every_pacer_spreads_a_shared_total_over_its_days(pacer):
    shared = {"budget": 18, "budget_type": "total", "end": "2026-03-04", "budget_group": "g"}
    sheet = [{"campaign": name} | shared for name in "ab"]
    result = simulate(sheet, lambda i: ad("ab"[i % 2]), 3, pacer=pacer)
    by_day = result.windows.to_pandas().groupby("day_start")["spend"].sum()
    assert 14 < result["spend"] <= 18
    assert by_day.between(4, 8).all()


def test_a_groups_money_goes_where_it_buys_most():
    def run(**shared):
        sheet = [{"campaign": name} | shared for name in "ab"]
        return simulate(sheet, lambda i: ad("a", 3) if i % 2 else ad("b"), pacer="auto")

    group, apart = run(budget=6, budget_group="g"), run(budget=3)
    assert group["campaigns"]["a"]["spend"] > 3 * group["campaigns"]["b"]["spend"]
    assert group["spend"] <= 6 and group["value"] > 1.05 * apart["value"]
    duals = group.campaign_windows["budget_dual"].to_numpy().reshape(-1, 2)
    assert (duals[:, 0] == duals[:, 1]).all() and duals.any()


def test_a_group_whose_rows_differ_is_refused():
    sheet = [{"campaign": "a", "budget": 1}, {"campaign": "b", "budget": 2}]
    with pytest.raises(InputError, match=r"need the same budget, but have 1\.0 and 2\.0"):
        Running([row | {"budget_group": "g"} for row in sheet], "2026-03-02")


def test_a_replay_gives_no_share_to_a_day_before_the_start():
    sheet = [{"campaign": "a", "budget": 8, "budget_type": "total"}]
    sheet[0] |= {"start": "2026-03-03", "end": "2026-03-04"}
    result = simulate(sheet, lambda i: ad("a"), 4, pacer="auto")
    by_day = result.windows.to_pandas().groupby("day_start")["spend"].sum()
    assert by_day.tolist() == pytest.approx([0, 4, 4, 0], abs=0.3)
    assert result.windows["day_start"][-1].value == MIDNIGHT + 3 * DAY
