"""Billing, days, curves and metrics."""

from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pacer.model.calendar import Calendar, to_iso, to_ts
from pacer.model.curves import PastTraffic, click_rates, window_weights
from pacer.model.tally import Tally
from pacer.reports.pacing_error import pacing_error, weighted_pacing_error
from pacer.reports.summary import Aggregator
from tests.cases import DAY, MIDNIGHT, MINUTE, engine_of, tally_of

QUARTERS = {"window_seconds": 21_600}


def at(text):
    return to_ts(datetime.fromisoformat(text))


def run(engine, tallies):
    aggregator, state, states = Aggregator(engine), engine.start(), []
    for tally in tallies:
        state, closed = engine.close_window(state, tally)
        aggregator.add(closed)
        states.append(state)
    return aggregator.summary(), states


def test_spend_past_the_budget_is_overdelivery_and_the_campaign_stops():
    engine = engine_of([{"campaign": "a", "budget": 1}], **QUARTERS)
    summary, states = run(engine, [tally_of({"spend": 0.7}), tally_of({"spend": 0.5})])
    assert (summary["spend"], summary["overdelivery"]) == (1.0, 0.2)
    assert summary["campaigns"]["a"]["ran_out"] == "2026-03-02T12:00:00Z"
    assert [engine.rules(state).throttle[0] for state in states] == [1, 0]


@given(st.floats(0, 5), st.lists(st.floats(0, 3), min_size=4, max_size=4))
def test_nobody_is_billed_above_the_budget_and_no_money_is_lost(budget, spends):
    engine = engine_of([{"campaign": "a", "budget": budget}], **QUARTERS)
    summary, _ = run(engine, [tally_of({"spend": spend}) for spend in spends])
    total = sum(round(spend * 1e6) for spend in spends)
    assert round(summary["spend"] * 1e6) == min(round(budget * 1e6), total)
    assert round((summary["spend"] + summary["overdelivery"]) * 1e6) == total


def test_budgets_refill_each_day_and_duals_carry_over():
    engine = engine_of([{"campaign": "a", "budget": 1}], 2, pacer="adaptive", window_seconds=86_400)
    summary, states = run(engine, [tally_of({"spend": 3, "expected_spend": 3})] * 2)
    assert (summary["spend"], summary["campaigns"]["a"]["days_ran_out"]) == (2, 2)
    assert [state.memory["adaptive"]["budget_dual"][0] for state in states] == [2, 4]
    assert [state.over for state in states] == [False, True]


