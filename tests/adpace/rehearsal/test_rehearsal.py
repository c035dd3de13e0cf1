"""Steering over a log: what the ad server obeys, what the pacer hears, and what is billed."""

from datetime import UTC, datetime

import numpy as np
import pytest

import adpace
from adpace.config import configure
from adpace.inputs import spool
from adpace.rehearsal.faults import Outages
from adpace.runs.simulate import run
from pacer.model.calendar import to_ts
from pacer.model.campaigns import Campaign
from pacer.model.tally import CLICKS, IMPRESSIONS
from pacer.units import CLICK, SECOND
from producers.log.batch import Chunk
from producers.market import Market
from tests.cases import DAY, MIDNIGHT, MINUTE, batch_of

HOUR = 60 * MINUTE
STEERING = {"mode": "steering", "pacer": "none", "window_seconds": 1800, "clicks": "random"}


def log_at(times, names="a", pctr=1.0):
    """Each campaign has a search of its own at each time, and pays 1 for a click."""
    searches = [
        {
            "ts": MIDNIGHT + int(ts),
            "candidates": [{"campaign": name, "bid": 2, "pctr": pctr}, {"bid": 1, "pctr": pctr}],
        }
        for ts in times
        for name in names
    ]
    return spool([Chunk(batch_of(searches))])


def rehearse(log, *rows, **settings):
    """The summary, and the closed windows."""
    rows, windows = rows or [{"budget": 1e6}], []
    sheet = [Campaign(campaign=name, **row) for name, row in zip("ab", rows, strict=False)]
    watch = [lambda _, closed, rules: windows.append(closed)]
    return run(configure(STEERING, settings), log, sheet, None, watch).summary(), windows


