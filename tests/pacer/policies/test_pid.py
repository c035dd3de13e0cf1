"""`pid`, worked out on paper. The day has four windows, and each window's target is 10."""

import math
from dataclasses import replace

import numpy as np
import pytest

from producers.log.batch import to_searches
from tests.cases import batch_of, engine_of, tally_of, won_by

GAINS = {"proportional": 0.5, "integral": 0.1, "derivative": 0.2, "step_unit": 1}


def engine_for(table, pacer="pid", **campaign):
    return engine_of(
        [{"campaign": "a", "budget": 40} | campaign],
        pacer=pacer,
        window_seconds=21_600,
        pricing="first",
        tables={pacer: table},
    )


def path(engine, dual, windows):
    state, duals = engine.start(), []
    for won in windows:
        state, _ = engine.close_window(state, tally_of(won))
        duals += [memory[dual][0] for memory in state.memory.values()]
    return duals


def test_each_term_moves_the_budget_dual():
    # g is −2, −1, 1, 10, so Σg is −2, −3, −2, 8 and its change is −2, 1, 2, 9.
    windows = [{"expected_spend": spend} for spend in (12, 11, 9, 0)]
    assert path(engine_for(GAINS), "budget_dual", windows) == pytest.approx([1.6, 2.2, 1.5, 0])


@pytest.mark.parametrize(("form", "w"), [("utility", 2), ("clicks", 2), ("impressions", 0.1)])
def test_the_roi_dual_follows_each_form(form, w):
    won = {"expected_spend": 6, "value": 7, "expected_clicks": 2, "impressions": 40}  # g = −2
    engine = engine_for(GAINS, roi_form=form, roi_target=w)
    assert path(engine, "roi_dual", [won, won]) == pytest.approx([1.6, 3.0])


def test_with_only_a_proportional_gain_it_is_adaptive():
    windows = [{"expected_spend": spend, "value": 14} for spend in (12, 11, 9, 13)]
    limit = {"roi_form": "utility", "roi_target": 2}
    pid = engine_for({"proportional": 0.01, "integral": 0, "derivative": 0}, **limit)
    for dual in ("budget_dual", "roi_dual"):
        expected = path(engine_for({}, "adaptive", **limit), dual, windows)
        assert path(pid, dual, windows) == expected != [0] * 4


@pytest.mark.parametrize(
    ("shape", "factor"),
    [
        ("reciprocal", lambda c: 1 / (1 + c)),
        ("exponential", lambda c: math.exp(-c)),
        ("linear", lambda c: 1 - c / 5),
    ],
)
@pytest.mark.parametrize(
    ("form", "w", "c"),
    [
        ("none", None, 1),  # μ
        ("utility", 2, 2 / 3),  # (η/w + μ) / (1 + η)
        ("clicks", 0.5, 5 / 3),  # 0.2 × 4 / (0.2 + 0.1) − 1
        ("impressions", 0.1, 1),  # 0.2 × 4 / (0.2 + 0.2) − 1
    ],
)
def test_each_shape_under_each_form(shape, factor, form, w, c):
    """For V = 0.2, p = 0.1, μ = 1 and η = 2. At first price, the expected spend is the score."""
    engine = engine_for({"shape": shape}, roi_form=form, roi_target=w)
    state = engine.start()
    memory = state.memory["pid"] | {"budget_dual": np.ones(1), "roi_dual": np.full(1, 2.0)}
    search = {"candidates": [{"campaign": "a", "bid": 2, "pctr": 0.1}]}
    tally = engine.auction.run(
        to_searches(batch_of([search]), engine.campaigns),
        engine.rules(replace(state, memory={"pid": memory})),
    )
    assert won_by(tally, engine.campaigns)["a"]["expected_spend"] == round(2e5 * factor(c))
