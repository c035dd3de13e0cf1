import io
import json
import shlex

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import adpace
from adpace.cli import main
from adpace.validation import fitting
from adpace.validation.causes import Cause
from tests.adpace.validation.reports import causes, settles, validated
from tests.shown_logs import served, sheet_for, shown_ads

QUERIES = [f"q{number}" for number in range(5)]
CLICK_FLOORS = (0.7, 0.85, 0, 0.7, 0.95)
SCORE_FLOORS = (0.14, 0.17, 0, 0.14, 0.2)
CUTS = pytest.mark.parametrize("cut", [shown_ads, lambda log: log], ids=["shown", "whole"])


def planted(floors):
    return {query: floor for query, floor in zip(QUERIES, floors, strict=True) if floor}


def fitted_gap(report):
    return max(abs(figures["gap"] or 0) for figures in report["with_settings"].values())


@pytest.mark.slow
@CUTS
@pytest.mark.parametrize(("exponent", "digits"), [(0.7, 6), (0.45, 2), (1.25, 6)])
def test_the_exponent_is_found_from_prices(cut, exponent, digits):
    report = validated(cut(served(1_500, squashing=exponent, digits=digits)))
    assert report["settings"] == {"squashing": exponent}
    assert fitted_gap(report) < 0.2


def test_the_exponent_is_found_though_the_log_lacks_the_quality_that_ranked_it():
    report = validated(shown_ads(served(2_000, squashing=0.6, boost=(0.6, 1, 1.5))))
    assert causes(report)[0] == "squashing"
    assert "pctr^0.6:" in report["causes"][0]["message"]
    assert "`quality`" in report["causes"][causes(report).index("ranking")]["message"]


def test_a_quality_that_is_mapped_is_part_of_the_ranking():
    log = shown_ads(served(1_500, squashing=0.6, boost=(0.6, 1, 1.5))).dropna(subset="campaign")
    log["quality"] = np.array([0.6, 1, 1.5])[log.campaign.str[1:].astype(int) % 3]
    report = validated(log, **{"input.columns.quality": "quality"})
    assert (causes(report), report["settings"]) == (["squashing"], {"squashing": 0.6})


@pytest.mark.parametrize("slots", [1, 3])
def test_with_no_prices_the_exponent_is_found_from_the_order(slots):
    log = served(1_500, squashing=0.7, slots=slots)
    report = validated(log.drop(columns="price"), sheet_for(log))
    assert report["settings"] == {"squashing": pytest.approx(0.7, abs=0.011)}


def test_an_exponent_that_the_log_lacks_is_taken_back():
    log = served(1_500)
    assert validated(log, squashing=0.5)["settings"] == {"squashing": 1}
    assert validated(log, squashing=0.5, **{"input.auction.squashing": 1})["matches"]


@pytest.mark.slow
@CUTS
@pytest.mark.parametrize("digits", [2, 6])
@pytest.mark.parametrize(("kind", "floors"), [("min_cpc", CLICK_FLOORS), ("reserve", SCORE_FLOORS)])
def test_floors_are_found_by_query_under_squashing(cut, digits, kind, floors):
    report = validated(cut(served(2_500, squashing=0.7, digits=digits, **{kind: floors})))
    assert report["settings"] == {"squashing": 0.7, "input.floors": "floors.csv"}
    assert report["floors"] == {kind: pytest.approx(planted(floors), rel=0.005)}
    assert fitted_gap(report) < 0.5


