"""`auto` with late and missing clicks, and over several days. The markets are generated."""

import numpy as np
import pytest

from adpace.config import configure
from adpace.inputs import spool
from adpace.runs.driver import Replay
from adpace.runs.planning import prepare
from pacer.engine.campaign_changes import carry_over
from pacer.model.tally import Tally
from producers.log.batch import Chunk
from producers.market import Market
from tests.cases import DAY

SETTINGS = {"pacer": "auto", "window_seconds": 900}
T = 96


def market_of(days):
    made = Market(40_000 * days, 15, 3, days, preset="tight")
    return made.campaigns(), list(made.batches())


def log_of(batches, keep=lambda ts: ts > 0):
    parts = (batch.filter(keep(batch["ts"].to_numpy())) for batch in batches)
    return spool(Chunk(part) for part in parts if len(part))


@pytest.fixture(scope="module")
def day():
    rows, batches = market_of(1)
    return rows, log_of(batches)


@pytest.fixture(scope="module")
def two_days():
    """The campaigns, both days, and each day alone."""
    rows, batches = market_of(2)
    midnight = (batches[0]["ts"][0].as_py() // DAY + 1) * DAY
    parts = [log_of(batches, lambda ts, n=n: (ts >= midnight) == n) for n in (0, 1)]
    return rows, log_of(batches), *parts


class Run:
    def __init__(self, rows, log, history=None, **settings):
        replay = Replay(*prepare(configure(SETTINGS, settings), rows, log, history))
        self.engine, self.states, rules = replay.engine, [], []
        for window in replay.windows(replay.spans()):
            self.states.append(replay.state)
            rules.append(replay.engine.rules(replay.state).multiplier)
            replay.close(window)
        self.k, self.summary = np.array(rules), replay.aggregator.summary()
        self.over = self.summary["overdelivery"] / self.summary["spend"]
        self.memory = replay.state.memory["auto"]


def steered(day, **settings):
    return [Run(*day, mode="steering", auto_revision=each, **settings) for each in (1, 2)]


@pytest.mark.slow
def test_it_learns_the_lag_and_counts_the_money_in_flight(day):
    old, new = steered(day, click_lag_seconds=7200)
    assert new.over < 0.005 < 0.015 < old.over
    assert new.summary["spend"] > 0.97 * old.summary["spend"]
    assert new.memory["lag_sum"][0] / new.memory["lag_clicks"][0] == pytest.approx(8, rel=0.25)


@pytest.mark.slow
def test_it_does_not_raise_bids_while_the_click_feed_is_silent(day):
    old, new = steered(day, click_feed_down="17:00-21:00")
    silence = slice(17 * 4, 21 * 4)
    assert (new.k[silence] <= new.k[silence][0]).all()
    assert (old.k[silence][-1] - old.k[silence][0]).mean() > 0.1
    assert new.over < 0.003 < 0.02 < old.over
    assert new.summary["spend"] > 0.97 * old.summary["spend"]


@pytest.mark.slow
def test_it_does_not_raise_bids_when_no_event_comes_at_all(day):
    rises = []
    for run in steered(day):
        state = run.states[T // 2]
        rules = []
        for _ in range(16):
            state = run.engine.close_window(state, Tally())[0]
            rules.append(run.engine.rules(state).multiplier)
        rises.append((np.array(rules) - rules[0]).max())
    assert rises[0] > 0.1
    assert rises[1] == 0


@pytest.mark.slow
def test_it_spends_more_of_the_budget_when_clicks_are_rarer_than_predicted(day):
    old, new = steered(day, true_ctr_factor=0.6)
    assert new.summary["spend"] > old.summary["spend"]
    assert new.over < 0.003


def test_a_first_day_with_landscapes_is_the_same_under_both_revisions(day):
    assert Run(*day).summary["digest"] == Run(*day, auto_revision=1).summary["digest"]


@pytest.mark.slow
def test_the_second_day_s_multiplier_swings_less_and_wins_more(two_days):
    rows, both, *_ = two_days
    old, new = (Run(rows, both, auto_revision=each, clicks="expected") for each in (1, 2))
    assert new.k[T:-8].std(0).mean() < 0.5 * old.k[T:-8].std(0).mean()
    assert new.summary["value"] > old.summary["value"]


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["shadow", "steering"])
def test_a_history_gives_the_first_day_what_a_day_of_running_would(two_days, mode):
    rows, both, first, second = two_days
    settings = {"mode": mode, "curve": "uniform", "grace_seconds": 0}
    ran, told = Run(rows, both, **settings), Run(rows, second, first, **settings)
    assert told.k == pytest.approx(ran.k[T:], abs=0.02)
    assert np.abs(Run(rows, second, **settings).k - ran.k[T:]).max() > 0.2


def test_the_first_revision_takes_only_curves_from_a_history(two_days):
    rows, _, first, second = two_days
    settings = {"auto_revision": 1, "curve": "uniform"}
    told, cold = Run(rows, second, first, **settings), Run(rows, second, **settings)
    assert told.summary["digest"] == cold.summary["digest"]


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["shadow", "steering"])
def test_a_history_unlike_the_day_does_not_spoil_it(two_days, mode):
    rows, _, _, second = two_days
    other = log_of(Market(10_000, 15, 4).batches())
    misled, cold = Run(rows, second, other, mode=mode), Run(rows, second, mode=mode)
    assert misled.over < 0.003
    assert misled.summary["spend"] > 0.97 * cold.summary["spend"]
    assert misled.summary["value"] > 0.95 * cold.summary["value"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault", [{"click_lag_seconds": 7200}, {"worker_down": "18:00-20:00"}], ids=str
)
def test_shared_budgets_hold_under_faults(day, fault):
    rows, log = day
    shared = [
        row.model_copy(
            update={
                "budget_group": f"g{i % 3}",
                "budget": 0.5 * sum(each.budget for each in rows[i % 3 :: 3]),
            }
        )
        for i, row in enumerate(rows)
    ]
    run = Run(shared, log, mode="steering", **fault)
    assert run.over < 0.01
    assert run.summary["spend"] > 0.95 * sum(row.budget for row in shared[:3])


@pytest.mark.slow
def test_a_run_moves_to_the_second_revision_with_what_it_has_learnt(day):
    old, new = steered(day)
    state = carry_over(old.states[T // 2], old.engine, new.engine)
    assert state.memory["auto"].keys() == new.memory.keys()
    assert new.engine.rules(state).multiplier == pytest.approx(old.k[T // 2], abs=0.03)
    assert old.k[T // 2].min() < 0.9
