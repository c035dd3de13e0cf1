"""The test bed's three throttles, worked out on paper."""

import math
from dataclasses import replace

import numpy as np
import pytest

from pacer.engine.engine import Engine
from pacer.errors import InputError
from tests.cases import engine_of, tally_of


def throttles(engine, spends):
    """θ as the day opens, and after each window."""
    state = engine.start()
    seen = [engine.rules(state).throttle[0]]
    for spend in spends:
        state, _ = engine.close_window(state, tally_of({"spend": spend}))
        seen.append(engine.rules(state).throttle[0])
    return pytest.approx(seen)


def one_campaign(pacer, budget=100, **settings):
    return engine_of([{"campaign": "a", "budget": budget}], pacer=pacer, **settings)


def test_budget_follows_the_share_left():
    def psi(x):
        return (1 - math.exp(-x)) / (1 - math.exp(-1))

    assert throttles(one_campaign("budget"), [50, 40, 10]) == [1, psi(0.5), psi(0.1), 0]


def test_budget_time_slows_an_overspender_until_the_day_catches_up():
    engine = one_campaign("budget-time", window_seconds=8_640)  # Ten windows.
    assert throttles(engine, [35, 0, 0, 0, 20]) == [1, 0.8, 0.64, 0.512, 1, 0.8]


def test_budget_time_drops_to_its_floor():
    # 0.8²⁰ is 0.0115, and 0.8²¹ is 0.0092.
    expected = [0.8**n for n in range(21)] + [0.001, 0.001]
    assert throttles(one_campaign("budget-time"), [90] + [0] * 21) == expected


def test_budget_time_starts_each_day_unthrottled():
    engine = one_campaign("budget-time", window_seconds=43_200, days=2)
    assert throttles(engine, [90, 0]) == [1, 0.8, 1]


def test_click_op_divides_the_budget_left_by_the_cost_of_the_clicks_to_come():
    engine = one_campaign("click-op", window_seconds=10_800)  # Two windows to a part.
    forecast = {
        "key": engine.campaigns.key,
        "highest_bid": np.array([2.0]),
        "clicks_to_come": np.array([[200, 100, 20, 0]], np.float32),
    }
    plan = replace(engine.plan, forecast=forecast)
    engine = Engine(engine.settings, engine.campaigns, plan, engine.pacers)
    expected = [100 / 400, 90 / 300, 80 / 200, 60 / 120, 1, 10 / 20, 1]
    assert throttles(engine, [10, 10, 20, 10, 40, 0]) == expected


def test_click_op_without_a_forecast_names_the_campaign_and_the_cure():
    engine = one_campaign("click-op")  # An auction worker builds such an engine, and may.
    with pytest.raises(InputError, match=r"campaign 'a' has the pacer click-op.*--history"):
        engine.rules(engine.start())
