import json
import os
import shutil

import pandas as pd
import polars as pl
import pytest
from click.testing import CliRunner
from playwright.sync_api import expect

import adpace
from adpace.cli import main
from adpace.config import configure
from adpace.page import Monitor
from adpace.page.data.table import Query
from adpace.page.document import to_json
from adpace.page.views import Views
from adpace.report.run import run_view
from adpace.results.run_folder import recording
from adpace.runs.simulate import run
from tests.watching import MARKUP, chart, chromium, fact, names, opened, overflows

CAMPAIGNS = pd.DataFrame({"campaign": [MARKUP, "south", "idle"], "budget": [6, 100, 5]})
HOURLY = {"window_seconds": 3600, "clicks": "expected"}


def searches(days=("02",)):
    """One an hour. At its full bid the first campaign wins half a click for 1."""
    return pd.DataFrame(
        {"search_id": f"{day}-{hour}", "ts": f"2026-03-{day}T{hour:02}:30:00Z", "pctr": 0.5}
        | {"campaign": campaign, "bid": bid}
        for day in days
        for hour in range(24)
        for campaign, bid in ((MARKUP, 3.0), ("south", 2.0), (None, 1.0))
    )


def report(folder, status=0):
    done = CliRunner().invoke(main, ["report", str(folder)])
    assert done.exit_code == status, done.output
    return done.stderr if status else (folder / "report.html").as_uri()


