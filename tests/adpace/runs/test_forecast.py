"""The two-run forecast, on a day with one search an hour."""

import pytest

from adpace.config import configure
from adpace.runs.planning import make_plan, schedule_of
from adpace.runs.simulate import run
from pacer.model.campaigns import Campaign
from producers.log.batch import Chunk
from producers.log.log import Log
from tests.cases import DAY, MIDNIGHT, MINUTE, batch_of

ADS = [{"campaign": "rich", "bid": 2, "pctr": 0.5}, {"campaign": "poor", "bid": 1, "pctr": 0.5}]
# Each hour costs `rich` 0.5 while it wins, so with no pacing it leaves after six.
ROWS = [Campaign(campaign="rich", budget=3), Campaign(campaign="poor", budget=100)]
CONFIG = configure({"pacer": "click-op", "clicks": "expected"})


def log_of(days=1, start=MIDNIGHT):
    hours = range(24 * days)
    return Log(
        [Chunk(batch_of([{"ts": start + h * 60 * MINUTE, "candidates": ADS} for h in hours]))]
    )


def forecast_of(rows, log, config=CONFIG):
    return make_plan(config, rows, schedule_of(log, config)).forecast


@pytest.mark.slow
@pytest.mark.parametrize("days", [1, 2])
def test_each_hour_takes_the_run_with_more_clicks(days):
    forecast = forecast_of(ROWS, log_of(days))
    rich, poor = forecast["clicks_to_come"].tolist()
    assert rich == [0.5 * (24 - hour) for hour in range(24)]
    assert poor == [0.5 * min(18, 24 - hour) for hour in range(24)]
    assert forecast["highest_bid"].tolist() == [2, 1]


def test_a_long_window_is_spread_over_its_hours():
    config = CONFIG.changed({"window_seconds": 4 * 3600})
    assert forecast_of(ROWS, log_of(), config)["clicks_to_come"][0, :3].tolist() == [12, 11.5, 11]


@pytest.mark.slow
def test_a_campaign_billed_per_impression_counts_impressions():
    rows = [Campaign(campaign="rich", budget=3, billing="impression")]
    assert forecast_of(rows, log_of())["clicks_to_come"][0, 0] == 24


@pytest.mark.slow
def test_only_campaigns_that_need_one_get_a_forecast():
    rows = [ROWS[0].model_copy(update={"pacer": "none"}), ROWS[1]]
    assert forecast_of(rows, log_of())["highest_bid"].tolist() == [1]
    assert forecast_of(ROWS, log_of(), CONFIG.changed({"pacer": "adaptive"})) == {}
    assert forecast_of(None, log_of()) == {}


@pytest.mark.slow
def test_a_history_from_before_a_campaigns_start_serves_a_live_run():
    rows = [row.model_copy(update={"start": MIDNIGHT}) for row in ROWS]
    plan = make_plan(CONFIG, rows, None, log_of(start=MIDNIGHT - DAY))
    assert plan.forecast["clicks_to_come"][:, 0].tolist() == [12, 9]


@pytest.mark.slow
def test_click_op_bids_by_the_forecast():
    first = []
    run(CONFIG, log_of(), ROWS, observers=[lambda _, closed, rules: first.append(closed.trace)])
    assert first[0]["throttle"].tolist() == [3 / (2 * 12), 1]
