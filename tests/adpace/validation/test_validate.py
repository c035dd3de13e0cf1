import json
import shlex

import numpy as np
import pytest
from click.testing import CliRunner

from adpace.cli import main
from tests.adpace.validation.reports import causes, settles, validated
from tests.shown_logs import logged_by_campaign, served, sheet_for, shown_ads


@pytest.mark.slow
@pytest.mark.parametrize("digits", [2, 6])
@pytest.mark.parametrize("cut", [shown_ads, lambda log: log], ids=["shown", "whole"])
@pytest.mark.parametrize("bidders", [3, 6])
def test_a_log_that_follows_the_settings_has_no_cause(cut, digits, bidders):
    log = cut(served(digits=digits, bidders=bidders))
    report, logged = validated(log), logged_by_campaign(log)
    assert (report["matches"], report["causes"], report["settings"]) == (True, [], {})
    assert report["verdict"].endswith("impressions, clicks and spend within 1%.")
    for name in logged:
        assert report["total"][name]["logged"] == pytest.approx(logged[name].sum())
        assert report["campaigns"]["c3"][name]["logged"] == pytest.approx(logged[name]["c3"])
        for side in ("logged", "replayed"):
            by_hour = sum(hour[name][side] for hour in report["by_hour"].values())
            assert by_hour == pytest.approx(report["total"][name][side])


def test_hours_are_those_of_the_local_clock():
    log = shown_ads(served(480))
    log = log[log.ts.dt.hour == 3]
    assert list(validated(log, timezone="Asia/Tokyo")["by_hour"]) == ["12:00"]


@pytest.mark.slow
@pytest.mark.parametrize(("reserve", "digits"), [(0.04, 6), (0.05, 2), (0.085, 2), (0.085, 6)])
def test_a_planted_reserve_is_found(reserve, digits):
    log = shown_ads(served(reserve=reserve, digits=digits))
    report = validated(log)
    assert causes(report) == ["reserve"]
    assert report["settings"]["reserve"] == pytest.approx(reserve, rel=0.01)
    assert settles(report, log)


def test_a_reserve_is_found_with_no_prices_from_the_slots_that_it_left_empty():
    log = served(reserve=0.085)
    sheet, log = sheet_for(log), log.drop(columns="price")
    report = validated(log, sheet)
    assert report["total"]["impressions"]["gap"] > 10
    assert report["total"]["spend"]["logged"] is None
    assert report["settings"] == {"reserve": pytest.approx(0.085, rel=0.01)}
    assert abs(report["with_settings"]["impressions"]["gap"]) < 1
    assert settles(report, log, sheet)


def test_a_reserve_that_the_log_lacks_or_has_as_a_column_is_not_suggested():
    assert validated(shown_ads(served()), reserve=0.08)["settings"] == {"reserve": 0}
    assert validated(shown_ads(served(reserve=0.08)).assign(reserve=0.08))["matches"]


def test_a_planted_minimum_cpc_is_not_taken_for_a_reserve():
    log = shown_ads(served(min_cpc=0.55))
    report = validated(log)
    assert report["settings"] == {"min_cpc": 0.55}
    assert settles(report, log)


@pytest.mark.slow
def test_planted_slot_factors_are_found():
    log = shown_ads(served(12_000, factors=(1, 0.6, 0.3)))
    report = validated(log)
    assert causes(report) == ["slot_factors"]
    assert report["settings"]["slot_factors"] == pytest.approx([1, 0.6, 0.3], abs=0.06)
    assert "slot factors" in report["verdict"]
    assert settles(report, log)


def test_click_rates_that_are_far_too_low_are_named():
    assert causes(validated(shown_ads(served(factors=(2, 2, 2))))) == ["pctr"]


@pytest.mark.slow
@pytest.mark.parametrize("cut", [shown_ads, lambda log: log], ids=["shown", "whole"])
def test_planted_first_price_billing_is_found(cut):
    log = cut(served(first_price=True))
    report = validated(log)
    assert report["total"]["spend"]["gap"] < -5
    assert report["settings"] == {"pricing": "first"}
    assert report["with_settings"]["spend"]["gap"] == pytest.approx(0, abs=0.01)
    assert validated(cut(served()), pricing="first")["settings"] == {"pricing": "second"}


