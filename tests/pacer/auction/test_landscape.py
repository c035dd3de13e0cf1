"""Landscapes and the hindsight optimum, against running the auctions again at each multiplier."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from pacer.auction.auction import Auction
from pacer.auction.landscapes import requests
from pacer.auction.landscapes.requests import LandscapeRequests
from pacer.model import landscape
from pacer.model.landscape import KNOTS, MULTIPLIERS
from pacer.model.rules import Rules
from pacer.model.tally import WIN_COLUMNS, WIN_UNITS, Tally, add_up
from pacer.policies.base import Outcome
from pacer.reports.summary import Aggregator
from producers.log.batch import to_searches
from producers.market import Market
from tests.cases import MIDNIGHT, batch_of, engine_of, won_by
from tests.pacer.strategies import (
    NAMES,
    all_rules,
    configs,
    marketplace_logs,
    one_item_each,
    searches_of,
    sheets,
)


def with_landscapes(engine, pacers=True, hindsight=True):
    everyone = np.ones(len(engine.campaigns), bool)
    wanted = LandscapeRequests(everyone & pacers, everyone & hindsight, engine.keeps_ros)
    return Auction(engine.settings, engine.campaigns, wanted)


def rerun(engine, searches, rules, campaign, k):
    """What one campaign wins with the plain multiplier k, in the tally's integers."""
    columns = {name: column.copy() for name, column in rules.columns(len(engine.campaigns)).items()}
    for name, rule in vars(Rules(multiplier=k, max_multiplier=k)).items():
        columns[name][campaign] = rule
    tally = Auction(engine.settings, engine.campaigns).run(searches, Rules(**columns))
    nothing = dict.fromkeys(WIN_COLUMNS, 0)
    return won_by(tally, engine.campaigns).get(engine.campaigns.id[campaign], nothing)


def case(searches, campaigns, rules, config):
    engine = engine_of(campaigns.values(), **config | {"budget_check": "window"})
    table = Rules(*np.array([rules[name] for name in campaigns], float).T)
    searches = one_item_each(searches) if config["one_account"] else searches
    return engine, searches_of(searches, engine.campaigns), table


@pytest.mark.slow
@settings(max_examples=150)
@given(marketplace_logs(), sheets, all_rules, configs, st.integers(0, len(NAMES) - 1))
def test_a_landscape_is_what_each_multiplier_would_win(searches, campaigns, rules, config, number):
    assert_as_reruns(searches, campaigns, rules, config, number)


def assert_as_reruns(searches, campaigns, rules, config, number):
    engine, searches, rules = case(searches, campaigns, rules, config)
    whole = with_landscapes(engine).run(searches, rules).hindsight
    levels, steps = (part[whole.campaign == number] for part in (whole.place, whole.steps))
    top = landscape.level_of(1024 if engine.keeps_ros[number] else 1)
    # Each side of each step, but for scores so near 0 that the auction's rounding decides.
    least = landscape.level_of(2**-20)
    for level in {least, top, *levels[levels > least], *levels[levels > least] - 1}:
        k = MULTIPLIERS[level]
        impressions, clicks, value, fixed, scaled = steps[levels <= level].sum(0)
        won = rerun(engine, searches, rules, number, k)
        assert (impressions, clicks, value) == (
            won["impressions"],
            won["expected_clicks"],
            won["value"],
        )
        assert abs(fixed + k * scaled - won["expected_spend"]) <= impressions * (1 + k)


def same(one, other):
    return np.array_equal(one.key, other.key) and np.array_equal(one.steps, other.steps)


@pytest.fixture(scope="module")
def market():
    """Its campaigns have several items in a search, and every kind of constraint."""
    made = Market(400, 12, seed=3)
    limits = [
        {},
        {"roi_form": "utility", "roi_target": 2},
        {"roi_form": "clicks", "roi_target": 0.45},
        {"roi_form": "impressions", "roi_target": 0.01},
        {"target_cpa": 15},
        {"budget": 0.3},
    ]
    rows = [
        {"campaign": row.campaign, "budget": 100} | limits[i % len(limits)]
        for i, row in enumerate(made.campaigns())
    ]
    engine = engine_of(rows, window_seconds=86_400, hindsight=True, slot_factors=(1, 0.7, 0.5))
    return engine, to_searches(next(made.batches()), engine.campaigns)


def test_any_split_gives_the_same_landscapes(market, monkeypatch):
    engine, searches = market
    auction = with_landscapes(engine)
    whole = auction.run(searches, Rules())
    parts = [auction.run(searches.slice(*span), Rules()) for span in ((90, 400), (0, 7), (7, 90))]
    monkeypatch.setattr(requests, "_WORKSPACE_STEPS", 2)
    for other in (add_up(parts), auction.run(searches, Rules())):
        assert same(other.landscape, whole.landscape)
        assert same(other.hindsight, whole.hindsight)
    assert len(whole.hindsight) > len(whole.landscape) > 0


def test_hindsight_does_not_change_what_pacers_see(market):
    engine, searches = market
    alone = with_landscapes(engine, hindsight=False).run(searches, Rules())
    assert same(alone.landscape, with_landscapes(engine).run(searches, Rules()).landscape)
    assert len(alone.hindsight) == 0


