"""Runs in a currency with small units, targets with no effect, and a budget's useless rest."""

import random

import pytest

import adpace
from adpace.config import configure
from adpace.inputs import chosen_step_units
from pacer.errors import InputError
from pacer.model.campaigns import Campaign

pytestmark = pytest.mark.slow
HOURLY = {"window_seconds": 3600, "clicks": "expected"}


def market(rate):
    rng = random.Random(4)
    log = [
        {
            "search_id": n,
            "ts": 1_777_852_800 + 600 * n,
            "campaign": name,
            "bid": bid * rate,
            "pctr": 0.5,
        }
        for n in range(144)
        for name, bid in (("oak", 1), (None, rng.randint(10, 90) / 100))
    ]
    return log, [{"campaign": "oak", "budget": 12 * rate}]


@pytest.mark.parametrize("pacer", ["adaptive", "pid"])
def test_a_run_in_won_buys_what_it_does_in_dollars(tmp_path, caplog, pacer):
    dollars = adpace.simulate(*market(1), pacer=pacer, **HOURLY)
    assert "step_unit" not in caplog.text
    won = adpace.simulate(*market(1300), pacer=pacer, out=tmp_path, **HOURLY)
    assert f"{pacer}.step_unit is 13." in caplog.text
    assert won["clicks"] == pytest.approx(dollars["clicks"], rel=0.01)
    assert (
        adpace.simulate(*market(1300), config=tmp_path / "settings.toml")["digest"] == won["digest"]
    )
    given = adpace.simulate(*market(1300), pacer=pacer, **{pacer: {"step_unit": 0.01}}, **HOURLY)
    stored = adpace.simulate(*market(1300), pacer=pacer, input={"revision": 1}, **HOURLY)
    assert stored["digest"] == given["digest"] != won["digest"]


def test_a_live_run_takes_its_step_from_the_sheet():
    def chosen(budget, **settings):
        return chosen_step_units(configure(settings), [Campaign(campaign="a", budget=budget)], None)

    assert chosen(900) == chosen(1e12) == {}
    assert chosen(60_000, pid={"step_unit": 1}) == {"adaptive.step_unit": 20}


def test_a_target_with_no_effect_is_warned_of(caplog):
    log, sheet = market(1)
    adpace.simulate(log, sheet, roi_target=2, min_spend=0.5, pacer="pid", **HOURLY)
    assert "roi_target has no effect without a roi_form, as in campaign 'oak'" in caplog.text
    assert "min_spend has no effect under the pacer pid" in caplog.text
    with pytest.raises(InputError, match=r"--set input\.ignore=target_cpa"):
        adpace.simulate(log, [sheet[0] | {"Target CPA": 5}], **HOURLY)


@pytest.mark.parametrize(("budget", "days"), [(2.5, 1), (3, 1), (4, 0), (3.9, 1)])
def test_a_campaign_has_run_out_when_its_rest_cannot_buy_a_click(budget, days):
    log = [
        {"id": n, "ts": 1_777_852_800 + 3600 * n, "campaign": "oak", "bid": 1, "pctr": 1}
        for n in range(3)
    ]
    sheet = [{"campaign": "oak", "budget": budget}]
    run = adpace.simulate(
        log, sheet, pacer="none", pricing="first", budget_check="auction", **HOURLY
    )
    assert run["campaigns"]["oak"]["days_ran_out"] == days