def heard(windows, column):
    unit = CLICK if column == CLICKS else 1
    return np.array([each.tally.wins.counts[:, column].sum() // unit for each in windows])


@pytest.fixture(scope="module")
def market():
    made = Market(6000, 12, preset="tight")
    return spool(map(Chunk, made.batches())), made.campaigns()


@pytest.mark.slow
@pytest.mark.parametrize(
    "more",
    [{}, {"budget_scale": 0.5}, {"squashing": 0.6, "max_ads_per_advertiser": 1}],
    ids=["plain", "half the budgets", "an auction of its own"],
)
def test_with_no_fault_and_no_grace_it_bills_what_shadow_mode_does(market, more):
    settings = STEERING | {"grace_seconds": 0, "clicks": "counterfactual"} | more
    steered, shadowed = (
        adpace.simulate(*market, **settings | {"mode": mode}) for mode in ("steering", "shadow")
    )
    assert steered["overdelivery"] > 0
    for name in ("searches", "impressions", "clicks", "spend", "overdelivery", "surface_rate"):
        assert steered[name] == shadowed[name], name


@pytest.mark.parametrize(("grace", "over"), [(0, 20), (300, 25), (2400, 60)])
def test_rules_reach_the_ad_server_a_grace_late(grace, over):
    log = log_at(np.arange(200) * MINUTE)
    summary, _ = rehearse(log, {"budget": 10}, grace_seconds=grace)
    assert (summary["spend"], summary["overdelivery"]) == (10, over)


def test_a_pacer_sees_no_lost_auctions():
    seen = []

    class Looks(adpace.Pacer):
        needs_landscape = True

        def rules(self, state, outlook):
            return adpace.Rules()

        def update(self, state, outlook, outcome):
            seen.append(outcome.landscape)
            return state

    rehearse(log_at([0]), pacer=Looks)
    assert seen == [None] * 48


def test_clicks_come_as_late_as_the_mean_says():
    log = log_at(np.arange(2000))
    _, windows = rehearse(log, click_lag_seconds=7200, grace_seconds=0)
    clicks = heard(windows, CLICKS)
    assert (heard(windows, IMPRESSIONS)[0], clicks.sum()) == (2000, 2000)
    assert np.average(np.arange(48) + 0.5, weights=clicks) == pytest.approx(4, rel=0.07)
    assert sum(each.tally.windows_late for each in windows) == (clicks * np.arange(48)).sum()


def test_a_late_click_is_billed_to_the_day_of_its_ad():
    log = log_at([*(DAY - MINUTE + np.arange(30)), *(DAY + 12 * HOUR + np.arange(5))])
    summary, windows = rehearse(log, {"budget": 20}, click_feed_down="23:00-02:00")
    assert heard(windows, CLICKS)[:48].sum() == 0
    assert (summary["clicks"], summary["spend"], summary["overdelivery"]) == (35, 25, 10)


@pytest.mark.parametrize("next_day", [[], [DAY + 12 * HOUR]], ids=["last day", "earlier day"])
@pytest.mark.parametrize(("hours", "unbilled"), [(1, 30), (3, 0)])
def test_a_click_that_comes_after_its_day_is_final_is_not_billed(next_day, hours, unbilled):
    log = log_at([*(DAY - MINUTE + np.arange(30)), *next_day])
    summary, _ = rehearse(log, click_feed_down="23:00-02:00", settle_hours=hours)
    assert (summary["spend"], summary["unbilled"]) == (30 + len(next_day) - unbilled, unbilled)


def test_a_stopped_feed_holds_its_clicks_until_it_is_back():
    log = log_at(np.arange(48) * 30 * MINUTE)
    _, windows = rehearse(log, click_feed_down="17:00-21:00")
    assert heard(windows, IMPRESSIONS).tolist() == [1] * 48
    assert heard(windows, CLICKS)[33:44].tolist() == [1, 0, 0, 0, 0, 0, 0, 0, 8, 1, 1]


@pytest.mark.parametrize("factor", [0, 0.6, 2])
def test_the_true_click_rate_is_a_factor_of_the_predicted(factor):
    summary, _ = rehearse(log_at(np.arange(5000), pctr=0.3), true_ctr_factor=factor)
    assert summary["campaigns"]["a"]["expected_clicks"] == pytest.approx(1500)
    assert summary["clicks"] == pytest.approx(1500 * factor, rel=0.08)


@pytest.mark.parametrize(
    ("budget", "back_at", "shown"),
    [
        (130, 6, 105),  # The rules of 01:00 hold to 01:45, by when half of what was left has gone.
        (260, 6, 60 + 200 // 2),
        (5000, 9, 105 + 6 * 60),  # The fallback ends too.
    ],
)
def test_with_the_worker_down_the_ad_server_keeps_to_the_fallback(budget, back_at, shown):
    log = log_at(np.arange(600) * MINUTE)
    settings = {"worker_down": f"01:10-0{back_at}:00", "grace_seconds": 0}
    impressions = heard(rehearse(log, {"budget": budget}, **settings)[1], IMPRESSIONS)
    assert (impressions[: 2 * back_at].sum(), impressions[2 * back_at]) == (shown, 30)


def test_shared_and_total_budgets_are_billed_as_the_ledger_bills_them():
    log = log_at([*np.arange(20), *(DAY + MINUTE + np.arange(20))], "ab")
    shared = {"budget": 10, "budget_group": "both"}
    summary, _ = rehearse(log, shared, shared)
    assert [each["spend"] for each in summary["campaigns"].values()] == [10, 10]
    total = {"budget": 30, "budget_type": "total", "start": MIDNIGHT, "end": MIDNIGHT + 2 * DAY}
    summary, _ = rehearse(log, total, {"budget": 5, "billing": "impression"})
    assert [each["spend"] for each in summary["campaigns"].values()] == [30, 10]


def test_a_rehearsal_s_folder_says_what_held_a_campaign_back(tmp_path):
    sheet = [Campaign(campaign="a", budget=30)]
    log = log_at(np.arange(120) * MINUTE)
    told = adpace.simulate(log, sheet, out=tmp_path / "run", **STEERING).explain("a")
    assert (told["auctions"], told["cause"], told["impressions"]) == (120, "budget", 31)
    assert told["shares"]["won"] == pytest.approx(31 / 120)


def test_outages_are_on_the_local_clock_and_may_pass_midnight():
    def at(day, hour):
        return to_ts(datetime(2026, 3, day, hour, tzinfo=UTC))

    outages = Outages("23:00-01:00 00:30-02:00", "Asia/Tokyo", np.array([at(1, 15)]))
    times = np.array([at(2, 14) - SECOND, at(2, 14), at(2, 16), at(2, 17)])
    assert outages.delayed(times).tolist() == [at(2, 14) - SECOND, *[at(2, 17)] * 3]


def test_faults_can_be_swept(market):
    sweep = {"click_feed_down": ["never", "09:00-21:00"]}
    settings = {"mode": "steering", "window_seconds": 1800, "seeds": 1, "jobs": 1}
    table = adpace.compare(*market, ["none"], sweep=sweep, **settings).to_pandas()
    calm, faulty = table[table.metric == "overdelivery"]["mean"].iloc[-2:]
    assert faulty > 3 * calm > 0


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"mode": "shadow", "click_lag_seconds": 5}, "click_lag_seconds is for a rehearsal"),
        ({"mode": "shadow", "worker_down": "01:00-02:00"}, "worker_down is for a rehearsal"),
        ({"clicks": "expected"}, "whole clicks"),
        ({"budget_check": "auction"}, "once a window"),
        ({"hindsight": True}, "lost auctions"),
        ({"worker_down": "5pm"}, "times of day"),
    ],
)
def test_settings_that_cannot_apply_are_refused(settings, words):
    with pytest.raises(adpace.InputError, match=words):
        rehearse(log_at([0]), **settings)


def test_with_the_worker_down_a_group_spends_one_fallback_between_its_campaigns():
    log, shared = log_at(np.arange(300) * MINUTE, "ab"), {"budget": 520, "budget_group": "both"}
    summary, _ = rehearse(log, shared, shared, worker_down="01:10-06:00", grace_seconds=0)
    assert summary["spend"] == 120 + (520 - 120) / 2
