import logging

import numpy as np
import pandas as pd
import pytest

import adpace
from adpace.config import configure
from adpace.inputs import learn_competition, load_campaigns, load_log, schedule_of, spool
from adpace.runs.simulate import run
from pacer.errors import InputError
from pacer.model.campaigns import Campaigns
from pacer.model.plan import Plan
from producers.log.batch import Chunk, concat, optional_fields
from producers.market import Market
from producers.shown import sample
from producers.shown.runs import rebuild_window
from tests.shown_logs import logged_by_campaign, served, sheet_for, shown_ads

LOG = shown_ads(served(3_000))
SHEET = sheet_for(LOG)
QUICK = {"pacer": "none", "window_seconds": 1800}
FORMS = {
    "as written": lambda log: log,
    "no rivals' rows": lambda log: log[log.campaign.notna()],
    "no slots": lambda log: log.drop(columns=["shown_at", "slots"]),
    "no count of slots": lambda log: log.drop(columns="slots"),
    "no queries": lambda log: log.drop(columns="query"),
    "no bids": lambda log: log.drop(columns="bid"),
    "no pctr": lambda log: log.drop(columns="pctr"),
    "prices alone": lambda log: log.drop(columns=["bid", "pctr"]),
    "own prices and clicks alone": lambda log: log[log.campaign.notna()].drop(
        columns=["bid", "pctr", "shown_at", "slots", "query"]
    ),
    "shuffled": lambda log: log.sample(frac=1, random_state=0),
    "cost of 0": lambda log: log.assign(cost=log.price * log.clicked).drop(columns="price"),
    "empty cost": lambda log: log.assign(cost=log.price.where(log.clicked)).drop(columns="price"),
    **{
        name: lambda log, name=name: log.rename(columns={"price": name})
        for name in ("cpc", "paid", "clearing_price")
    },
}


def rebuilt(log, rows, **settings):
    """Each search's candidates, by its id."""
    config = configure(settings)
    spans = schedule_of(load_log(log, config), config, load_campaigns(rows, config)).spans()
    return {row["id"]: row["candidates"] for span in spans for row in span.batch.to_pylist()}


def scores(candidates):
    return sorted((each["bid"] * each["pctr"] for each in candidates), reverse=True)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_with_no_pacing_each_campaign_gets_back_its_logged_clicks_and_spend(form):
    result = adpace.simulate(FORMS[form](LOG), SHEET, **QUICK)
    for name, logged in logged_by_campaign(LOG).iterrows():
        replayed = result["campaigns"][name]
        assert (replayed["impressions"], replayed["clicks"]) == (logged.impressions, logged.clicks)
        assert replayed["spend"] == pytest.approx(logged.spend, rel=0.01)


def test_a_campaign_keeps_all_its_slots_in_a_log_with_no_items():
    log = LOG.assign(campaign=LOG.campaign.replace({"c2": "c1", "c3": "c1"}))
    replayed = adpace.simulate(log, sheet_for(log), **QUICK)["campaigns"]["c1"]
    logged = logged_by_campaign(log).loc["c1"]
    assert [replayed[name] for name in logged.index] == pytest.approx(list(logged), rel=1e-4)


def test_a_price_gives_the_score_below_it_and_a_gap_is_a_rival():
    ads = pd.DataFrame(
        {"campaign": ["a", "b"], "shown_at": [1, 3], "bid": [2, 1], "pctr": [0.1, 0.05]}
    ).assign(price=[1.5, 0.6], search_id="s", ts="2026-03-02T10:00:00Z", slots=3)
    candidates = rebuilt(ads, pd.DataFrame({"campaign": ["a", "b"], "budget": 9}))["s"]
    assert scores(candidates)[:4] == pytest.approx([0.2, 0.15, 0.05, 0.03])
    assert [each["campaign"] for each in candidates[:4]] == ["a", "", "b", ""]


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "within"), [(0.8, 0.03), (0.5, 0.12)])
def test_an_ad_that_bids_less_loses_its_place(scale, within):
    """The further below the last price, the less the log says of the rivals there."""
    shaded = adpace.simulate(LOG, SHEET, **QUICK, bid_scale=scale)
    truth = adpace.simulate(served(3_000), SHEET, **QUICK, bid_scale=scale)
    assert truth["impressions"] * (1 + within) < LOG.campaign.notna().sum()
    assert shaded["impressions"] == pytest.approx(truth["impressions"], rel=within)


@pytest.mark.slow
def test_a_fixed_number_of_candidates_is_not_taken_for_a_crowd_of_rivals():
    log, config = shown_ads(served(20_000)), configure({})
    rows = load_campaigns(sheet_for(log), config)
    (rivals,) = learn_competition(load_log(log, config), config, rows)["bidders.pool_size"]
    assert 0.5 < rivals < 2  # A search has 6/7 of a rival, on average.


def test_impressions_that_are_billed_give_back_their_prices():
    ads = LOG.assign(bid=LOG.bid * LOG.pctr, price=LOG.price * LOG.pctr)
    ads = ads[ads.campaign.notna()]
    result = adpace.simulate(ads, SHEET.assign(budget=1e6, billing="impression"), **QUICK)
    assert result["spend"] == pytest.approx(ads.price.sum(), rel=1e-4)


