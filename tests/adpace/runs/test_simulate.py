"""`simulate` from the command line and from Python: settings, errors and the run folder."""

import json
import subprocess
import sys
import tomllib

import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner

import adpace
from adpace.cli import main
from producers.market import Market
from producers.writers import write_campaigns, write_log

SEARCH = {
    "id": "s1",
    "ts": "2026-03-02T09:15:04Z",
    "slots": 2,
    "candidates": [
        {"campaign": "north", "bid": 0.80, "pctr": 0.030, "shown_at": 1, "clicked": True},
        {"campaign": "south", "bid": 0.50, "pctr": 0.040},
        {"bid": 0.60, "pctr": 0.025},
    ],
}
RUN = ["simulate", "log.jsonl", "--campaigns", "sheet.csv", "--set", "window_seconds=3600"]


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.jsonl").write_text(json.dumps(SEARCH) + "\n")
    (tmp_path / "sheet.csv").write_text("campaign,budget\nnorth,10\nsouth,10\n")


def cli(*arguments, status=0, **options):
    done = CliRunner().invoke(main, arguments, catch_exceptions=False, **options)
    assert done.exit_code == status, done.stderr
    return done


def test_json_is_one_object_with_the_documented_keys():
    summary = json.loads(cli(*RUN, "--pacer=none", "--json").stdout)
    north = summary["campaigns"]["north"]
    assert [summary[key] for key in ("searches", "impressions", "surface_rate")] == [1, 2, 1]
    assert [north[key] for key in ("budget", "clicks", "spend", "value")] == [
        10,
        1,
        0.666667,
        0.024,
    ]
    assert [north[key] for key in ("expected_spend", "expected_clicks")] == [0.02, 0.03]
    assert {"overdelivery", "ctr", "cpc", "pacing_error", "late", "digest"} < summary.keys()


def test_the_table_shows_a_name_with_markup_as_it_is(tmp_path):
    (tmp_path / "sheet.csv").write_text("campaign,budget\n[bold]x[/],10\nnorth,10\n")
    done = cli(*RUN, "--pacer=none")
    assert "[bold]x[/]" in done.stdout
    assert "1 campaign is not in the campaigns file" in done.stderr
    assert "'south' (1)" in done.stderr


def test_the_run_folder_holds_the_settings_of_a_pacer_that_only_the_sheet_names(tmp_path):
    (tmp_path / "sheet.csv").write_text("campaign,budget,pacer\nnorth,10,pid\nsouth,10,\n")
    cli(*RUN, "--out=run")
    used = adpace.load("run").settings
    assert (used["pid"]["shape"], used["adaptive"]["budget_step"]) == ("reciprocal", 0.01)
    assert "ros-joint" not in used


def test_flags_beat_the_environment_which_beats_the_file(tmp_path):
    (tmp_path / "s.toml").write_text(
        "seed = 1\nslots = 2\nreserve = 0.001\n[adaptive]\nroi_step = 5"
    )
    environment = {"ADPACE_SEED": "2", "ADPACE_SLOTS": "3", "ADPACE_ADAPTIVE__BUDGET_STEP": "4"}
    flags = ["--config=s.toml", "--seed=3", "--set=slot_factors=1,0.5", "--out=run"]
    cli(*RUN, *flags, env=environment)
    used = tomllib.loads((tmp_path / "run/settings.toml").read_text())
    assert [used[key] for key in ("seed", "slots", "reserve", "slot_factors")] == [
        3,
        3,
        0.001,
        [1, 0.5],
    ]
    assert (used["adaptive"]["budget_step"], used["adaptive"]["roi_step"]) == (4, 5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "windw_seconds=5"], "Did you mean 'window_seconds'?"),
        (["--set", "budget_step=5"], ".budget_step'?"),
        (["--set", "adaptive.budgetstep=5"], "Did you mean 'adaptive.budget_step'?"),
        (["--set", "adaptive.budget_step=-1"], "adaptive.budget_step is -1"),
        (["--set", "input.encodng=x"], "Did you mean 'input.encoding'?"),
        (["--set", "reserve=nan"], "reserve is nan"),
        (["--set", "slots=true"], "slots is True"),
        (["--set", "timezone=Europe/Pariss"], "Did you mean 'Europe/Paris'?"),
        (["--set", "curve=trafic"], "Did you mean 'traffic'?"),
        (["--set", "click_lag_seconds=60"], "is for a rehearsal"),
        (["--set", "slots"], "--set takes KEY=VALUE"),
        (["--pacer", "adaptiv"], "unknown pacer 'adaptiv'. Did you mean 'adaptive'?"),
        (["--config", "nowhere.toml"], "cannot read the settings file nowhere.toml"),
        (["--config", "sheet.csv"], "sheet.csv is not TOML"),
        (["--history", "nowhere.csv"], "nowhere.csv"),
        (["--out", "sheet.csv"], "it is a file"),
    ],
)
def test_a_mistake_gets_one_line_that_names_it(arguments, message):
    done = cli(*RUN, *arguments, status=2)
    assert message in done.stderr
    assert (done.stdout, done.stderr.count("\n")) == ("", 1)


