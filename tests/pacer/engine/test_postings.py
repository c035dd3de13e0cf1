"""Billing by the ledger's postings, sums past 64 bits, and changes of pacer."""

from dataclasses import replace

import numpy as np
import pytest

from pacer.engine.campaign_changes import carry_over
from pacer.engine.engine import Engine
from pacer.engine.postings import Postings
from pacer.errors import InputError
from pacer.model.campaigns import Campaign, Campaigns
from pacer.model.plan import Plan
from pacer.model.settings import Settings
from pacer.model.tally import SPEND, Tally
from pacer.policies.registry import find_pacers
from pacer.reports.summary import Aggregator
from producers.kafka.codec import decode, encode
from producers.log.batch import to_searches
from tests.cases import DAY, MIDNIGHT, batch_of, engine_of, tally_of

SHEET = [{"campaign": "a", "budget": 10}, {"campaign": "b", "budget": 10}]


def live(sheet=SHEET, **settings):
    settings = Settings(**{"pacer": "none", "window_seconds": 43_200} | settings)
    campaigns = Campaigns.of([Campaign(**row) for row in sheet], settings)
    return Engine(settings, campaigns, Plan(), find_pacers(settings))


def posted(*rows, unbilled=0.0):
    """Rows of (day from MIDNIGHT, campaign, spend, overdelivery, refunded, clicks)."""
    day, campaign, spend, over, refunded, clicks = np.array(rows, float).reshape(-1, 6).T
    whole = (MIDNIGHT + DAY * day.astype(int), campaign.astype(np.int32), (spend * 1e6).astype(int))
    return Postings(*whole, over * 1e6, refunded * 1e6, clicks.astype(int), unbilled * 1e6)


def run(engine, windows, tally=None):
    aggregator, state, steps = Aggregator(engine), engine.start(MIDNIGHT), []
    for postings in windows:
        state, closed = engine.close_window(state, tally or Tally(searches=1), postings)
        state, closed = (decode(type(each), encode(each)) for each in (state, closed))
        aggregator.add(closed)
        steps.append((state, closed))
    return aggregator, steps


def test_postings_bill_and_the_tally_only_teaches():
    tally = tally_of({"spend": 50, "expected_spend": 50, "clicks": 9, "impressions": 3})
    aggregator, [(state, _)] = run(live(pacer="adaptive"), [posted((0, 1, 4, 1, 0, 2))], tally)
    assert state.spent.tolist() == [0, 4_000_000]
    assert state.memory["adaptive"]["budget_dual"].tolist() == [45, 0]
    figures = [aggregator.summary()[name] for name in ("spend", "overdelivery", "clicks")]
    assert (figures, aggregator.summary()["impressions"]) == ([4, 1, 2], 3)


def test_a_refund_gives_the_budget_back_and_counters_need_not_fall():
    engine = live(window_seconds=21_600)
    windows = [(0, 0, 10, 2, 0, 3), (0, 0, -10, -2, 12, -3), (0, 0, 10, 0, 0, 1)]
    aggregator, steps = run(engine, [posted(row, unbilled=1) for row in windows])
    assert [engine.rules(state).throttle[0] for state, _ in steps] == [0, 1, 0]
    summary = aggregator.summary()
    assert [summary[name] for name in ("spend", "refunded", "unbilled")] == [10, 12, 3]
    assert [summary["campaigns"]["a"][name] for name in ("refunded", "days_ran_out")] == [12, 1]
    taken = aggregator.taken_back()
    assert [taken[name] for name in ("spend", "overdelivery", "clicks")] == [10, 2, 3]


def test_a_day_that_is_refunded_in_full_has_no_pacing_error():
    aggregator, _ = run(live(), [posted((0, 0, 3, 0, 0, 1)), posted((0, 0, -3, 0, 3, -1))])
    summary = aggregator.summary()
    assert (summary["pacing_error"], summary["weighted_pacing_error"]) == (None, None)


def test_other_days_count_in_the_summary_at_once_and_in_the_budget_on_their_day():
    windows = [posted((-1, 0, 7, 0, 0, 1), (1, 0, 10, 0, 0, 1)), posted(), posted(), posted()]
    aggregator, steps = run(live(), windows)
    assert [state.spent[0] / 1e6 for state, _ in steps] == [0, 10, 10, 0]
    assert [c.won(own_day=True).counts[:, SPEND].sum() / 1e6 for _, c in steps] == [0, 0, 10, 0]
    assert [len(closed.ran_out) for _, closed in steps] == [0, 0, 1, 0]
    assert (aggregator.summary()["spend"], steps[-1][0].waiting) == (17, None)


