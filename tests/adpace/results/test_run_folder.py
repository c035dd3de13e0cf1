"""Run folders whose tables are folders of day files, and the table of a run of several days."""

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import adpace
from adpace.report.run import run_view
from adpace.results.terminal import print_summary
from pacer.errors import InputError

TABLES = ("windows.parquet", "campaign_windows.parquet")


@pytest.fixture
def inputs(tmp_path):
    rows = [
        f"s{day}-{hour},2024-03-0{day}T{hour:02}:00:00Z,a,1,0.5"
        for day in (4, 5, 6)
        for hour in range(0, 24, 2)
    ]
    (tmp_path / "log.csv").write_text("\n".join(["search_id,ts,campaign,bid,pctr", *rows]))
    (tmp_path / "sheet.csv").write_text("campaign,budget\na,2\n")
    return tmp_path / "log.csv", tmp_path / "sheet.csv"


def run(inputs, out=None):
    settings = {"window_seconds": 3600, "clicks": "expected", "reserve": 0.5}
    return adpace.simulate(*inputs, pacer="none", out=out, **settings)


def split_by_day(folder):
    for name in TABLES:
        table = pq.read_table(folder / name)
        (folder / name).unlink()
        (folder / name).mkdir()
        for day in (6, 4, 5):
            part = table.filter(pc.equal(pc.day(table["window_start"]), day))
            if day == 6 and name == TABLES[1]:
                part = part.append_column("new_dual", pa.array([1.0] * len(part)))
            pq.write_table(part, folder / name / f"2024-03-0{day}.parquet")


def test_day_files_read_as_one_table(inputs, tmp_path):
    whole = run(inputs, tmp_path / "run")
    windows, by_campaign, view = whole.windows, whole.campaign_windows, run_view(whole)
    split_by_day(tmp_path / "run")

    days = adpace.load(tmp_path / "run")
    assert days.windows == windows
    assert days.campaign_windows.drop_columns("new_dual") == by_campaign
    assert days.campaign_windows["new_dual"].null_count == 48
    assert sum(map(len, days.campaign_window_batches())) == 72
    assert repr(run_view(days)["columns"]) == repr(view["columns"])


def test_a_folder_with_no_day_yet_has_empty_tables(inputs, tmp_path):
    run(inputs, tmp_path / "run")
    for name in TABLES:
        (tmp_path / "run" / name).unlink()
        (tmp_path / "run" / name).mkdir()
    empty = adpace.load(tmp_path / "run")
    assert (len(empty.windows), len(empty.campaign_windows)) == (0, 0)
    with pytest.raises(InputError, match="before its first window closed"):
        run_view(empty)


def test_a_replay_does_not_replace_a_live_folder(inputs, tmp_path):
    run(inputs, tmp_path / "run")
    split_by_day(tmp_path / "run")
    before = sorted((tmp_path / "run").rglob("*"))
    with pytest.raises(InputError, match="holds the days of a live run"):
        run(inputs, tmp_path / "run")
    assert sorted((tmp_path / "run").rglob("*")) == before


def test_a_days_budget_stands_beside_a_days_spend(inputs, capsys):
    result = run(inputs)
    assert result["spend"] == 6
    print_summary(result.summary, as_json=False)
    (row,) = (line for line in capsys.readouterr().out.splitlines() if line.startswith("a "))
    assert row.split()[:3] == ["a", "2.00", "2.00"]
    assert row.rstrip().endswith("3 of 3")
    del result.summary["days"], result.summary["campaigns"]["a"]["days"]  # As version 1 wrote it.
    assert "Spend a day" in result._repr_html_()
    assert ">6.00<" not in result._repr_html_().partition("Spend a day")[2]


def test_a_longer_budget_names_its_period_and_a_campaign_counts_its_own_days(inputs, capsys):
    rows = ["campaign,budget,budget_type,start,end", "a,4,total,2024-03-05,2024-03-06"]
    inputs[1].write_text("\n".join(rows))
    print_summary(run(inputs).summary, as_json=False)
    (row,) = (line for line in capsys.readouterr().out.splitlines() if line.startswith("a "))
    assert row.split()[:5] == ["a", "4.00", "in", "all", "2.00"]
    assert row.rstrip().endswith("2 of 2")
