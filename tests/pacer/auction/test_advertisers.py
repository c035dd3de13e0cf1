"""Crowded searches, where advertisers' limits bind often, against the reference and reruns."""

from random import Random

import pytest

import adpace
from pacer.auction.warnings import auction_warnings
from pacer.model.rules import NO_CAP
from tests.cases import engine_of
from tests.pacer.auction import test_kernel, test_landscape, test_outcomes

OWNERS = {"a": "acme", "b": "acme", "c": "acme", "d": "other", "e": "other", "f": None}


def crowded(seed):
    """A log, a sheet, rules and settings. Hypothesis's own searches are mostly too short."""
    luck = Random(seed)
    log = [
        {
            "id": f"s{number}",
            "slots": luck.randint(1, 5),
            "candidates": [
                {
                    "campaign": luck.choice([*OWNERS, "stranger"]),
                    "item": str(item),
                    "bid": luck.randint(1, 20) / 10,
                    "pctr": luck.choice([0.05, 0.1, 0.3]),
                    "quality": luck.choice([0.5, 1, 2]),
                    "pcvr": 0.1,
                    "shown_at": 0,
                }
                for item in range(luck.randint(4, 14))
            ],
        }
        for number in range(4)
    ]
    sheet = {
        name: {"campaign": name, "budget": 2, "advertiser": owner, "target_cpa": None}
        | {"billing": "impression" if name == "e" else "click"}
        for name, owner in OWNERS.items()
    }
    rules = {name: (1, luck.choice([1, 0.5, 0.1]), 0, 0, 1, 0, NO_CAP, NO_CAP) for name in OWNERS}
    config = {
        "seed": 0,
        "clicks": "expected",
        "budget_check": luck.choice(["window", "auction"]),
        "pricing": "second",
        "slots": 1,
        "slot_factors": (1, 0.7, 0.5, 0.2),
        "reserve": luck.choice([0, 0.05]),
        "min_cpc": luck.choice([0, 0.3]),
        "squashing": luck.choice([1, 0.5]),
        "max_ads_per_advertiser": [None, 1, 2, 3][seed % 4],
        "self_pricing": seed % 8 > 3,
        "one_account": seed % 8 == 4,
    }
    return log, sheet, rules, config


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_wins_outcomes_and_landscapes_are_those_of_the_plain_auction(seed):
    test_kernel.assert_agrees(*crowded(seed))
    test_outcomes.assert_as_reruns(*crowded(seed))
    for number in (0, 4):
        test_landscape.assert_as_reruns(*crowded(seed), number)


@pytest.mark.parametrize(
    ("settings", "owner", "words"),
    [
        ({"max_ads_per_advertiser": 1}, None, "have no `advertiser` column"),
        ({"self_pricing": False}, "b's", "no two campaigns have the same advertiser"),
        ({"self_pricing": False, "pricing": "first"}, "acme", 'no effect under pricing = "first"'),
        ({"self_pricing": False, "max_ads_per_advertiser": 1}, "acme", "adds nothing"),
        ({"self_pricing": False, "one_account": True}, None, "under input.one_account"),
        ({"max_ads_per_advertiser": 2, "slots": 2, "self_pricing": False}, "acme", None),
        ({"squashing": 0.5}, None, None),
    ],
)
def test_a_setting_that_can_have_no_effect_brings_a_warning(settings, owner, words):
    owners = {"a": owner and "acme", "b": owner}
    sheet = [{"campaign": name, "budget": 1, "advertiser": owners[name]} for name in owners]
    warnings = engine_of(sheet, **settings).warnings()
    assert [words in warning for warning in warnings] == [True] * bool(words)


def test_a_live_steering_run_says_that_it_runs_no_auctions():
    engine = engine_of([], squashing=0.5)
    (warning,) = auction_warnings(engine.settings, engine.campaigns, runs_auctions=False)
    assert warning.startswith("squashing has no effect in steering mode")


@pytest.mark.slow
@pytest.mark.parametrize(("own", "warns"), [({}, True), ({"slots": 3}, False)])
def test_a_limit_above_the_slots_brings_a_warning(caplog, own, warns):
    log = [{"id": "s", "ts": 1772442900, "candidates": [{"campaign": "a", "bid": 1, "pctr": 1}]}]
    sheet = [{"campaign": "a", "budget": 1}]
    adpace.simulate([log[0] | own], sheet, pacer="none", max_ads_per_advertiser=2)
    assert ("has no effect, since slots is 1" in caplog.text) == warns
