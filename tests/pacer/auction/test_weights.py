"""Quality, squashing and the advertiser's rules, in cases small enough to work out by hand."""

from decimal import Decimal
from hashlib import sha256

import numpy as np
import pytest

from pacer.auction.auction import Auction
from pacer.auction.outcomes import HELD_BACK, WON
from pacer.auction.weights import rank_weights
from pacer.model.rules import Rules
from tests.cases import engine_of
from tests.pacer.strategies import searches_of

RATES = np.arange(1, 2001) / 2000 / np.tile([1, 1, 30, 1e6], 500)
SHEET = [
    {"campaign": "a", "budget": 9, "advertiser": "acme"},
    {"campaign": "b", "budget": 9, "advertiser": "acme"},
    {"campaign": "c", "budget": 9},
]


def prices(ads, **settings):
    """Each shown ad's campaign and price, from the top slot down."""
    engine = engine_of(SHEET, **settings)
    shown, _ = engine.auction.shown(searches_of([{"candidates": ads}], engine.campaigns), Rules())
    return [
        (ads[i].get("campaign"), p / 1e6) for i, p in zip(shown.candidate, shown.price, strict=True)
    ]


@pytest.mark.parametrize("squashing", [0, 0.3, 0.7, 1.25, 2])
def test_the_power_is_right_to_fifteen_digits(squashing):
    exact = [float(Decimal(rate) ** Decimal(squashing - 1)) for rate in RATES[::7]]
    assert rank_weights(RATES[::7].copy(), np.empty(0), squashing) == pytest.approx(exact, 2e-15, 0)


def test_the_power_has_the_same_bits_on_any_machine_and_in_any_split():
    whole = rank_weights(RATES, np.empty(0), 0.7)
    singly = [rank_weights(RATES[i : i + 1], np.empty(0), 0.7)[0] for i in range(len(RATES))]
    assert whole.tolist() == singly
    assert sha256(whole.astype("<f8").data).hexdigest()[:16] == "c473792f115ab9de"


def test_a_winner_pays_the_least_that_keeps_its_rank():
    ads = [
        {"campaign": "a", "bid": 1, "pctr": 0.04, "quality": 1},  # 1 × √0.04 = 0.2
        {"campaign": "c", "bid": 2, "pctr": 0.01, "quality": 1.5},  # 2 × √0.01 × 1.5 = 0.3
    ]
    assert prices(ads, slots=2, squashing=0.5, reserve=0.1) == [("c", 1.333333), ("a", 0.5)]
    assert prices(ads, slots=2, squashing=0.5, reserve=0.25) == [("c", 1.666667)]


def test_a_large_bid_that_equals_the_reserve_enters_whatever_its_pctr():
    engine = engine_of(SHEET, squashing=0, reserve=50_000)
    log = [{"candidates": [{"campaign": "a", "bid": 50_000, "pctr": p}]} for p in RATES[:200]]
    shown, _ = engine.auction.shown(searches_of(log, engine.campaigns), Rules())
    assert shown.price.tolist() == [50_000e6] * 200


def test_an_advertiser_is_limited_and_need_not_set_its_own_price():
    bids = zip("abc", (3, 2, 1), strict=True)
    ads = [{"campaign": name, "bid": bid} for name, bid in bids] + [{"bid": 0.5}]
    assert prices(ads, slots=2) == [("a", 2), ("b", 1)]
    assert prices(ads, slots=2, self_pricing=False) == [("a", 1), ("b", 1)]
    assert prices(ads, slots=2, max_ads_per_advertiser=1) == [("a", 1), ("c", 0.5)]


def test_a_campaign_that_the_logs_pacer_throttled_is_held_back():
    engine = engine_of(SHEET)
    ads = [{"campaign": "a", "bid": 3, "paced": 0}, {"campaign": "c", "bid": 1, "paced": 0}]
    auction = Auction(engine.settings, engine.campaigns, repeats_log=np.array([True, True, False]))
    searches = searches_of([{"candidates": ads}], engine.campaigns)
    outcomes = auction.run(searches, Rules(), explain=True).counted.outcomes
    assert outcomes.counts.argmax(1).tolist() == [HELD_BACK, WON]
