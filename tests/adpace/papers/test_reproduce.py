import json

import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner

import adpace
from adpace.cli import main
from adpace.config import configure
from adpace.inputs import load_log
from adpace.papers import published
from adpace.papers.bed.logged import OUTCOMES, logged_outcome
from adpace.papers.findings import PaperTable, Row, directions
from adpace.papers.guide import growth
from adpace.papers.guide import tables as guide
from adpace.papers.roi import claims as roi_claims
from adpace.papers.roi import tables as roi
from adpace.runs.planning import schedule_of
from pacer.model.campaigns import Campaign, Campaigns
from producers.market import Market
from producers.writers import write_campaigns, write_log
from tests.watching import chromium

HOURLY = {"window_seconds": 3600}
SMALL = ("--searches", 3_000, "--campaigns", 12)
ONE_MARKET = ("--campaigns", 12, "--market", "default")


def command(*flags):
    return CliRunner().invoke(main, ["reproduce", *map(str, flags), "--set", "window_seconds=3600"])


def findings(*flags):
    done = command(*flags, "--json")
    assert done.exit_code == 0, (done.stderr, done.exception)
    return json.loads(done.stdout)


def row(found, table, label):
    return next(each for each in found["tables"][table]["rows"] if each["label"] == label)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, market = tmp_path_factory.mktemp("market"), Market(3_000, 12)
    write_log(market.batches(), folder / "searches.parquet")
    write_campaigns(market.campaigns(), folder / "campaigns.csv")
    return folder / "searches.parquet", folder / "campaigns.csv"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return tmp_path_factory.mktemp("findings")


@pytest.fixture(scope="module")
def bed(out):
    return findings("test-bed", *SMALL, "--seeds", 2, "--out", out)


@pytest.fixture(scope="module")
def field_guide(out):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(guide, "STEPS", (0.03, 0.3))
        patch.setattr(growth, "HORIZONS", (100, 300, 1_000))
        patch.setattr(growth, "APPENDIX_ROUNDS", 400)
        return findings("field-guide", "--searches", 20_000, *ONE_MARKET, "--out", out)


@pytest.fixture(scope="module")
def with_roi(out):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(roi, "GAINS", roi.GAINS[2::5])
        return findings("roi", "--searches", 3_000, *ONE_MARKET, "--out", out)


def change(files, metric, baseline=HOURLY, **settings):
    before = adpace.simulate(*files, pacer="none", **baseline)[metric]
    return pytest.approx(
        100 * (adpace.simulate(*files, **baseline, **settings)[metric] / before - 1)
    )


@pytest.mark.slow
def test_each_roi_table_holds_the_runs_that_its_rows_name(files, with_roi):
    assert [len(table["rows"]) for table in with_roi["tables"].values()] == [16, 25, 16, 9, 12]
    assert row(with_roi, "table_1", "no ROI limit")["theirs"]["clicks"] == 5.45
    clicks = {"pacer": "adaptive", "roi_form": "clicks", "roi_target": 0.1}
    utility = {"pacer": "adaptive", "roi_form": "utility", "roi_target": 10}
    floored = clicks | {"min_spend": "baseline"}
    pid = {"shape": "linear", **with_roi["pid_gains"]["linear"]}
    steps = {"budget_step": 0.5, "roi_step": 5}
    for table, label, settings in [
        ("table_1", "clicks w=10", clicks),
        (
            "table_2",
            "ε=0.5 ε″=5",
            utility | {"adaptive": steps, "baseline": {"window_seconds": 720}},
        ),
        ("table_3", "clicks w=10", floored),
        (
            "table_4",
            "clicks uniform",
            floored | {"curve": "uniform", "adaptive": {"min_spend_step": 0.1, "roi_step": 0.1}},
        ),
        ("table_5", "clicks linear", clicks | {"pacer": "pid", "pid": pid}),
    ]:
        assert row(with_roi, table, label)["ours"]["spend"] == change(files, "spend", **settings)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_roi_claims_hold_on_the_papers_own_figures_and_fail_on_their_opposites(sign):
    tables = {
        f"table_{number}": PaperTable(
            "",
            published.ROI_METRICS,
            [
                Row(roi_claims.label(key), [sign * figure for figure in theirs], theirs)
                for key, theirs in getattr(published, f"ROI_TABLE_{number}").items()
            ],
        )
        for number in range(1, 6)
    }
    assert {claim.agrees for claim in roi_claims.judge(tables)} == {sign > 0}


@pytest.mark.parametrize(("ours", "agrees"), [(3.0, True), (0.01, False), (None, None)])
def test_a_tie_or_a_missing_figure_is_no_agreement(ours, agrees):
    table = PaperTable("", ["clicks"], [Row("a", [ours], [5.0])])
    assert directions("", table, "a", ["clicks"]).agrees is agrees


@pytest.mark.slow
def test_the_reset_search_picks_the_most_clicks_on_one_budget(files, bed):
    tried = {
        each["label"]: each["ours"]["clicks"] for each in bed["tables"]["reset_search"]["rows"]
    }
    assert tried[f"minute {bed['best_reset_minute']}"] == max(tried.values())
    assert row(bed, "reset_search", "minute 750")["ours"]["spend"] == change(
        files, "spend", pacer="none", reset_minute=750, wrap_day=True
    )


