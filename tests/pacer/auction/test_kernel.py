"""The compiled auction against a plain one in exact fractions."""

import math
from collections import Counter, defaultdict
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pacer.auction.auction import Auction
from pacer.auction.ranking import LANES
from pacer.model.draws import CLICK_DRAW, THROTTLE_DRAW, draw, keys_of
from pacer.model.rules import NO_CAP, Rules
from pacer.model.tally import add_up
from tests.cases import engine_of, won_by
from tests.pacer.strategies import all_rules, configs, logs, marketplace_logs, searches_of, sheets

REPEAT_THE_LOG = ("a", "c")


def exact(number):
    return Fraction(str(number))


def drawn(config, purpose, search, subject):
    return draw(config["seed"], purpose, keys_of([search["id"]])[0], subject)


def min_cpc(search, config):
    own = search.get("min_cpc", math.nan)
    return exact(config["min_cpc"] if math.isnan(own) else own)


def weight(ad, config):
    p, exponent = exact(ad["pctr"]), config["squashing"] - 1
    if p == 0 != exponent:
        return 0
    return exact(ad.get("quality", 1)) * Fraction(p**exponent)


def advertiser(ad, campaigns):
    if (name := ad.get("campaign")) not in campaigns:
        return id(ad)
    return campaigns[name].get("advertiser") or ("alone", name)


def within_limit(search, entries, campaigns, config):
    if config["one_account"]:
        entered = {id(ad) for _, _, ad in entries if ad.get("campaign") in campaigns}
        passed_over = [id(ad) for ad in search["candidates"] if id(ad) in entered][1:]
        return [entry for entry in entries if id(entry[2]) not in passed_over]
    kept, count = [], Counter()
    for entry in entries:
        count[owner := advertiser(entry[2], campaigns)] += 1
        if count[owner] <= (config["max_ads_per_advertiser"] or math.inf):
            kept.append(entry)
    return kept


def bidders(search, campaigns, rules, config, left):
    """(weighted score, value, candidate) for each that takes part, best first."""
    entries = []
    for at, ad in enumerate(search["candidates"]):
        name, bid, p = ad.get("campaign"), exact(ad["bid"]), exact(ad["pctr"])
        twins = [
            (other["bid"], -i)
            for i, other in enumerate(search["candidates"])
            if (other.get("campaign"), other["item"]) == (name, ad["item"])
        ]
        if bid == 0 or (name and max(twins) != (ad["bid"], -at)):
            continue
        campaign = campaigns.get(name, {})
        per_click = campaign.get("billing") != "impression"
        score = value = bid * p if per_click else bid
        if campaign:
            throttle, a, b, c, m, shape, cap, price_cap = map(exact, rules[name])
            if drawn(config, THROTTLE_DRAW, search, keys_of([name])[0]) >= throttle:
                continue
            if config["budget_check"] == "auction" and left[name] <= 0:
                continue
            if campaign["target_cpa"]:
                value = exact(campaign["target_cpa"]) * exact(ad["pcvr"]) * p
            score = min(a * value + b * p + c, m * value)
            if score and shape:
                cost = value / score - 1
                score = value * (Fraction(math.exp(-cost)) if shape == 1 else max(0, 1 - cost / 5))
            score = min(score, cap, price_cap * (p if per_click else 1))
        if not campaign or name in REPEAT_THE_LOG:
            score *= exact(ad.get("paced", 1))
        too_low = per_click and score < min_cpc(search, config) * p
        score *= weight(ad, config)
        if (
            score > 1e-12
            and score >= exact(search.get("reserve", config["reserve"]))
            and not too_low
        ):
            entries.append((score, value, ad))
    return sorted(entries, key=lambda entry: -entry[0])


def clear(search, entries, campaigns, config, left):
    """(slot, candidate, value, d, price in millionths) for each winner that has a campaign."""
    winners, owed, kept = [], Counter(), within_limit(search, entries, campaigns, config)
    for slot, (score, value, ad) in enumerate(kept[: search.get("slots", config["slots"])]):
        if (name := ad.get("campaign")) not in campaigns:
            continue
        reserve = exact(search.get("reserve", config["reserve"]))
        below = [
            beaten
            for beaten, _, other in kept[slot + 1 :]
            if config["self_pricing"] or advertiser(other, campaigns) != advertiser(ad, campaigns)
        ]
        d = score if config["pricing"] == "first" else max([reserve, *below])
        score, d = score / weight(ad, config), d / weight(ad, config)
        p = 1 if campaigns[name]["billing"] == "impression" else exact(ad["pctr"])
        if campaigns[name]["billing"] == "click":
            d = max(d, min_cpc(search, config) * p)
        price = min(round(d / p * 10**6), math.floor(score / p * 10**6))
        owed[name] += price
        if config["budget_check"] == "auction" and owed[name] > left[name]:
            others = [entry for entry in entries if entry[2] is not ad]
            return clear(search, others, campaigns, config, left)
        winners.append((slot, ad, value, d, price))
    return winners


def clicks_of(search, slot, rate, factor, config):
    u = drawn(config, CLICK_DRAW, search, slot + 1)
    shown = [ad for ad in search["candidates"] if ad["shown_at"] == slot + 1]
    if config["clicks"] == "expected":
        return rate
    if config["clicks"] == "random" or not shown:
        return u < rate
    logged = exact(shown[-1]["pctr"]) * factor
    if shown[-1]["clicked"]:
        return rate >= logged or u < rate / logged
    return rate > logged and u < (rate - logged) / (1 - logged)


