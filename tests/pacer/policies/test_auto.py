"""`auto` on one campaign that meets one rival in each search, in windows of ten minutes."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from pacer.auction.searches import Searches
from pacer.engine.campaign_changes import carry_over
from pacer.model.campaigns import RIVAL
from pacer.model.landscape import KNOTS
from pacer.model.tally import SPEND
from pacer.policies.auto import knots
from pacer.reports.summary import Aggregator
from tests.cases import engine_of

T = 144
NOON = np.arange(T) >= T // 2
BOTH_MODES = pytest.mark.parametrize("mode", ["shadow", "steering"])


@dataclass
class Day:
    figures: dict
    spend: np.ndarray
    rules: list
    states: list

    @property
    def share_won(self):
        return self.figures["value"] / self.figures["hindsight_value"]


def searches_of(window, count, price, money, fixed_price):
    """A click is bid 1 and comes about one time in five. Rivals score up to 0.25 × `price`."""
    random = np.random.default_rng(window)
    rivals = np.full(count, 0.1) if fixed_price else random.uniform(0, 0.25, count)

    def paired(ours, theirs, dtype=float):
        return np.column_stack(np.broadcast_arrays(ours, theirs, rivals)[:2]).ravel().astype(dtype)

    return Searches(
        ts=np.zeros(count, np.int64),
        key=random.integers(0, 2**62, count),
        slots=np.ones(count, np.int32),
        reserve=np.full(count, np.nan),
        offsets=np.arange(0, 2 * count + 1, 2, dtype=np.int32),
        campaign=paired(0, RIVAL, np.int32),
        bid=paired(1, rivals * price) * money,
        pctr=paired(0.2 if fixed_price else random.uniform(0.1, 0.3, count), 1),
        pcvr=paired(0.1, np.nan),
        shown_at=paired(0, 0, np.int8),
        clicked=paired(0, 0, np.int8),
    )


def day_of(
    budget, *, traffic=200, price=1, money=1, fixed_price=False, at_noon=None, terms=(), **settings
):
    """The plan's curve is flat, whatever the traffic. Unpaced, 200 a window spend about 2,400."""

    def engine_with(**changes):
        row = {"campaign": "a", "budget": budget * money, **dict(terms), **changes}
        defaults = {"pacer": "auto", "hindsight": settings.get("mode") != "steering"}
        return engine_of([row], window_seconds=86_400 // T, **defaults | settings)

    engine = engine_with()
    aggregator, state, day = Aggregator(engine), engine.start(), Day({}, np.zeros(T), [], [])
    for window, count, level in zip(range(T), *np.broadcast_arrays(traffic, price, NOON)[:2]):  # noqa: B905
        if at_noon and window == T // 2:
            changed = engine_with(**at_noon)
            state, engine = carry_over(state, engine, changed), changed
            aggregator.follow(engine)
        day.rules.append(engine.rules(state))
        tally = engine.auction.run(
            searches_of(window, count, level, money, fixed_price), day.rules[-1]
        )
        day.spend[window] = tally.wins.counts[:, SPEND].sum() / 1e6 / money
        state, closed = engine.close_window(state, tally)
        day.states.append(state.memory[engine.groups[0].name])
        aggregator.add(closed)
    day.figures = aggregator.summary()["campaigns"]["a"]
    return day


def assert_paced(day, budget):
    assert 0.97 * budget < day.spend.sum() < 1.005 * budget
    assert day.spend[-6:].sum() > 0  # It lasted into the final hour.


@pytest.mark.slow
@pytest.mark.parametrize("budget", [75, 300, 1500])
def test_it_wins_nearly_the_hindsight_optimum(budget):
    day = day_of(budget, clicks="expected")
    assert day.share_won > 0.98
    assert_paced(day, budget)


@BOTH_MODES
def test_a_cold_start_does_not_burn_a_tight_budget(mode):
    day = day_of(20, traffic=2000, mode=mode, clicks="expected")
    assert day.spend[: T // 4].sum() < 0.6 * 20
    assert_paced(day, 20)


def test_a_budget_that_does_not_bind_leaves_bids_alone():
    day = day_of(10_000)
    assert all(rules.multiplier == 1 and rules.throttle == 1 for rules in day.rules[1:])
    assert day.states[-1]["budget_dual"] == 0


@pytest.mark.slow
@BOTH_MODES
@pytest.mark.parametrize(
    "fault",
    [
        {"traffic": np.where(abs(np.arange(T) - 80) < 3, 2000, 200)},
        {"price": np.where(NOON, 2, 1)},
        {"price": np.where(NOON, 0.3, 1)},
        {"traffic": np.linspace(20, 400, T).astype(int)},
        {"traffic": np.linspace(400, 60, T).astype(int)},
    ],
    ids=["spike", "dearer", "cheaper", "late traffic", "early traffic"],
)
def test_it_spends_the_budget_and_lasts_the_day_through(fault, mode):
    assert_paced(day_of(400, mode=mode, **fault), 400)


@pytest.mark.slow
@BOTH_MODES
@pytest.mark.parametrize("budget", [300, 400, 500, 700])
def test_it_copes_with_a_market_where_a_bid_wins_all_or_nothing(mode, budget):
    spend = day_of(budget, mode=mode, fixed_price=True).spend / budget
    assert 0.97 < spend.sum() < 1.005
    assert 0.2 < spend[NOON].sum() < 0.8


@pytest.mark.slow
@BOTH_MODES
@pytest.mark.parametrize("budget", [260, 1000])
def test_after_a_change_of_budget_it_paces_what_is_left(budget, mode):
    day = day_of(400, at_noon={"budget": budget}, mode=mode, clicks="expected")
    assert_paced(day, budget)
    first, second = day.spend[NOON].reshape(2, -1).sum(1)
    assert first == pytest.approx(second, rel=0.2)


@pytest.mark.slow
def test_a_budget_of_a_few_clicks_is_seldom_passed_or_left():
    days = [day_of(2, traffic=20, seed=seed, hindsight=False).figures for seed in range(10)]
    assert sum(day["spend"] for day in days) > 0.85 * 20
    assert sum(day["overdelivery"] for day in days) < 0.01 * 20


LIMITS = [
    {"roi_form": "utility", "roi_target": 0.3},
    {"roi_form": "clicks", "roi_target": 0.25},
    {"roi_form": "impressions", "roi_target": 0.05},
    {"target_cpa": 3},
]


@pytest.mark.slow
@pytest.mark.parametrize("terms", LIMITS, ids=str)
def test_a_limit_is_met_and_used_up(terms):
    day = day_of(10_000, terms=terms)
    assert day.figures["roi_violation"] < 0.005
    assert day.share_won > 0.98
    assert (day.states[-1]["budget_dual"], day.states[-1]["roi_dual"] > 0) == (0, True)


@pytest.mark.slow
@pytest.mark.parametrize("terms", LIMITS, ids=str)
def test_a_limit_is_met_from_the_wins_alone(terms):
    steered, shadowed = (day_of(10_000, terms=terms, mode=mode) for mode in ("steering", "shadow"))
    assert steered.figures["roi_violation"] < 0.01
    assert steered.figures["value"] > 0.93 * shadowed.figures["value"]


@pytest.mark.slow
def test_a_limit_added_at_noon_holds_from_then():
    day = day_of(10_000, at_noon=LIMITS[1], clicks="expected", hindsight=False)
    assert day.states[-1]["roi_saved"] == pytest.approx(0, abs=0.01 * day.spend[NOON].sum())
    assert day.spend[NOON].sum() == pytest.approx(day_of(1e4, terms=LIMITS[1]).spend.sum() / 2, 0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("budget", "terms", "conflict"),
    [
        (400, {}, None),
        (10_000, {}, "min_spend"),
        (2_000, LIMITS[1], "min_spend and roi_target"),
        (2_000, LIMITS[3], "min_spend and target_cpa"),
    ],
)
def test_a_minimum_spend_is_met_or_the_conflict_is_named(budget, terms, conflict):
    figures = day_of(budget, terms=terms | {"min_spend": 0.99}).figures
    assert figures["conflict"] == conflict
    assert (figures["min_spend_shortfall"] > 0) == (conflict is not None)
    assert not figures["roi_violation"] or figures["roi_violation"] < 0.005


@pytest.mark.slow
@pytest.mark.parametrize("money", [100, 0.01])
def test_the_currency_does_not_matter(money):
    clicks = day_of(400).figures["clicks"]
    assert day_of(400, money=money).figures["clicks"] == pytest.approx(clicks, rel=0.002)


def test_rules_do_not_depend_on_what_comes_later():
    calm, stormy = day_of(400), day_of(400, price=np.where(NOON, 0.3, 1))
    same = [a.multiplier == b.multiplier for a, b in zip(calm.rules, stormy.rules, strict=True)]
    assert np.argmin(same) == T // 2 + 1


def test_savings_do_not_carry_into_the_next_day():
    engine = engine_of([{"campaign": "a", "budget": 1e4, **LIMITS[1]}], pacer="auto")
    memory = day_of(1e4, terms=LIMITS[1]).states[-1]
    lean, rich = (
        engine.rules(replace(engine.start(), memory={"auto": memory | {"roi_saved": saved}}))
        for saved in np.array([[-500.0], [500.0]])
    )
    assert lean.multiplier == rich.multiplier == pytest.approx(0.48, abs=0.03)


def test_curves_are_folded_and_solved_as_on_paper():
    half = int(np.searchsorted(KNOTS, 0.5))
    steps = np.array([0, 0]), np.array([half, half + 2]), np.array([4.0, 6]), np.array([0.0, 8])
    spend = knots.fold(np.full((1, len(KNOTS)), 2, np.float32), np.array([0.5]), *steps)
    assert spend[0, half - 1 : half + 4].tolist() == [
        1,
        5,
        5,
        1 + 10 + 8 * 0.75,
        1 + 10 + 8 * 0.875,
    ]
    highest = knots.position_of(np.ones(1))
    position = knots.affordable(spend, np.array([8.0]), highest)
    assert knots.multiplier_at(position) == 0.625 + 0.125 * (8 - 5) / (17 - 5)
    assert knots.affordable(spend, np.array([100.0]), highest) == highest


def test_positions_and_multipliers_convert_as_straight_lines_between_knots():
    edges, wholes = knots.EDGES, np.arange(len(knots.EDGES), dtype=float)
    anywhere = np.random.default_rng(0).uniform(0, len(KNOTS), 1000)
    positions = np.concatenate([wholes, np.nextafter(wholes, 0), anywhere])
    assert (knots.multiplier_at(positions) == np.interp(positions, wholes, edges)).all()
    k = np.concatenate([edges, np.nextafter(edges, 0), anywhere / 2, [1e-20, 1e9]])
    assert (knots.position_of(k) == np.interp(k, edges, wholes)).all()