def test_counterfactual_clicks_follow_the_log_better_than_naive_ones(bed):
    naive, new = (row(bed, "table_1_by_hour", name)["ours"] for name in ("naive", "counterfactual"))
    assert new["clicks"] < naive["clicks"] / 2


@pytest.mark.slow
def test_a_users_log_gives_what_the_same_market_gives(files, bed):
    own = findings("test-bed", files[0], "--campaigns", files[1], "--seeds", 2)
    assert own == bed | {"source": "your log", "market": None, "other_markets": []}


def test_every_claim_is_reported_on_the_tight_market_too(bed, with_roi, out):
    (tight,) = bed["other_markets"]
    assert (bed["market"], tight["market"], with_roi["other_markets"]) == ("default", "tight", [])
    assert [each["claim"] for each in tight["claims"]] == [each["claim"] for each in bed["claims"]]
    assert tight["tables"] != bed["tables"]
    assert json.loads((out / "test-bed-tight.json").read_text())["tables"] == tight["tables"]
    held = sum(each["agrees"] is True for each in tight["claims"])
    assert tight["claims"] != bed["claims"]  # Each is judged by its own market's figures.
    assert f"{held} of 16 on the tight market" in (out / "test-bed.html").read_text()


@pytest.mark.slow
def test_a_log_without_slots_skips_only_the_fidelity_check(files, tmp_path):
    log, campaigns = tmp_path / "log.parquet", tmp_path / "campaigns.csv"
    pq.write_table(pq.read_table(files[0]).drop_columns(["shown_at", "clicked"])[:2_000], log)
    campaigns.write_text("campaign,budget,pacer\nc01,5,pid\nc02,0,\n")
    done = command("test-bed", log, "--campaigns", campaigns, "--seeds", 1)
    assert "Table 2" in done.stdout
    assert "unknown" in done.stdout
    assert "Table 1." not in done.stdout
    assert "own pacer is ignored" in done.stderr


def test_logged_prices_come_from_the_next_bid_that_had_budget(tmp_path):
    def search(number, *candidates):
        keys = ("campaign", "bid", "shown_at", "clicked")
        listed = [dict(zip(keys, each, strict=False), pctr=0.1) for each in candidates]
        return json.dumps({"id": f"s{number}", "ts": 1_700_000_000 + number, "candidates": listed})

    lines = [
        search(1, ("a", 3, 1, True), ("b", 2, 2, True), ("c", 0.5)),  # a owes 2 and has 1.5.
        search(2, ("b", 4, 1, True), ("a", 3), ("c", 1)),
        search(3, ("b", 4, 1, False), ("other", 3, 2, True)),
    ]
    (tmp_path / "log.jsonl").write_text("\n".join(lines))
    config = configure(HOURLY)
    rows = [Campaign(campaign=name, budget=b) for name, b in (("a", 1.5), ("b", 9), ("c", 9))]
    schedule = schedule_of(load_log(tmp_path / "log.jsonl", config), config)
    logged = logged_outcome(config.settings, Campaigns.of(rows, config.settings), schedule)
    assert [logged[name].sum() for name in OUTCOMES] == pytest.approx([4, 3, 1.5 + 0.5 + 1])


@pytest.mark.slow
def test_the_field_guide_finds_sequential_pacing_the_worst(field_guide):
    for table in ("default_steps", "auctions"):
        joint, least, sequential = (
            row(field_guide, table, f"campaigns: ros-{name}")["ours"]["≤30%"]
            for name in ("joint", "min", "sequential")
        )
        assert sequential < min(joint, least)
    assert row(field_guide, "table_2", "value: ros-min")["theirs"]["≤10%"] == 0.82
    assert row(field_guide, "growth", "ROS binds: ros-sequential")["ours"]["ROS violation"] > 0.9
    assert row(field_guide, "growth", "budget binds: ros-joint")["ours"]["rounds short"] < 0.6


@pytest.mark.browser
@pytest.mark.usefixtures("bed", "with_roi", "field_guide")
def test_each_page_draws_all_its_charts_with_no_network(out):
    with chromium() as browser:
        for paper in ("roi", "test-bed", "field-guide"):
            figures = json.loads((out / f"{paper}.json").read_text())["figures"].values()
            page, faults, fetched = browser.new_page(offline=True), [], []
            page.on("pageerror", faults.append)
            page.on("request", fetched.append)
            page.goto((out / f"{paper}.html").as_uri())
            panels = sum(len(figure["panels"]) for figure in figures)
            page.wait_for_function(f"document.querySelectorAll('.scatterlayer').length == {panels}")
            assert page.locator(".scatterlayer .js-line").count() > panels >= 3
            assert (faults, len(fetched)) == ([], 1)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("roi log.csv", "give --campaigns FILE"),
        ("roi --campaigns sheet.csv", "needs its LOG"),
        ("roi log.csv --campaigns sheet.csv --searches 5", "cannot go with a log"),
        ("roi log.csv --campaigns sheet.csv --market tight", "cannot go with a log"),
        ("roi --market tihgt", "tight"),
        ("roi --searches 0", "searches is 0"),
    ],
)
def test_a_mistake_is_named(flags, message):
    done = command(*flags.split())
    assert done.exit_code == 2
    assert message in done.stderr
