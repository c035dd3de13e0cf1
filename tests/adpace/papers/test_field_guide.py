import numpy as np
import pytest

from adpace import Pacer, Rules
from adpace.comparison.runner import Runner
from adpace.config import configure
from adpace.inputs import spool
from adpace.papers.guide import growth, instances
from adpace.papers.guide.landscapes import measure
from adpace.papers.guide.models import ROUNDS, Models
from adpace.papers.guide.rounds import Won, play, violation
from adpace.runs import simulate as simulation
from producers.log.batch import Chunk
from producers.market import Market


def models(*budgets):
    """At k = 0, 1, 2, 4: value 0, 100, 200, 300 for a cost of 0, 50, 150, 450."""
    curves = [[0, 1440, 2880, 4320], [0, 50, 150, 450], [0, 100, 200, 300]]
    tiled = (np.tile(np.array(curve, float), (len(budgets), 1)) for curve in curves)
    return Models(np.array([0.0, 1, 2, 4]), np.array(budgets), np.array(budgets, float), *tiled)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pacer", "value", "spend"),
    [
        ("ros-joint", 0.4994, 0.4994),
        ("ros-min", 0.4998, 0.4998),
        ("ros-sequential", 0.9708, 1.8864),
    ],
)
def test_appendix_d_comes_out_to_four_places(pacer, value, spend):
    run = instances.play_as_printed(pacer, instances.TARGETS["ROS binds"], 10_000)
    assert (run.value.item() / 10_000, run.spend.item() / 10_000) == pytest.approx(
        (value, spend), abs=5e-5
    )


def test_in_the_second_instance_joint_finds_a_fifth_and_sequential_runs_dry():
    target = instances.TARGETS["budget binds"]
    joint, sequential = (
        play(pacer, {}, np.array([target * 1000]), 1000, instances.respond, True, trace=True)
        for pacer in ("ros-joint", "ros-sequential")
    )
    assert instances.best_multiplier(target) == pytest.approx(1 / 5)
    assert joint.multipliers[500, 0] == pytest.approx(1 / 5, abs=1e-4)
    assert joint.rounds_short < 100 < 900 < sequential.rounds_short
    assert sequential.spend <= 5


def test_a_round_that_costs_more_than_is_left_counts_as_zero():
    costs = iter([6.0, 5.0, 4.0])
    run = play(
        "ros-min", {}, np.array([10.0]), 3, lambda k: Won(np.ones(1), np.array([next(costs)]))
    )
    assert (run.value, run.spend, run.rounds_short) == (2, 10, 2)


def test_the_benchmark_stops_at_whichever_limit_comes_first():
    some = models(25, 100, 1000, 0)
    assert some.best_multiplier() == pytest.approx([0.5, 1.5, 2.5, 0])
    assert some.at(some.best_multiplier())[2] == pytest.approx([50, 150, 225, 0])
    some.cost[2] = [0, 10, 20, 30]
    assert some.best_multiplier()[2] == 4
    assert some.at(np.full(4, 99.0))[2] == pytest.approx([300] * 4)


def test_rounds_add_up_to_the_landscape_with_the_papers_noise():
    won = models(*[1000] * 40_000).noisy(0)(np.ones(40_000))
    assert (won.value.mean(), won.spend.mean()) == pytest.approx((100 / ROUNDS, 50 / ROUNDS), 0.01)
    # Ten Poisson clicks, times N(1, 0.1).
    assert won.spend.std() / won.spend.mean() == pytest.approx((1.1 * 1.01 - 1) ** 0.5, 0.02)
    clicked = won.value > 0
    assert (2 * won.spend[clicked] / won.value[clicked]).std() == pytest.approx(0.145, 0.05)


def test_violation_is_spend_over_value():
    assert violation(np.array([2.0, 2, 0, 0]), np.array([1.0, 3, 0, 1])).tolist() == [
        *(0, 0.5, 0, np.inf)
    ]


def test_an_exponent_is_fitted_only_to_a_real_loss():
    horizons = np.array(growth.HORIZONS, float)
    assert growth._exponent(3 * horizons**0.5) == pytest.approx(0.5)
    assert growth._exponent(5_000 - horizons) is None


def test_a_landscape_is_what_the_campaign_wins_by_bidding_that_multiple():
    market, config = Market(1_500, 6), configure({"pacer": "none", "window_seconds": 3600})
    rows = [row.model_copy(update={"budget": 1e6}) for row in market.campaigns()]
    log = spool(map(Chunk, market.batches()))
    measured = measure(Runner(config, rows, log))
    top = measured.value[:, -1].argmax()
    number = [row.campaign for row in rows].index(measured.id[top])
    for k in (0.5, 2.0):

        class Alone(Pacer):
            def rules(self, state, outlook, k=k):
                multiplier = np.where(np.arange(6) == number, k, 1)
                return Rules(multiplier=multiplier, max_multiplier=multiplier)

        won = simulation.run(config.changed({"pacer": Alone}), log, rows).by_campaign()
        expected = [won[name][number] for name in ("expected_clicks", "expected_spend", "value")]
        found = [curve[top] for curve in measured.at(np.full(len(measured.id), k))]
        assert found == pytest.approx(expected, rel=2e-3)
        assert min(found) > 0