def test_rare_queries_pool_their_evidence_of_a_floor():
    log = shown_ads(served(2_500, min_cpc=CLICK_FLOORS))
    number = log.search_id.str[1:].astype(int)
    found = validated(log.assign(query=log["query"] + " " + (number // 25).astype(str)))["floors"]
    assert len(found["min_cpc"]) > 350  # Of 400 that have one, with five searches each.
    assert all(
        floor == planted(CLICK_FLOORS)[query[:2]] for query, floor in found["min_cpc"].items()
    )


def test_a_runner_up_that_never_changes_is_not_taken_for_a_floor():
    pages = shown_ads(served(5)).drop(columns=["search_id", "ts"])
    start = pd.Timestamp("2026-03-02", tz="UTC")
    log = pd.concat(
        pages.assign(search_id=f"{n} " + pages["query"], ts=start + pd.Timedelta(minutes=n))
        for n in range(40)
    )
    assert validated(log)["floors"] == {}


@pytest.mark.parametrize("header", ["reserve", "floor"])
def test_a_floor_for_a_click_in_the_reserve_column_is_read_as_min_cpc(header):
    log = shown_ads(served(1_500, min_cpc=CLICK_FLOORS))
    log[header] = log["query"].map(dict(zip(QUERIES, CLICK_FLOORS, strict=True)))
    mapped = {"input.columns.reserve": header} if header == "floor" else {}
    report = validated(log, **mapped)
    assert report["total"]["impressions"]["gap"] < -50
    assert report["settings"] == {"input.columns.min_cpc": header}
    assert validated(log, **mapped | report["settings"])["matches"]


def test_a_table_of_floors_that_is_wrong_is_put_right(tmp_path):
    (tmp_path / "old.csv").write_text("query,min_cpc\nq0,0.7\nq1,0.5\nq2,0.9\nunseen,2\n")
    log = shown_ads(served(1_500, min_cpc=CLICK_FLOORS))
    report = validated(log, **{"input.floors": tmp_path / "old.csv"})
    assert report["floors"]["min_cpc"] == planted(CLICK_FLOORS) | {"q2": 0, "unseen": 2}
    assert fitted_gap(report) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize(("bias", "way"), [(0.7, "high"), (1.3, "low")])
def test_a_biased_pctr_is_taken_up_by_the_slot_factors(bias, way):
    log = shown_ads(served(9_000, factors=(bias, bias / 2), slots=2))
    report = validated(log)
    assert causes(report) == ["pctr"]
    assert report["matches"] == (
        way == "low"
    )  # Over both slots, that one's clicks are as predicted.
    assert f"too {way}" in report["causes"][0]["message"]
    assert report["settings"]["slot_factors"] == pytest.approx([bias, bias / 2], abs=0.08)
    assert settles(report, log)


def test_a_setting_that_widens_the_gap_is_not_proposed(monkeypatch):
    def mistaken(logged):
        return [Cause("reserve", "A guess.", {"reserve": 0.1})]

    monkeypatch.setattr(fitting, "_STAGES", (*fitting._STAGES, (mistaken,)))
    report = validated(served(600, first_price=True))
    assert causes(report) == ["first_price", "reserve"]
    assert report["settings"] == {"pricing": "first"}
    assert "widened the gap" in report["causes"][1]["message"]
    assert fitted_gap(report) < 0.01
    assert validated(served(600))["settings"] == {}


@pytest.mark.slow
def test_the_floors_that_the_command_writes_can_be_run_as_printed(tmp_path, monkeypatch):
    log = shown_ads(served(1_500, squashing=0.7, min_cpc=CLICK_FLOORS))
    log["query"] = log["query"].replace({"q0": '=shoes, "red"', "q1": "007"})
    monkeypatch.chdir(tmp_path)
    log.to_csv("log.csv", index=False)
    sheet_for(log).to_csv("sheet.csv", index=False)
    (tmp_path / "floors.csv").write_text("someone's own")
    command = ["validate", "log.csv", "--campaigns", "sheet.csv", "--set", "window_seconds=1800"]
    flags = shlex.split(CliRunner().invoke(main, command).stdout.splitlines()[-1])
    assert flags == ["--set", "squashing=0.7", "--set", "input.floors=floors-2.csv"]
    assert (tmp_path / "floors.csv").read_text() == "someone's own"
    assert pd.read_csv(io.StringIO((tmp_path / "floors-2.csv").read_text()))["query"][1][0] == "'"
    assert json.loads(CliRunner().invoke(main, [*command, *flags, "--json"]).stdout)["matches"]


def test_a_sweep_checks_the_settings_of_its_baseline():
    log = served(600, squashing=0.7)

    def verdict(*exponents):
        sweep = {"squashing": exponents}
        result = adpace.compare(
            log, sheet_for(log), ["none"], seeds=1, jobs=1, sweep=sweep, window_seconds=1800
        )
        return result.summary["validation"]

    assert verdict(0.7, 1).endswith("within 1%.")
    assert "squashing" in verdict(1, 0.7)