def test_only_a_campaign_whose_budget_ran_out_comes_back():
    log = LOG[~(LOG.campaign.isin(["c1", "c2"]) & (LOG.ts.dt.hour >= 12))]
    sheet = sheet_for(log).set_index("campaign")
    sheet.loc["c1", "budget"] = logged_by_campaign(log).spend["c1"]
    late = list(rebuilt(log, sheet.reset_index()).values())[1_600:]
    named = [each["campaign"] for candidates in late for each in candidates]
    assert named.count("c1") == pytest.approx(len(late) * 6 / 14, rel=0.3)
    assert "c2" not in named


@pytest.mark.slow
def test_draws_depend_on_the_seed_and_not_on_the_order_or_split_of_the_log(monkeypatch):
    monkeypatch.setattr(sample, "MOST_SEARCHES", 1_000)

    def found(log, **settings):
        return {key: scores(each) for key, each in rebuilt(log, SHEET, **settings).items()}

    whole = load_log(LOG, configure({})).chunk(0)
    pieces = spool(Chunk(whole.slice(first, 700)) for first in range(2_800, -1, -700))
    assert found(pieces) == found(FORMS["shuffled"](LOG)) == found(LOG) != found(LOG, seed=1)


def test_a_run_says_which_kind_of_log_it_has_and_what_it_assumed(caplog):
    def said(log, **settings):
        caplog.clear()
        with caplog.at_level(logging.INFO, "adpace"):
            load_log(log, configure({"input": settings}))
        return caplog.text

    assert "log of shown ads" in said(LOG)
    assert said(served(100)) == said(LOG, shown_only=False) == ""
    assert "Ads with no bid" in said(LOG.drop(columns="bid"))
    assert "Ads with no pctr" in said(LOG.drop(columns="pctr"))
    assert "input.shown_only = true" in said(LOG.drop(columns="price"))
    assert "can be several points off" in said(LOG.drop(columns="price"), shown_only=True)
    assert "above their ad's bid" in said(LOG.assign(price=100 * LOG.price))
    assert "cost of an impression" in said(LOG.assign(price=LOG.price * LOG.pctr))
    assert "slots from 0" in said(LOG.assign(shown_at=LOG.shown_at - 1))
    assert "clicks = random" in said(LOG.drop(columns="clicked"))
    assert "log of clicks" in said(LOG[LOG.clicked])
    with pytest.raises(InputError, match="have no bid"):
        said(LOG.drop(columns="bid"), shown_only=False)


def test_prices_leave_the_digest_of_a_whole_log_alone():
    def digest(log, **settings):
        return adpace.simulate(log, SHEET, window_seconds=1800, input=settings)["digest"]

    whole, unpriced = served(600), LOG.drop(columns="price")
    assert digest(whole) == digest(whole.drop(columns="price"))
    assert digest(unpriced) == digest(LOG, shown_only=False) != digest(LOG)


def test_with_no_prices_the_setting_keeps_the_clicks_and_estimates_the_spend():
    logged = logged_by_campaign(LOG).sum()
    result = adpace.simulate(LOG.drop(columns="price"), SHEET, **QUICK, input={"shown_only": True})
    assert result["clicks"] == logged.clicks
    assert result["spend"] == pytest.approx(logged.spend, rel=0.1)


@pytest.mark.slow
def test_a_generated_market_shows_a_pacer_about_the_same_gain_from_its_shown_ads():
    market, gains = Market(40_000, 40, 5, preset="tight"), []
    for shown_only in (False, True):
        log = spool(map(Chunk, market.batches(shown_only)))
        unpaced, paced = (
            run(configure({"pacer": pacer}), log, market.campaigns()).by_campaign()
            for pacer in ("none", "adaptive")
        )
        gains.append(paced["expected_clicks"].sum() / unpaced["expected_clicks"].sum() - 1)
    assert gains[0] > 0.1
    assert gains[1] == pytest.approx(gains[0], rel=0.25)


@pytest.mark.parametrize("with_history", [False, True])
def test_a_live_window_is_rebuilt_in_place(with_history):
    config = configure({})
    rows, log = load_campaigns(SHEET, config), load_log(LOG, config)
    campaigns = Campaigns.of(rows, config.settings)
    plan = Plan(competition=learn_competition(log, config, rows) if with_history else {})
    window = log.chunk(0).take(np.arange(50)[::-1])
    batch = rebuild_window(window, config.settings, config.input, campaigns, plan)
    assert batch["id"] == window["id"] and "price" not in optional_fields(batch)
    for before, after in zip(window.to_pylist(), batch.to_pylist(), strict=True):
        last = before["candidates"][-1]
        expected = [*scores(before["candidates"]), last["price"] * last["pctr"]]
        assert scores(after["candidates"])[:4] == pytest.approx(expected)
    whole = concat([load_log(served(50), config).chunk(0)])
    assert rebuild_window(whole, config.settings, config.input, campaigns, plan) is whole
