"""Auctions worked out on paper."""

import pytest

from pacer.errors import InputError
from pacer.model.rules import Rules
from producers.log.batch import to_searches
from tests.cases import MIDNIGHT, MINUTE, batch_of, engine_of, won_by

NORTH = {"campaign": "north", "bid": 0.80, "pctr": 0.030, "shown_at": 1, "clicked": 1}
SOUTH = {"campaign": "south", "bid": 0.50, "pctr": 0.040, "shown_at": 2, "clicked": 1}
RIVAL = {"bid": 0.60, "pctr": 0.025}


def auction(searches, north=None, rules=None, **settings):
    sheet = [{"campaign": "north", "budget": 9} | (north or {}), {"campaign": "south", "budget": 9}]
    engine = engine_of(sheet, **settings)
    arrays = to_searches(batch_of(searches), engine.campaigns)
    tally = engine.auction.run(arrays, rules or Rules(), engine.campaigns.budget_micros)
    return won_by(tally, engine.campaigns)


def prices(*candidates, **settings):
    won = auction([{"candidates": candidates}], **{"slots": 2} | settings)
    return {name: row["spend"] / 1e6 for name, row in won.items()}


def test_each_winner_pays_the_next_score_over_its_own_rate():
    assert prices(NORTH, SOUTH, RIVAL) == {"north": 0.666667, "south": 0.375}


def test_first_price_pays_the_bid():
    assert prices(NORTH, SOUTH, RIVAL, pricing="first") == {"north": 0.8, "south": 0.5}


def test_the_reserve_removes_low_scores_and_prices_the_last_winner():
    assert prices(NORTH, SOUTH, RIVAL, reserve=0.016) == {"north": 0.666667, "south": 0.4}
    assert prices(NORTH, SOUTH, RIVAL, reserve=0.021) == {"north": 0.7}
    assert prices(NORTH, reserve=0.024) == {"north": 0.8}


def test_the_minimum_cpc_removes_low_bids_and_lifts_prices():
    assert prices(NORTH, SOUTH, RIVAL, min_cpc=0.45) == {"north": 0.666667, "south": 0.45}
    assert prices(NORTH, SOUTH, RIVAL, min_cpc=0.55) == {"north": 0.55}


def test_billing_per_impression_scores_the_bid_and_pays_the_next_score():
    north = {"billing": "impression"}
    assert prices(NORTH | {"clicked": 0}, RIVAL, north=north) == {"north": 0.015}


def test_a_tie_in_decimals_goes_to_the_first_listed():
    north, south = NORTH | {"bid": 0.7, "pctr": 0.1}, SOUTH | {"bid": 0.07, "pctr": 1}
    assert 0.7 * 0.1 < 0.07
    assert list(prices(north, south, slots=1)) == ["north"]
    assert list(prices(south, north, slots=1)) == ["south"]


def test_an_item_listed_twice_keeps_its_highest_bid_but_two_items_compete():
    low = NORTH | {"bid": 0.7, "shown_at": 0}
    assert prices(low, NORTH, low, RIVAL, slots=1) == {"north": 0.5}
    assert prices(NORTH, low | {"item": "other"}, RIVAL, slots=1) == {"north": 0.7}


def test_slot_factors_scale_clicks_spend_and_value():
    won = auction(
        [{"candidates": [NORTH, SOUTH, RIVAL]}], slots=2, slot_factors=(1, 0.5), clicks="expected"
    )
    assert won["south"] == {
        "impressions": 1,
        "clicks": 20_000_000,
        "spend": 7_500,
        "expected_clicks": 20_000_000,
        "expected_spend": 7_500,
        "value": 10_000,
    }


def test_a_target_cpa_replaces_the_bid():
    ad = NORTH | {"pcvr": 0.1}
    assert prices(ad, north={"target_cpa": 20}, pricing="first") == {"north": 2.0}


def test_a_target_cpa_without_a_conversion_rate_names_the_campaign():
    with pytest.raises(InputError, match=r"'north' has a target_cpa.*no pcvr"):
        prices(NORTH, north={"target_cpa": 20})


def test_dates_hold_to_the_microsecond():
    dates = {"start": MIDNIGHT + 10, "end": MIDNIGHT + 20}
    searches = [{"ts": MIDNIGHT + at, "candidates": [NORTH]} for at in (9, 10, 19, 20, MINUTE - 1)]
    assert auction(searches, north=dates)["north"]["impressions"] == 2


def test_a_winner_that_cannot_pay_is_removed_and_the_auction_clears_again():
    south = SOUTH | {"shown_at": 0}
    won = prices(NORTH, south, RIVAL, north={"budget": 0.6}, budget_check="auction")
    assert won == {"south": 0.375}


@pytest.mark.parametrize(
    ("clicks", "logged", "clicked", "rate"),
    [
        ("counterfactual", 0.4, 1, 0.5),  # 0.2 / 0.4
        ("counterfactual", 0.1, 1, 1.0),
        ("counterfactual", 0.4, 0, 0.0),
        ("counterfactual", 0.1, 0, 1 / 9),  # (0.2 − 0.1) / (1 − 0.1)
        ("random", 0.4, 1, 0.2),
    ],
)
def test_click_models_click_at_their_rates(clicks, logged, clicked, rate):
    shown = {"bid": 0.01, "pctr": logged, "shown_at": 1, "clicked": clicked}
    search = {"candidates": [{"campaign": "north", "bid": 1, "pctr": 0.2}, shown]}
    won = auction([search] * 10_000, clicks=clicks)["north"]
    assert won["clicks"] / 1e9 / 10_000 == pytest.approx(rate, abs=0.015 if 0 < rate < 1 else 0)


def test_a_throttle_is_drawn_once_for_all_of_a_campaigns_items():
    search = {"slots": 2, "candidates": [NORTH, NORTH | {"item": "other"}]}
    won = [auction([search | {"id": f"{i}"}], rules=Rules(throttle=0.5)) for i in range(40)]
    assert {each.get("north", {}).get("impressions") for each in won} == {None, 2}


def test_sums_past_the_limit_are_refused():
    search = {"candidates": [NORTH | {"bid": 1e9, "pctr": 1}]}
    with pytest.raises(InputError, match="passed the limit"):
        auction([search] * 5_000, pricing="first")