def test_waiting_money_finds_its_day_when_days_are_skipped():
    engine = live(window_seconds=86_400)
    _, [(state, _)] = run(engine, [posted((1, 0, 1, 0, 0, 1), (3, 0, 2, 0, 0, 1))])
    skipped = [engine.skip_days(state, MIDNIGHT + days * DAY) for days in (1, 2, 3, 4)]
    assert [each.spent[0] / 1e6 for each in skipped] == [1, 0, 2, 0]


def test_postings_go_into_the_digest():
    digests = {run(live(), [posted((0, 0, x, 0, 0, 1))])[1][0][0].digest for x in (1, 2)}
    assert len(digests) == 2


def test_a_live_run_spills_sums_that_a_replay_refuses():
    huge = tally_of({"spend": 3e12, "value": 3e12})
    summary = run(live(), [None] * 5, huge)[0].summary()
    assert (summary["spend"], summary["value"]) == (30, 15e12)
    assert summary["campaigns"]["a"]["overdelivery"] == pytest.approx(15e12)
    summary = run(live(), [posted((0, 0, 1, 1e15, 0, 1))] * 2)[0].summary()
    assert (summary["spend"], summary["overdelivery"], summary["clicks"]) == (2, 2e15, 2)
    with pytest.raises(InputError, match="passed the limit"):
        run(engine_of(SHEET, 3, window_seconds=43_200), [None] * 5, huge)


def test_a_live_window_too_large_for_a_tally_is_still_counted():
    engine = live(pricing="first", hindsight=True, pacer="none", window_seconds=86_400)
    batch = batch_of([{"candidates": [{"campaign": "a", "bid": 1e9}]}] * 10_000)
    rules = engine.rules(engine.start(MIDNIGHT))
    tally = engine.auction.run(to_searches(batch, engine.campaigns), rules)
    summary = run(engine, [None], tally)[0].summary()
    assert (summary["clicks"], summary["spend"], summary["hindsight_value"]) == (10_000, 10, None)
    assert summary["overdelivery"] == pytest.approx(1e13)


def test_a_day_may_end_after_the_aggregator_has_heard_of_new_campaigns():
    engine = live(window_seconds=86_400, min_spend=0.5, pacer="auto")
    aggregator = Aggregator(engine)
    aggregator.follow(live([*SHEET, {"campaign": "c", "budget": 1}], min_spend=0.5))
    aggregator.add(engine.close_window(engine.start(MIDNIGHT), Tally())[1])
    assert aggregator.by_campaign()["min_spend_shortfall"].tolist() == [5, 5, 0]


@pytest.mark.parametrize(
    ("before", "after", "dual"),
    [
        ("adaptive", "pid", 3),
        ("adaptive", "adaptive", 3),
        ("ros-min", "ros-joint", 3),
        ("adaptive", "ros-joint", 1),
        ("ros-joint", "pid", 0),
    ],
)
def test_a_new_pacer_keeps_the_duals_that_mean_the_same(before, after, dual):
    old, new = live(pacer=before), live(pacer=after)
    state = old.start(MIDNIGHT)
    memory = {before: state.memory[before] | {"budget_dual": np.full(2, 3.0)}}
    carried = carry_over(replace(state, memory=memory), old, new)
    assert carried.memory[after]["budget_dual"].tolist() == [dual, dual]


def test_a_replay_says_that_it_does_not_use_spent_today():
    sheet = [{"campaign": "a", "budget": 1, "spent_today": 1}]
    assert "spent_today" in engine_of(sheet).warnings()[0]
    assert live(sheet, mode="steering").warnings() == engine_of(SHEET).warnings() == []


def test_a_steering_run_paces_what_spent_today_left():
    engine = live([SHEET[0] | {"spent_today": 8}, SHEET[1]], mode="steering")
    state = engine.start(MIDNIGHT + DAY // 2)
    assert state.paced_budget.tolist() == [4, 10]
    opened = engine.open_with(state, posted((0, 0, 8, 0, 0, 0)))
    assert engine.budget_left(opened).tolist() == [2_000_000, 10_000_000]