def reference(searches, campaigns, rules, config):
    won = defaultdict(Counter)
    left = {name: round(row["budget"] * 10**6) for name, row in campaigns.items()}
    factors = config["slot_factors"] or [1]
    for search in searches:
        entries = bidders(search, campaigns, rules, config, left)
        for slot, ad, value, d, price in clear(search, entries, campaigns, config, left):
            name, factor = ad["campaign"], exact(factors[min(slot, len(factors) - 1)])
            rate = exact(ad["pctr"]) * factor
            clicks = clicks_of(search, slot, rate, factor, config)
            per_click = campaigns[name]["billing"] == "click"
            spend = price * clicks if per_click else price
            left[name] -= round(spend)
            won[name].update(
                impressions=1,
                clicks=clicks * 10**9,
                spend=spend,
                expected_clicks=rate * 10**9,
                expected_spend=d * factor * 10**6 if per_click else price,
                value=value * factor * 10**6,
            )
    return won


def run(searches, campaigns, rules, config, cuts=()):
    engine = engine_of(campaigns.values(), **config)
    arrays = searches_of(searches, engine.campaigns)
    repeats_log = np.isin(engine.campaigns.id, REPEAT_THE_LOG)
    auction = Auction(engine.settings, engine.campaigns, repeats_log=repeats_log)
    table = Rules(*np.array([rules[name] for name in campaigns], float).T)
    edges = [0, *sorted(min(cut, len(searches)) for cut in cuts), len(searches)]
    parts = [
        auction.run(part, table, engine.campaigns.budget_micros)
        for part in map(arrays.slice, edges, edges[1:])
    ]
    tally = add_up(parts[::-1])
    return won_by(tally, engine.campaigns), tally


@pytest.mark.slow
@settings(max_examples=400)
@given(marketplace_logs(), sheets, all_rules, configs)
def test_the_kernel_agrees_with_the_reference(searches, campaigns, rules, config):
    assert_agrees(searches, campaigns, rules, config)


@pytest.mark.slow
@settings(max_examples=60)
@given(marketplace_logs(), all_rules, configs, st.booleans())
def test_it_agrees_over_several_blocks_and_on_its_quick_path(searches, rules, config, quick):
    searches = [searches[i * i % len(searches)] | {"id": f"s{i}"} for i in range(2 * LANES + 3)]
    sheet = {"budget": 100, "billing": "click", "target_cpa": None}
    campaigns = {name: sheet | {"campaign": name} for name in rules}
    if quick:  # Only multipliers, price caps and campaigns that are out.
        rules = {n: (round(r[0]), r[1], 0, 0, r[4], 0, NO_CAP, r[7]) for n, r in rules.items()}
        config = config | {"min_cpc": 0, "budget_check": "window"}
    assert_agrees(searches, campaigns, rules, config)


def assert_agrees(searches, campaigns, rules, config):
    won, tally = run(searches, campaigns, rules, config)
    expected = reference(searches, campaigns, rules, config)
    assert won.keys() == expected.keys()
    for name, row in won.items():
        assert row["impressions"] == expected[name]["impressions"]
        for column, amount in row.items():
            # Each win is rounded to a unit, and a half may round either way in floating point.
            assert abs(amount - expected[name][column]) <= row["impressions"], (name, column)
    assert tally.slots == sum(search.get("slots", config["slots"]) for search in searches)


@pytest.mark.slow
@settings(max_examples=60)
@given(
    marketplace_logs(),
    sheets,
    all_rules,
    configs,
    st.lists(st.integers(0, 5), max_size=3),
    st.randoms(),
)
def test_any_split_and_order_give_the_same_tally(searches, campaigns, rules, config, cuts, random):
    config["budget_check"] = "window"
    whole, _ = run(searches, campaigns, rules, config)
    shuffled = random.sample(searches, len(searches))
    assert run(shuffled, campaigns, rules, config, cuts)[0] == whole


@settings(max_examples=100)
@given(st.floats(1e-4, 1e4), st.floats(1e-4, 1), st.floats(0.01, 1), st.floats(0.9, 1), configs)
def test_nobody_pays_above_the_posted_bid(bid, pctr, multiplier, nearness, config):
    ad = {"campaign": "a", "bid": bid, "pctr": pctr, "shown_at": 1, "clicked": 1}
    rival = {"bid": bid * pctr * multiplier * nearness}
    config |= {"clicks": "counterfactual", "budget_check": "window"}
    rules = {"a": (1, multiplier, 0, 0, 1, 0, NO_CAP, NO_CAP)}
    sheet = {"a": {"campaign": "a", "budget": 1}}
    won, _ = run([{"candidates": [ad, rival]}], sheet, rules, config)
    assert won.get("a", {"spend": 0})["spend"] <= bid * multiplier * 10**6 * (1 + 1e-11)


@pytest.mark.slow
@settings(max_examples=60)
@given(logs, sheets, all_rules, configs)
def test_checking_each_auction_never_passes_a_budget(searches, campaigns, rules, config):
    won, _ = run(searches * 4, campaigns, rules, config | {"budget_check": "auction"})
    assert all(row["spend"] <= campaigns[name]["budget"] * 10**6 for name, row in won.items())