def test_no_landscape_is_taken_unless_one_is_wanted(market):
    engine, searches = market
    tally = engine_of({"campaign": name, "budget": 1} for name in engine.campaigns.id).auction.run(
        searches, Rules()
    )
    assert len(tally.wins) > 0 == len(tally.landscape) == len(tally.hindsight)


def test_a_pacer_sees_its_own_campaigns_at_the_knots(market):
    engine, searches = market
    tally, rows = with_landscapes(engine).run(searches, Rules()), np.array([1, 4])
    curves = Outcome(tally, rows, engine.keeps_ros, engine.settings, Rules()).landscape
    for row, number in enumerate(rows):
        for knot, k in enumerate(np.minimum(KNOTS, 8 if number == 4 else 1)):
            won = rerun(engine, searches, Rules(), number, k)
            for name in ("impressions", "expected_clicks", "value", "expected_spend"):
                expected = won[name] / WIN_UNITS[WIN_COLUMNS.index(name)]
                assert getattr(curves, name)[row, knot] == pytest.approx(expected, abs=1e-4)


def day_of(engine, searches):
    aggregator, state = Aggregator(engine), engine.start()
    while not state.over:
        tally = engine.auction.run(searches, engine.rules(state), engine.budget_left(state))
        state, closed = engine.close_window(state, tally)
        aggregator.add(closed)
    return aggregator


def judge(engine, searches, number, k):
    """The value won at k, and whether that meets the campaign's constraints."""
    campaigns, won = engine.campaigns, rerun(engine, searches, Rules(), number, k)
    spend, value, w = won["expected_spend"] / 1e6, won["value"] / 1e6, campaigns.roi_target[number]
    allowed = {
        "none": value if engine.keeps_ros[number] else np.inf,
        "utility": w * (value - spend),
        "clicks": w * won["expected_clicks"] / 1e9,
        "impressions": w * won["impressions"],
    }[campaigns.roi_form[number]]
    return value, spend <= min(allowed, campaigns.budget[number])


@pytest.mark.slow
@pytest.mark.parametrize("number", range(6))
def test_the_optimum_is_that_of_trying_every_multiplier(market, number):
    engine, searches = market[0], market[1].slice(0, 120)
    found = {
        name: column[number] for name, column in day_of(engine, searches).by_campaign().items()
    }
    top = landscape.level_of(4 if engine.keeps_ros[number] else 1)
    for level in range(top, 0, -1):
        value, met = judge(engine, searches, number, MULTIPLIERS[level])
        if met:
            break
    assert (level == top) == (number == 0)  # The others are held by a constraint.
    assert found["hindsight_value"] == value
    assert found["regret"] == pytest.approx(value - found["value"])


def duel(*prices):
    ads = [[{"campaign": "a", "bid": 10, "pctr": 0.1}, {"bid": price}] for price in prices]
    return batch_of([{"candidates": each} for each in ads])


def test_days_add_up_and_the_totals_resume_between_them():
    rows = [{"campaign": "a", "budget": 0.6}]
    engine = engine_of(rows, days=2, window_seconds=43_200, hindsight=True, clicks="expected")
    aggregator, state, seen = Aggregator(engine), engine.start(), []
    # With no pacing, the first window takes each day's budget. The cheapest auctions come later.
    for prices in ([0.9], [0.1, 0.2, 0.25, 0.3], [0.7], [0.3, 0.3]):
        searches = to_searches(duel(*prices), engine.campaigns)
        state, closed = engine.close_window(
            state, engine.auction.run(searches, engine.rules(state))
        )
        aggregator.add(closed)
        aggregator = Aggregator(engine, aggregator.totals) if closed.ends_day else aggregator
        seen.append([aggregator.summary()[key] for key in ("hindsight_value", "regret")])
    assert seen == [[None, None], [3, 2], [3, 2], [5, 3]]


def test_a_rival_that_could_not_pay_is_not_in_the_way():
    rows = [{"campaign": "a", "budget": 5}, {"campaign": "broke", "budget": 0.01}]
    engine = engine_of(rows, window_seconds=86_400, hindsight=True, budget_check="auction")
    ads = [{"campaign": "broke", "bid": 9}, {"campaign": "a", "bid": 2}, {"bid": 1}]
    aggregator = day_of(engine, to_searches(batch_of([{"candidates": ads}]), engine.campaigns))
    assert aggregator.by_campaign()["hindsight_value"].tolist() == [2, 0]


@pytest.mark.parametrize("absent", [{"paused": True}, {"start": MIDNIGHT + 1}, {"budget": 0}])
def test_a_campaign_that_may_not_run_has_no_optimum(absent):
    engine = engine_of(
        [{"campaign": "a", "budget": 5} | absent], window_seconds=86_400, hindsight=True
    )
    assert day_of(engine, to_searches(duel(0.5, 0), engine.campaigns)).headline()["regret"] == 0


def test_the_aggregator_is_not_sent_the_pacers_landscape(market):
    engine, searches = market
    tally = with_landscapes(engine).run(searches, Rules())
    _, closed = engine.close_window(engine.start(), tally)
    _, plain = engine.close_window(engine.start(), replace(tally, hindsight=Tally().hindsight))
    assert len(closed.tally.landscape) == 0 < len(closed.tally.hindsight)
    assert closed.digest == plain.digest


def test_steering_has_no_hindsight():
    with pytest.raises(ValidationError, match="hindsight needs the lost auctions"):
        engine_of([], hindsight=True, mode="steering")