def test_stream_refuses_the_sequential_budget_check():
    done = cli("stream", *RUN[1:], "--set=budget_check=auction", status=2)
    assert "only `simulate` has it" in done.stderr


def test_a_run_folder_opens_whole_and_its_settings_run_it_again(tmp_path):
    printed = cli(*RUN, "--pacer=adaptive", "--seed=7", "--out=run", "--json").stdout
    names = {"summary.json", "settings.toml", "windows.parquet", "campaign_windows.parquet"}
    names.add("explanation.parquet")
    assert {path.name for path in (tmp_path / "run").iterdir()} == names
    assert (tmp_path / "run/summary.json").read_text() == printed
    assert cli(*RUN[:4], "--config=run/settings.toml", "--json").stdout == printed

    run = adpace.load("run")
    assert (len(run.windows), len(run.campaign_windows)) == (24, 48)
    for table in (run.windows, run.campaign_windows):
        assert sum(table["spend"].to_pylist()) == pytest.approx(run["spend"])
    assert "budget_dual" in run.campaign_windows.column_names


def test_a_failed_run_leaves_an_earlier_folder_as_it_was(tmp_path):
    cli(*RUN, "--out=run")
    before = {path: path.read_bytes() for path in (tmp_path / "run").iterdir()}
    # This one fails in the middle, at the first search.
    (tmp_path / "sheet.csv").write_text("campaign,budget,target_cpa\nnorth,10,5\n")
    assert "no pcvr" in cli(*RUN, "--out=run", status=2).stderr
    cli(*RUN, "--out=new", status=2)
    assert {path: path.read_bytes() for path in (tmp_path / "run").iterdir()} == before
    assert not (tmp_path / "new").exists()


def test_skipped_rows_go_to_the_run_folder_and_a_historys_stay_apart(tmp_path):
    for name in ("log", "past"):
        (tmp_path / f"{name}.jsonl").write_text(f"{json.dumps(SEARCH)}\nbad {name}\n")
    done = cli(*RUN, "--skip-bad-rows", "--history=past.jsonl", "--out=run", "--json")
    assert json.loads(done.stdout)["rejected"] == 1
    assert "bad log" in (tmp_path / "run/bad-rows.csv").read_text()
    assert "bad past" in (tmp_path / "run/bad-rows-history.csv").read_text()


@pytest.mark.parametrize(
    ("settings", "hour"),
    [({}, 9), ({"history": "past.jsonl"}, 20), ({"curve": "ctr"}, 9), ({"curve": "w.csv"}, 23)],
)
def test_the_target_follows_the_chosen_curve(tmp_path, settings, hour):
    (tmp_path / "past.jsonl").write_text(json.dumps(SEARCH | {"ts": "2026-02-01T20:30:00Z"}))
    (tmp_path / "w.csv").write_text("0\n" * 23 + "5\n")
    result = adpace.simulate("log.jsonl", "sheet.csv", window_seconds=3600, **settings)
    assert result.windows["target"].to_pylist() == pytest.approx(
        [20 * (h == hour) for h in range(24)]
    )


def test_every_format_and_kind_of_table_gives_one_result(tmp_path):
    market = Market(500, 20)
    write_campaigns(market.campaigns(), tmp_path / "sheet.csv")
    paths = [tmp_path / f"log.{suffix}" for suffix in ("parquet", "csv", "jsonl")]
    for path in paths:
        write_log(market.batches(), path)
    tables = [read(paths[0]) for read in (pq.read_table, pd.read_parquet, pl.read_parquet)]
    sheets = ["sheet.csv", pd.read_csv("sheet.csv"), pl.read_csv("sheet.csv")] * 2
    first, *others = (
        adpace.simulate(log, sheet, window_seconds=3600).summary
        for log, sheet in zip([*paths, *tables], sheets, strict=True)
    )
    assert first["searches"] == 500
    assert others == [first] * 5


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from adpace.cli import main; main(['--help'], standalone_mode=False); "
        "print(sorted({'numba', 'numpy', 'faust', 'pyarrow', 'pydantic'} & set(sys.modules)))"
    )
    shown = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "simulate" in shown
    assert shown.endswith("[]\n")