def test_a_campaign_outside_its_dates_stays_out_and_its_duals_rest():
    late = {"campaign": "a", "budget": 4, "min_spend": 1, "start": MIDNIGHT + DAY // 2}
    engine = engine_of([late], pacer="adaptive", **QUARTERS)
    summary, states = run(engine, [Tally()] * 4)
    assert [engine.rules(state).throttle[0] for state in states[:3]] == [0, 1, 1]
    assert [state.memory["adaptive"]["min_spend_dual"][0] for state in states] == [0, 0, 1, 2]
    assert summary["campaigns"]["a"]["min_spend_shortfall"] == 2


def test_roi_violation_is_the_share_by_which_expected_spend_passes_its_limit():
    limits = [("clicks", 0.5), ("impressions", 1), ("utility", 1), ("none", None)]
    sheet = [{"campaign": f, "budget": 9, "roi_form": f, "roi_target": w} for f, w in limits]
    won = {"expected_spend": 3, "expected_clicks": 4, "impressions": 10, "value": 3}
    summary, _ = run(engine_of(sheet), [tally_of(*[won] * 4)])
    assert [row["roi_violation"] for row in summary["campaigns"].values()] == [0.5, 0, 1, None]


def test_ratios_with_nothing_to_divide_by_are_null():
    summary, _ = run(engine_of([{"campaign": "a", "budget": 1}]), [Tally()])
    ratios = ("ctr", "cpc", "surface_rate", "pacing_error", "weighted_pacing_error")
    assert [summary[name] for name in ratios] == [None] * 5


def test_the_digest_follows_results_and_duals_but_not_what_was_left_out():
    def digest(tally, **settings):
        engine = engine_of([{"campaign": "a", "budget": 1}], pacer="adaptive", **settings)
        return run(engine, [tally])[0]["digest"]

    tally = tally_of({"expected_spend": 1})
    assert digest(tally) == digest(tally + Tally(late=1, rejected=2, duplicates=3))
    assert digest(tally) != digest(tally_of({"expected_spend": 1, "value": 1e-6}))
    assert digest(tally) != digest(tally, tables={"adaptive": {"budget_step": 0.02}})


def test_pacing_error_on_paper():
    # Shares of spend 3/4, 1/4 against 1/2, 1/2. The window with no traffic does not count.
    assert pacing_error(np.array([3, 0, 1]), np.array([5, 0, 5])) == 0.5


@given(st.lists(st.lists(st.sampled_from([0, 0, 1, 7, 50]), min_size=3, max_size=3), min_size=1))
def test_weighted_pacing_error_equals_its_definition(rows):
    spend = np.array(rows) * 10**6
    sparse = [(np.flatnonzero(row).astype(np.int32), row[row > 0]) for row in spend]
    if not spend.any():
        assert weighted_pacing_error(sparse, 3) is None
        return
    totals, t = spend.sum(0), np.arange(1, len(spend) + 1)[:, None]
    gaps = np.abs(spend.cumsum(0) - t * totals / len(spend)).sum(0)
    assert weighted_pacing_error(sparse, 3) == pytest.approx(gaps @ totals / totals.sum() / 1e6)


def test_pacing_errors_are_the_mean_of_the_days():
    engine = engine_of([{"campaign": "a", "budget": 9}], 2, window_seconds=43_200)
    summary, _ = run(engine, [tally_of({"spend": spend}) for spend in (4, 0, 1, 1)])
    assert (summary["pacing_error"], summary["weighted_pacing_error"]) == (0.5, 1.0)


@pytest.mark.parametrize(
    ("moment", "windows"),
    [("2026-03-08T12:00Z", 1380), ("2026-11-01T12:00Z", 1500), ("2026-06-01T12:00Z", 1440)],
)
def test_a_clock_change_changes_the_days_length(moment, windows):
    assert Calendar(60, "America/New_York").day_of(at(moment)).windows == windows


def test_a_day_starts_at_its_reset_minute_in_its_zone():
    calendar = Calendar(60, "Asia/Kolkata", 750)
    assert to_iso(calendar.day_of(at("2026-03-02T07:00Z")).start) == "2026-03-02T07:00:00Z"
    assert to_iso(calendar.day_of(at("2026-03-02T07:00Z") - 1).start) == "2026-03-01T07:00:00Z"


def test_wrapping_moves_the_morning_to_the_days_end():
    ts = MIDNIGHT + np.array([0, 749, 750, 1439]) * MINUTE
    wrapped = Calendar(reset_minute=750).wrap(ts)
    assert ((wrapped - MIDNIGHT) // MINUTE).tolist() == [1440, 2189, 750, 1439]


def test_a_clock_curve_follows_the_clock_whatever_the_reset():
    calendar = Calendar(21_600, reset_minute=540)
    weights = window_weights(np.array([1.0, 3.0]), calendar, calendar.day_of(MIDNIGHT))
    assert weights.tolist() == [1.0, 1.5, 1.0, 0.5]


def test_the_ctr_curve_falls_back_to_pctr_in_hours_with_no_click():
    rates = np.array([[10, 2, 4, 1e9], [10, 0, 4, 1e9], [0, 0, 0, 0]])
    assert click_rates(rates).tolist() == [0.2, 0.25, 0]


def test_a_live_run_learns_its_curve_and_fills_hours_that_it_missed():
    calendar = Calendar(21_600)
    seen = np.array([[0, 0, 0, 0, 0], [360, 0, 0, 0, 0], [1080, 0, 0, 0, 0], [720, 0, 0, 0, 0]])
    assert PastTraffic.nothing().curve("traffic").tolist() == [1]
    learnt = PastTraffic.nothing().with_day(calendar, calendar.day_of(MIDNIGHT), 1, seen)
    assert learnt.curve("traffic")[::360] == pytest.approx([2, 1, 3, 2])
