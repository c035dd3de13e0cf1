"""auctions.parquet adds up to the summary, and is itself a log of shown ads."""

import json

import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner

from adpace.cli import main
from producers.market import Market
from producers.writers import write_campaigns, write_log

UNITS = {"clicks": 10**9, "spend": 10**6, "overdelivery": 10**6, "value": 10**6}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, market = tmp_path_factory.mktemp("market"), Market(4000, 30, days=2, preset="tight")
    changes = [{}, {"billing": "impression"}, {"budget_group": "g", "budget": 5.0}]
    changes.append({"schedule": "Mon 09:00-17:00"})
    rows = [row.model_copy(update=changes[i % 4]) for i, row in enumerate(market.campaigns())]
    write_campaigns(rows, folder / "campaigns.csv")
    write_log(market.batches(), folder / "log.parquet")
    return folder / "log.parquet", folder / "campaigns.csv"


def simulate(log, sheet, *flags, status=0):
    arguments = ["simulate", log, "--campaigns", sheet, "--json", "--set", "window_seconds=3600"]
    done = CliRunner().invoke(main, [*map(str, arguments), *map(str, flags)])
    assert done.exit_code == status, done.output
    return done.stderr if status else json.loads(done.stdout)


@pytest.mark.slow
@pytest.mark.parametrize(
    "setting", ["pacer=none", "clicks=expected", "budget_check=auction", "bid_scale=0.7"]
)
def test_the_ads_add_up_to_the_summary(files, tmp_path, setting):
    summary = simulate(*files, "--set", setting, "--out", tmp_path, "--auctions")
    assert summary == simulate(*files, "--set", setting)
    ads = pq.read_table(tmp_path / "auctions.parquet").to_pandas()
    assert (ads["campaign"] == "").any() and summary["spend"] > 0
    assert (ads.groupby("search_id")["score"].diff().dropna() <= 1e-12).all()
    assert (ads.groupby("search_id").cumcount() + 1 == ads["shown_at"]).all()
    for name, totals in summary["campaigns"].items():
        own = ads[ads["campaign"] == name]
        assert len(own) == totals["impressions"]
        for column, unit in UNITS.items():
            assert (own[column] * unit).round().sum() == round(totals[column] * unit)
    assert ads["spend"].sum() == pytest.approx(summary["spend"], abs=1e-7)


def test_the_ads_replay_as_a_log_of_shown_ads(files, tmp_path):
    market = Market(4000, 30)
    write_campaigns(market.campaigns(), sheet := tmp_path / "campaigns.csv")
    write_log(market.batches(), log := tmp_path / "log.parquet")
    first = simulate(log, sheet, "--pacer", "none", "--out", tmp_path / "run", "--auctions")
    again = simulate(tmp_path / "run" / "auctions.parquet", sheet, "--pacer", "none")
    for name in ("impressions", "clicks", "spend"):
        assert again[name] == pytest.approx(first[name], rel=0.02)


def test_a_later_run_takes_the_file_away_and_it_needs_a_folder(files, tmp_path):
    simulate(*files, "--out", tmp_path, "--auctions")
    simulate(*files, "--out", tmp_path)
    assert not (tmp_path / "auctions.parquet").exists()
    assert "give --out" in simulate(*files, "--auctions", status=2)