@pytest.mark.slow
@pytest.mark.parametrize(("unit", "times"), [("cents", 100), ("micros", 10**6)])
def test_planted_money_in_cents_is_found_with_a_reserve_in_whole_units(unit, times):
    log = shown_ads(served(reserve=0.06))
    sheet, log = sheet_for(log), log.assign(bid=log.bid * times, price=log.price * times)
    report = validated(log, sheet)
    assert report["total"]["clicks"]["gap"] < -50
    assert report["settings"] == {"input.money_unit": unit, "reserve": pytest.approx(0.06)}
    assert report["with_settings"]["spend"]["gap"] == pytest.approx(0, abs=0.01)
    assert settles(report, log, sheet)


def test_a_sheet_in_cents_is_found_but_loose_budgets_are_not_taken_for_one():
    log = shown_ads(served())
    assert validated(log, sheet_for(log, 100))["settings"] == {"input.sheet_money_unit": "cents"}
    assert validated(log, sheet_for(log).assign(budget=10**5))["matches"]


def test_a_misread_column_is_named_and_no_setting_is_fitted_to_it():
    log = shown_ads(served(600))
    for cause, column in [
        ("prices", {"price": log.price * 100}),
        ("prices", {"price": log.price * log.pctr}),
        ("slot_numbers", {"shown_at": log.shown_at - 1}),
    ]:
        report = validated(log.assign(**column), sheet_for(log))
        assert (causes(report), report["settings"]) == ([cause], {})


def test_missing_losers_are_found():
    log = shown_ads(served())
    sheet = sheet_for(log)
    report = validated(log, **{"input.shown_only": False})
    assert report["total"]["spend"]["gap"] < -15
    assert report["settings"] == {"input.shown_only": True}
    assert report["with_settings"]["spend"]["gap"] == pytest.approx(0, abs=0.01)
    assert causes(validated(log.drop(columns="price"), sheet)) == ["missing_losers"]


def test_a_whole_log_with_more_slots_than_the_setting_is_found():
    report = validated(served().drop(columns="slots"))
    assert report["settings"] == {"slots": 3}
    assert report["with_settings"]["impressions"]["gap"] == 0


def test_a_sheet_or_a_ranking_that_does_not_fit_the_log_is_named():
    log = shown_ads(served())
    sheet = sheet_for(log)
    sheet.loc[sheet.campaign == "c3", "budget"] /= 4
    sheet["paused"] = sheet.campaign == "c5"
    budgets, status = validated(log, sheet)["causes"]
    assert ("'c3'" in budgets["message"], "'c5'" in status["message"]) == (True, True)
    boosted = log.assign(bid=log.bid * np.where(log.shown_at == 2, 1.5, 1))
    assert causes(validated(boosted, sheet_for(log, 3))) == ["ranking"]


def test_a_gap_with_no_cause_says_so():
    log = served()
    report = validated(log.assign(price=log.price * 0.9))
    assert (report["matches"], causes(report)) == (False, ["unexplained"])
    assert "spend +11.1%" in report["verdict"]


def test_the_verdict_says_what_the_log_lacks():
    log = served(600)
    sheet, shown = sheet_for(log), shown_ads(log)
    report = validated(log.drop(columns=["shown_at", "price", "clicked"]), sheet)
    assert (report["matches"], "cannot be checked" in report["verdict"]) == (None, True)
    assert "no queries" in validated(shown.drop(columns="query"))["verdict"]
    assert (
        "100% of its searches have a rare"
        in validated(shown.assign(query=shown.search_id))["verdict"]
    )
    assert causes(validated(shown.drop(columns="clicked"), sheet)) == ["no_clicks"]


@pytest.mark.slow
def test_the_flags_that_the_command_prints_can_be_pasted(tmp_path):
    log = shown_ads(served(factors=(1, 0.5, 0.25), first_price=True))
    log.to_csv(tmp_path / "log.csv", index=False)
    sheet_for(log).to_csv(tmp_path / "sheet.csv", index=False)
    command = ["validate", str(tmp_path / "log.csv"), "--campaigns", str(tmp_path / "sheet.csv")]
    done = CliRunner().invoke(main, command)
    assert done.exit_code == 0, done.output
    for title in ("By hour", "By campaign", "In all", "Gap once fitted", "first price"):
        assert title in done.stdout
    flags = shlex.split(done.stdout.splitlines()[-1])
    assert json.loads(CliRunner().invoke(main, [*command, *flags, "--json"]).stdout)["matches"]