def plain(view):
    return json.loads(to_json(view))


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two days with a gap between them, and no pacing."""
    out = tmp_path_factory.mktemp("run")
    adpace.simulate(searches(("02", "04")), CAMPAIGNS, pacer="none", out=out, **HOURLY)
    return out


@pytest.mark.parametrize("trace_every", [1, 5])
def test_a_run_folder_draws_what_the_live_page_drew(trace_every, monkeypatch):
    monkeypatch.setattr("adpace.results.result._BATCH_ROWS", 7)
    config, monitor = configure(HOURLY | {"trace_every": trace_every}), Monitor()
    with recording(config, None) as record:
        aggregator = run(config, searches(), CAMPAIGNS, None, [record, monitor])
        stored, live = plain(run_view(record.finish(aggregator.summary()))), Views(monitor)
    assert stored["lines"] == plain(live.overview()["lines"])
    table = plain(live.campaigns(Query(pinned=(0, 1, 2)))["columns"])
    assert stored["columns"] == table
    own = plain(live.campaign(MARKUP))
    assert stored["charts"]["0"] == {key: own[key] for key in stored["charts"]["0"]}
    assert len(set(own["duals"]["budget_dual"])) > 1


@pytest.mark.browser
def test_a_runs_report_is_one_file_that_works_offline(browser, folder):
    with opened(browser, report(folder), offline=True) as page:
        expect(page.locator("#about")).to_contain_text("2 March 2026 to 4 March 2026 (UTC)")
        expect(fact(page, "#tiles", "Spend")).to_have_text("30.00")  # 2 × (6 × 1 + 18 × 0.5)
        expect(chart(page, "main", "Spend against target")).to_contain_text("Target222.00")
        expect(names(page)).to_have_text([MARKUP, "south", "idle"])
        page.get_by_role("button", name="Cost per click").click()
        page.get_by_role("button", name="Cost per click").click()
        expect(names(page)).to_have_text(["south", MARKUP, "idle"])
        page.get_by_role("button", name="Ran out early 1").click()
        expect(page.locator("#table td.gap")).to_have_text(["+4.50"])
        names(page).click()
        expect(page.locator("#campaign-name")).to_have_text(MARKUP)
        expect(fact(page, "dialog", "Ran out")).to_have_text("4 Mar 06:00")
        expect(chart(page, "dialog", "Spend against target")).to_contain_text("Spend12.00")
        page.keyboard.press("Escape")
        page.set_viewport_size({"width": 340, "height": 700})
        assert not overflows(page)


@pytest.mark.browser
def test_charts_follow_the_window_and_never_push_the_page_sideways(browser, folder):
    with opened(browser, report(folder)) as page:
        plot = chart(page, "main", "Spend against target").locator(".plot")
        for width in (340, 1200):
            page.set_viewport_size({"width": width, "height": 700})
            room = plot.evaluate("(plot) => plot.clientWidth")
            expect(plot.locator("svg").first).to_have_attribute("width", str(room))
            assert not overflows(page)

        # A chart is drawn again a frame after the window narrows. This makes that frame last.
        page.evaluate("() => { Plotly.react = () => {}; }")
        page.set_viewport_size({"width": 340, "height": 700})
        assert not overflows(page)


@pytest.mark.browser
def test_a_comparisons_report_sets_clicks_against_revenue(browser, tmp_path):
    curve = tmp_path / "<b><img src=x>.txt"
    curve.write_text("1\n2\n")
    sweep = {"curve": ["uniform", str(curve)]}
    result = adpace.compare(
        searches(), CAMPAIGNS, ["none", "adaptive"], seeds=2, sweep=sweep, out=tmp_path, **HOURLY
    )
    arms = result["arms"]
    assert "<img src=x>" in arms[-1]["name"]
    phone = {"viewport": {"width": 340, "height": 700}, "offline": True}
    with opened(browser, report(tmp_path), **phone) as page:
        trade_off = chart(page, "main", "Clicks against revenue")
        expect(trade_off.locator(".legend span")).to_have_text([arm["name"] for arm in arms])
        points = trade_off.locator(".plot").evaluate("(p) => p.data.map((t) => [...t.x, ...t.y])")
        changes = [[arm["metrics"][key]["change"] for key in ("spend", "clicks")] for arm in arms]
        assert points == changes and any(revenue for revenue, _ in changes)
        means = [f"{arm['metrics']['spend']['mean']:.2f}" for arm in arms]
        expect(chart(page, "main", "Spend").locator(".legend b")).to_have_text(means)
        expect(page.locator(".closing").last).to_have_text(result["conclusion"])
        assert page.locator("img").count() == 0 and not overflows(page)


def test_a_large_run_lists_every_campaign_and_charts_the_chief_ones(folder, monkeypatch):
    monkeypatch.setattr("adpace.report.run._CHARTED_CAMPAIGNS", 2)
    view = run_view(adpace.load(folder))
    assert (len(view["columns"]["campaign"]), sorted(view["charts"])) == (3, ["0", "1"])


def test_a_summary_that_states_an_roi_limit_has_it_drawn(folder):
    result = adpace.load(folder)
    result["campaigns"]["south"].update(roi_form="clicks", roi_target=0.9)
    roi = plain(run_view(result)["charts"]["1"]["roi"])
    assert (roi["form"], roi["limit"], roi["line"][-1]) == ("clicks", 0.9, 1)


def test_the_newer_of_a_run_and_a_comparison_is_shown(folder, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    adpace.compare(searches(), CAMPAIGNS, ["none", "budget"], seeds=1, out=tmp_path, **HOURLY)
    for older, compared in (("summary.json", True), ("comparison.json", False)):
        os.utime(tmp_path / older, (compared, compared))
        report(tmp_path)
        assert ('id="arms"' in (tmp_path / "report.html").read_text()) == compared


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("summary.json", None, "it has no summary.json or comparison.json"),
        ("summary.json", "{", "is damaged"),
        ("summary.json", '{"format_version": 1}', "is damaged"),
        ("summary.json", '{"format_version": 1, "campaigns": {}}', "a campaign that its summary"),
        ("summary.json", '{"format_version": 9}', "format version 9"),
        ("campaign_windows.parquet", "text", "campaign_windows.parquet"),
        ("windows.parquet", None, "windows.parquet"),
        ("comparison.json", "[]", "comparison.json is damaged"),
    ],
)
def test_a_damaged_folder_is_named_and_keeps_its_old_report(name, text, cause, folder, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    (tmp_path / "report.html").write_text("old")
    (tmp_path / name).unlink() if text is None else (tmp_path / name).write_text(text)
    assert cause in report(tmp_path, 2)
    assert (tmp_path / "report.html").read_text() == "old"


def test_a_missing_folder_is_named(tmp_path):
    assert "it is not a folder" in report(tmp_path / "missing", 2)


def test_a_notebook_shows_tables_in_which_names_stay_text(folder):
    html = adpace.load(folder)._repr_html_()
    assert html.count("<table") == 2 and ">30.00</td>" in html and ">2 of 2<" in html
    assert "<img" not in html and "&lt;img src=x" in html


@pytest.mark.parametrize("table", ["campaigns", "windows", "campaign_windows"])
def test_each_table_converts_to_a_data_frame(folder, table):
    result = adpace.load(folder)
    assert result.to_pandas(table)["spend"].sum() == result.to_polars(table)["spend"].sum() == 30


def test_a_column_has_one_type_whether_or_not_it_is_empty(folder):
    rich = adpace.simulate(searches(), CAMPAIGNS.assign(budget=1000), **HOURLY).to_polars()
    assert rich["ran_out"].null_count() == 3
    assert rich.schema == adpace.load(folder).to_polars().schema
    assert (rich["ran_out"].dtype, rich["roi_violation"].dtype) == (
        pl.Datetime("us", "UTC"),
        pl.Float64,
    )


def test_several_days_spend_stands_beside_the_budget_of_those_days(tmp_path):
    sheet = pd.DataFrame(
        {
            "campaign": [MARKUP, "south", "idle"],
            "budget": [6, 90, 5],
            "budget_type": ["daily", "total", "daily"],
            "end": [None, "2026-03-05T00:00:00Z", "2026-03-03T00:00:00Z"],
        }
    )
    result = adpace.simulate(searches(("02", "03", "04")), sheet, pacer="none", **HOURLY)
    columns = plain(run_view(result))["columns"]
    assert columns["budget"] == [18, 90, 5]
    assert columns["target"] == pytest.approx([18, 90, 5])
    assert columns["status"][:2] == ["ran_out_early", "low_volume"]


def test_a_report_does_not_take_the_hours_outside_a_schedule_for_pacing():
    sheet = CAMPAIGNS.assign(budget=1000, schedule="Mon-Sun 09:00-17:00")
    view = plain(run_view(adpace.simulate(searches(), sheet, pacer="none", **HOURLY)))
    assert (view["run"]["limited"], {*view["columns"]["status"]}) == (0, {"low_volume"})


@pytest.mark.browser
@pytest.mark.parametrize("width", [1280, 340])
def test_a_campaigns_view_says_why_and_charts_other_budgets(browser, folder, width):
    told = adpace.load(folder).explain(MARKUP)
    with opened(browser, report(folder), viewport={"width": width, "height": 700}) as page:
        expect(page.locator("#table th.budget")).to_have_text("Budget, 2 days")
        names(page).first.click()
        expect(fact(page, "dialog", "Budget, 2\u00a0days")).to_have_text("12.00")
        expect(page.locator("#why-text")).to_have_text(told["why"])
        shares = page.locator("#shares-legend li")
        expect(shares).to_have_text(["Won25.0%", "Lost to an empty budget75.0%"])
        what_if = chart(page, "dialog", "With another budget")
        expect(what_if.locator(".legend")).to_contain_text("As run (6.00)6 clicks for 12.00")
        drawn = what_if.locator(".plot").evaluate("(plot) => [plot.data[0].x, plot.data[0].y]")
        points = told["what_if"]["budgets"]
        assert drawn == [[point[key] for point in points] for key in ("budget", "clicks")]
        expect(chart(page, "dialog", "With another target")).to_be_hidden()
        assert page.locator("dialog").evaluate("(it) => it.scrollWidth <= it.clientWidth")


def test_the_live_page_explains_a_campaign_as_its_run_folder_does(tmp_path):
    monitor = Monitor()
    with recording(configure(HOURLY), tmp_path) as record:
        aggregator = run(record.config, searches(), CAMPAIGNS, None, [record, monitor])
        told = record.finish(aggregator.summary()).explain("south")
    live = plain(Views(monitor).campaign("south"))["explanation"]
    assert (live["why"], live["budgets"]) == (told["why"], told["what_if"]["budgets"])
