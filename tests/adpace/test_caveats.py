"""What a log cannot answer is said before the answer."""

import json

import pytest
from click.testing import CliRunner

import adpace
from adpace.caveats import caveats
from adpace.cli import main
from adpace.config import configure
from adpace.inputs import load_campaigns, load_log
from tests.paced_logs import SHEET, SLOTS, export, pacing_table, retrieved

pytestmark = pytest.mark.slow
QUICK = {"window_seconds": 3600}
MAPPED = {"input.columns.throttle": "throttle"}


def command(*arguments):
    done = CliRunner().invoke(main, [*map(str, arguments)])
    assert done.exit_code == 0, done.output
    return done


def said(log, sheet=SHEET, **settings):
    config = configure(settings)
    return "\n".join(caveats(load_log(log, config), config, load_campaigns(sheet, config)))


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    """One market: with every candidate, and as two logs that were made under a throttle."""
    folder = tmp_path_factory.mktemp("days")
    flags = ["generate", "--market=tight", "--searches=16000", "--campaigns=30", "--seed=3"]
    command(*flags, "--out", folder / "unpaced")
    command(*flags, "--out", folder / "shown", "--logged-pacer=budget-time", "--shown-only")
    command(*flags, "--out", folder / "entered", "--logged-pacer=budget-time", "--format=csv")
    return folder


def files(folder):
    return next(folder.glob("searches.*")), folder / "campaigns.csv"


@pytest.mark.parametrize("form", ["shown", "entered"])
def test_a_generated_log_is_what_its_pacer_makes_of_the_unpaced_market(days, form):
    truth = adpace.simulate(*files(days / "unpaced"), pacer="budget-time")
    record = {"pacing": next((days / form).glob("pacing.*"))}
    repeated = adpace.simulate(*files(days / form), pacer="logged", input=record)
    for metric in ("impressions", "clicks", "spend"):
        assert repeated[metric] == pytest.approx(truth[metric], rel=0.002)


def test_a_paced_log_is_noticed_with_or_without_prices_and_an_unpaced_one_is_not(days):
    import pandas as pd

    log, sheet = files(days / "entered")
    for paced in (files(days / "shown")[0], log, pd.read_csv(log).drop(columns="price")):
        assert "made under a pacer" in said(paced, sheet) and "--pacing" in said(paced, sheet)
    assert said(log, sheet, **{"input.pacing": days / "entered/pacing.csv"}) == ""
    assert said(*files(days / "unpaced")) == ""


def test_with_no_record_compare_and_explain_warn_first_and_no_leader_is_named(days, tmp_path):
    result = adpace.compare(*files(days / "shown"), "auto", seeds=1, jobs=1, **QUICK)
    assert result["baseline"] == "none" and result["conclusion"].startswith("No leader is named")
    assert repr(result).startswith("Warning: the log seems to have been made under a pacer")
    log, sheet = files(days / "shown")
    run = command(
        "simulate", log, "--campaigns", sheet, "--out", tmp_path, "--set=window_seconds=3600"
    )
    assert "made under a pacer" in run.stderr
    assert command("explain", tmp_path, "c01").stdout.startswith("Warning: the log seems")
    told = json.loads(command("explain", tmp_path, "c01", "--json").stdout)
    assert "under a pacer" in told["warnings"][0] and "too low" in told["what_if"]["note"]


@pytest.mark.parametrize(
    ("pacers", "baseline"), [(["none"], "logged"), ([], "logged"), (["none", "logged"], "none")]
)
def test_with_a_record_logged_is_the_baseline_unless_one_is_named(pacers, baseline):
    log = export(retrieved("throttle", 300))
    result = adpace.compare(log, SHEET, pacers, seeds=1, jobs=1, slots=SLOTS, **QUICK, **MAPPED)
    assert result["baseline"] == baseline and len(result["arms"]) == 2


