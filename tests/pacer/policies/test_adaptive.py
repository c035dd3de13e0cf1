"""Each bid formula and dual update of `adaptive`, worked out on paper.

The day has four windows and the budget is 4, so each window's target is 1.
"""

from dataclasses import replace

import numpy as np
import pytest

from pacer.errors import InputError
from producers.log.batch import to_searches
from tests.cases import batch_of, engine_of, tally_of, won_by

DUALS = ("budget_dual", "min_spend_dual", "roi_dual")


def start(duals=(0, 0, 0), table=None, feedback="expected", **campaign):
    engine = engine_of(
        [{"campaign": "a", "budget": 4} | campaign],
        pacer="adaptive",
        window_seconds=21_600,
        pricing="first",
        feedback=feedback,
        tables={"adaptive": table or {}},
    )
    memory = {name: np.array([float(dual)]) for name, dual in zip(DUALS, duals, strict=True)}
    return engine, replace(engine.start(), memory={"adaptive": memory})


def score(duals, **campaign):
    """For V = 0.2 and p = 0.1. At first price, the expected spend is the score."""
    engine, state = start(duals, **campaign)
    search = {"candidates": [{"campaign": "a", "bid": 2, "pctr": 0.1}]}
    searches = to_searches(batch_of([search]), engine.campaigns)
    won = won_by(engine.auction.run(searches, engine.rules(state)), engine.campaigns)
    return won["a"]["expected_spend"] / 1e6


def after(duals, won, **options):
    engine, state = start(duals, **options)
    state, _ = engine.close_window(state, tally_of(won))
    return pytest.approx([state.memory["adaptive"][name][0] for name in DUALS])


@pytest.mark.parametrize(
    ("form", "w", "duals", "expected"),
    [
        ("none", None, (0, 0, 0), 0.2),
        ("none", None, (1.5, 0.5, 0), 0.1),  # 0.2 / (1 + 1)
        ("none", None, (0.5, 1.5, 0), 0.2),  # (μ − γ)⁺ = 0
        ("utility", 2, (2, 0.5, 1), 0.1),  # 2 × 0.2 / (2 + 0.5 + 1.5)
        ("utility", 2, (0, 3, 1), 0.2),  # (0.5 − 3)⁺ = 0
        ("clicks", 0.5, (1, 0, 2), 0.075),  # (0.2 + 0.1) / (1 + max(3, 0.5))
        ("clicks", 8, (0, 0, 2), 0.2),  # (0.2 + 1.6) / (1 + max(2, 8))
        ("clicks", 0.5, (0, 5, 2), 0.2),  # (0.2 + 0.1) / (1 + max(−3, 0.5))
        ("impressions", 0.1, (2, 1, 3), 0.1),  # (0.2 + 0.3) / (1 + max(4, 1.5))
        ("impressions", 1, (0, 0, 3), 0.2),  # (0.2 + 3) / (1 + max(3, 15))
    ],
)
def test_bid_formulas(form, w, duals, expected):
    assert score(duals, roi_form=form, roi_target=w) == expected


def test_the_budget_dual_rises_with_overspend_and_stops_at_zero():
    assert after((0.2, 0, 0), {"expected_spend": 1.5}) == [0.7, 0, 0]
    assert after((0.2, 0, 0), {"expected_spend": 0.9}) == [0.1, 0, 0]
    assert after((0.2, 0, 0), {}) == [0, 0, 0]


def test_a_step_is_scaled_by_its_unit():
    table = {"budget_step": 0.2, "step_unit": 2}
    assert after((0, 0, 0), {"expected_spend": 4}, table=table) == [0.3, 0, 0]


def test_realized_feedback_follows_what_was_spent():
    won = {"expected_spend": 1.5, "spend": 3}
    assert after((0, 0, 0), won, feedback="realized") == [2, 0, 0]


def test_the_minimum_spend_dual_rises_with_underspend():
    options = {"min_spend": 0.8, "table": {"min_spend_step": 0.02}}
    assert after((0, 0.1, 0), {"expected_spend": 0.5}, **options) == [0, 0.7, 0]
    assert after((0, 0.1, 0), {"expected_spend": 0.9}, **options) == [0, 0, 0]


@pytest.mark.parametrize(
    ("form", "w", "expected", "realized"),
    [
        ("utility", 2, 1.3, 0.55),  # g = 1.2 − 1.5 z
        ("clicks", 0.25, 1.5, 1.0),  # g = 0.25 × 2 − z
        ("impressions", 0.03, 1.1, 0.6),  # g = 0.03 × 30 − z
    ],
)
def test_the_roi_dual_follows_each_forms_slack(form, w, expected, realized):
    won = {"expected_spend": 1, "spend": 0.5, "value": 1.2, "expected_clicks": 2, "impressions": 30}
    assert after((0, 0, 1), won, roi_form=form, roi_target=w) == [0, 0, expected]
    assert after((0, 0, 1), won, roi_form=form, roi_target=w, feedback="realized") == [
        0,
        0,
        realized,
    ]


def test_a_form_without_a_target_names_the_campaign():
    with pytest.raises(InputError, match="'a' has roi_form clicks but no roi_target"):
        start(roi_form="clicks")
