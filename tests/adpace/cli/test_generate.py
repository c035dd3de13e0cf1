import pytest
from click.testing import CliRunner

import adpace
from adpace.cli import main
from adpace.config import configure
from adpace.inputs import spool
from adpace.runs.simulate import run
from producers.log.batch import Chunk
from producers.market import Market

HOURLY = {"pacer": "none", "window_seconds": 3600}


def generate(*flags):
    return CliRunner().invoke(main, ["generate", *map(str, flags)])


def simulate(market, **settings):
    return run(configure(settings), spool(map(Chunk, market.batches())), market.campaigns())


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["parquet", "jsonl", "csv"])
def test_each_format_holds_the_same_market(tmp_path, suffix):
    size = ("--searches", 600, "--campaigns", 12, "--seed", 5, "--days", 2)
    assert generate(*size, "--out", tmp_path, "--format", suffix).exit_code == 0
    read = adpace.simulate(tmp_path / f"searches.{suffix}", tmp_path / "campaigns.csv", **HOURLY)
    assert read["digest"] == simulate(Market(600, 12, 5, 2), **HOURLY).totals.digest


@pytest.mark.slow
@pytest.mark.parametrize(("searches", "campaigns"), [(5_000, 100), (60_000, 150), (20_000, 1_000)])
def test_about_two_campaigns_in_five_run_out_with_no_pacing(searches, campaigns):
    aggregator = simulate(Market(searches, campaigns), pacer="none", window_seconds=600)
    assert 0.3 <= aggregator.totals.days_ran_out.mean() <= 0.5


def test_a_bad_size_or_folder_writes_nothing(tmp_path):
    (tmp_path / "file").touch()
    empty = generate("--searches", 0, "--out", tmp_path / "new")
    misplaced = generate("--searches", 10, "--out", tmp_path / "file")
    assert (empty.exit_code, misplaced.exit_code) == (2, 2)
    assert "searches is 0" in empty.stderr
    assert "it is a file" in misplaced.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


@pytest.mark.slow
def test_three_campaigns_in_four_run_out_in_the_tight_market(tmp_path):
    generate("--searches", 30_000, "--campaigns", 100, "--market", "tight", "--out", tmp_path)
    result = adpace.simulate(tmp_path / "searches.parquet", tmp_path / "campaigns.csv", **HOURLY)
    assert 65 <= sum(row["days_ran_out"] for row in result["campaigns"].values()) <= 85


@pytest.mark.parametrize("days", [5, 6])
def test_a_weekend_that_the_days_do_not_reach_brings_a_warning(tmp_path, days):
    size = ("--searches", 60, "--campaigns", 3, "--days", days)
    assert ("--days 6" in generate(*size, "--weekend", 2, "--out", tmp_path).stderr) == (days == 5)