@pytest.mark.parametrize("pacer", ["throttle", "shade"])
def test_under_logged_another_budget_is_read_as_that_kind_of_pacer_would_spend_it(pacer, tmp_path):
    made = retrieved(pacer)
    own = made[made.campaign == "c0"]
    sheet = SHEET.assign(
        budget=SHEET.budget.where(SHEET.campaign != "c0", (own.price * own.clicked).sum())
    )
    reading = {"columns": {"throttle": "throttle", "multiplier": "multiplier"}}
    result = adpace.simulate(
        export(made), sheet, pacer="logged", slots=SLOTS, input=reading, out=tmp_path, **QUICK
    )
    told = result.explain("c0")
    half, as_run = (
        point["clicks"] for point in told["what_if"]["budgets"] if point["scale"] in (0.5, 1)
    )
    assert told["shares"]["pacing"] > 0.1
    # A throttle buys clicks at one price, and lower bids keep the cheap ones.
    assert half / as_run == pytest.approx(0.5) if pacer == "throttle" else half / as_run > 0.53
    assert command("report", tmp_path) and (tmp_path / "report.html").is_file()


def test_a_column_that_overrides_a_setting_is_named_and_can_be_passed_over():
    log = export(retrieved(searches=300), "entered", ()).assign(reserve=0.0)
    sweep = {"sweep": {"reserve": [0, 0.12]}, "seeds": 1, "jobs": 1, "slots": SLOTS, **QUICK}
    overridden = adpace.compare(log, SHEET, "none", **sweep)
    assert "reserve = 0.12 does nothing in every search" in overridden["warnings"][0]
    assert "input.ignore=reserve" in overridden["warnings"][0]
    binding = adpace.compare(log, SHEET, "none", input={"ignore": "reserve"}, **sweep)
    assert binding["warnings"] == [] and binding["arms"][1]["metrics"]["impressions"]["change"] < -5


def test_a_sheets_column_that_overrides_a_setting_is_named(caplog):
    log, sheet = export(retrieved(searches=20), "entered", ()), SHEET.assign(pacer="pid")
    adpace.simulate(log, sheet, **QUICK)
    assert "their own pacer" not in caplog.text
    adpace.simulate(log, sheet, pacer="none", **QUICK)
    assert "gives 12 of its 12 campaigns their own pacer" in caplog.text


def test_a_question_out_of_the_logs_reach_says_which_way_the_answer_errs():
    made = retrieved(searches=1_500, floor=0.9)
    log = export(made[made["query"] == "q2"], record=()).drop(columns="min_cpc")
    own = {"input.auction.min_cpc": 0.9}
    assert said(log, min_cpc=0.9, budget_scale=2, slots=SLOTS, **own) == ""
    assert "--set input.auction.min_cpc" in said(log, min_cpc=0.9)
    assert "a min_cpc of 0.9, and this run has 0.1" in (lower := said(log, min_cpc=0.1))
    assert "too low" in lower
    assert "budget_scale is 5, far above" in said(log, min_cpc=0.9, budget_scale=5)
    assert "never fills more than 2" in said(log, min_cpc=0.9, slots=3)
    assert said(export(made[made["query"] == "q2"], "entered", ()).drop(columns="min_cpc")) == ""


def test_an_exponent_that_the_prices_contradict_is_named():
    squashed, plain = (export(retrieved(searches=500, squashing=s), record=()) for s in (0.6, 1))
    assert said(squashed, squashing=0.6) == said(plain) == ""
    assert "squashing of 0.60" in said(squashed)
    assert "input.auction.squashing=1.00" in said(plain, squashing=0.6)
    assert said(plain, squashing=0.6, **{"input.auction.squashing": 1}) == ""


def test_a_table_that_does_not_fit_the_log_is_named(tmp_path):
    made = retrieved("throttle", 200)
    table, log = pacing_table(made), export(made, record=())

    def of(table, **settings):
        table.to_csv(tmp_path / "pacing.csv", index=False)
        return said(log, **{"input.pacing": tmp_path / "pacing.csv"}, **settings)

    assert of(table) == ""
    assert "holds back none" in (other := of(table.assign(campaign="x" + table.campaign)))
    assert "12 of the 12 campaigns" in other
    assert "counts as unpaced until then" in of(table[table.ts.dt.hour >= 12])
    assert "long before the log" in of(table.assign(ts=46_083 + table.index / 1000))
    assert "would react" in of(table, pacer="logged", budget_scale=2)
    assert "bids as `none` does" in said(log, pacer="logged")


def test_a_users_own_pacer_keeps_the_name_logged():
    class Mine(adpace.Pacer):
        name = "logged"

        def rules(self, state, outlook):
            return adpace.Rules(throttle=0.0)

    log = export(retrieved(searches=20), "entered", ())
    assert (
        adpace.simulate(log, SHEET.assign(pacer="logged"), pacer=Mine, **QUICK)["impressions"] == 0
    )
