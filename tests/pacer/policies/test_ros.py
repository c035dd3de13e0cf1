"""The Field Guide's pacers: on paper, and on its Appendix D instance."""

import math

import numpy as np
import pytest

from pacer.policies.ros import RosJoint, RosMin, RosSequential, next_dual
from producers.log.batch import to_searches
from tests.cases import batch_of, engine_of, tally_of, won_by


def engine_for(pacer, budget=4, **table):
    rows = [{"campaign": "a", "budget": budget}]
    return engine_of(
        rows, pacer=pacer, window_seconds=21_600, pricing="first", tables={pacer: table}
    )


def duals_after(engine, **won):
    state, _ = engine.close_window(engine.start(), tally_of(won))
    (memory,) = state.memory.values()
    return pytest.approx((memory["ros_dual"][0], memory["budget_dual"][0]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pacer", "value", "spend"),
    [(RosJoint, 0.4994, 0.4994), (RosMin, 0.4998, 0.4998), (RosSequential, 0.9708, 1.8864)],
)
def test_appendix_d(pacer, value, spend):
    rounds, ros_dual, budget_dual, won, paid = 10_000, 1.0, 1.0, 0.0, 0.0
    for _ in range(rounds):
        k = min(pacer.multiplier(ros_dual, budget_dual), 1.9 * rounds - paid)
        share, price = min(k / 4, 1), min(k**2 / 8, 2)
        ros_dual = next_dual(ros_dual, 0.01, share - price)
        budget_dual = next_dual(budget_dual, 0.01, 1.9 - price)
        won, paid = won + share, paid + price
    assert (round(won / rounds, 4), round(paid / rounds, 4)) == (value, spend)


@pytest.mark.parametrize(
    ("pacer", "expected"),
    [(RosJoint, [2, 0.6]), (RosMin, [3, 0.5]), (RosSequential, [12, 1.5])],
)
def test_multipliers(pacer, expected):
    assert pacer.multiplier(np.full(2, 0.5), np.array([0.25, 2])).tolist() == expected


@pytest.mark.parametrize("money", [1, 100])
def test_gradients_are_shares_of_a_windows_budget(money):
    engine = engine_for("ros-joint", 8 * money, ros_step=0.1, budget_step=0.2)
    after = duals_after(engine, expected_spend=3 * money, value=7 * money)
    assert after == (math.exp(-0.1 * 2), math.exp(0.2 * 0.5))


def test_duals_stay_within_their_bound():
    engine = engine_for("ros-min", dual_bound=50)
    assert duals_after(engine, expected_spend=1e6, value=1e9) == (1 / 50, 50)


@pytest.mark.parametrize(("budget", "score"), [(4, 0.4), (0.3, 0.3)])
def test_a_bid_may_pass_the_value_but_not_the_budget_left(budget, score):
    engine = engine_for("ros-sequential", budget)
    search = {"candidates": [{"campaign": "a", "bid": 2, "pctr": 0.1}]}
    searches = to_searches(batch_of([search]), engine.campaigns)
    tally = engine.auction.run(searches, engine.rules(engine.start()))
    assert won_by(tally, engine.campaigns)["a"]["expected_spend"] == round(score * 1e6)
