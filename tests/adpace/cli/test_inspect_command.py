import json

import pytest
from click.testing import CliRunner

from adpace.cli import main
from producers.readers.formats import text
from producers.sources.inspection import searches
from tests.reading import HEADER, T0, as_csv, saved


def inspect(folder, log, campaigns=None, *flags):
    sheet = ["--campaigns", str(saved(folder, campaigns, "campaigns"))] if campaigns else []
    result = CliRunner().invoke(main, ["inspect", str(saved(folder, log)), *sheet, *flags])
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout) if "--json" in flags else " ".join(result.stdout.split())


def test_it_says_how_the_file_was_read(tmp_path):
    log = "Title\n" + as_csv(delimiter=";").replace("bid", "Bid").replace(".", ",")
    said = inspect(tmp_path, log.encode("utf-16"))
    for fact in ("encoding utf-16-le", "delimiter ';'", "header line 2", "decimal mark ','"):
        assert fact in said
    assert "bid from 'Bid'" in said
    assert said.endswith("Nothing looks wrong.")


def test_span_counts_and_ranges_with_a_search_s_rows_apart(tmp_path):
    found = inspect(tmp_path, as_csv() + f"007,{T0},,,,7,,0.1,0.5,,,\n", None, "--json")
    assert (found["first"], found["last"]) == ("2026-03-02T09:15:04Z", "2026-03-14T09:15:04Z")
    assert found["sorted"] is False
    assert found["counts"] == {
        "searches": 3,
        "searches_without_candidates": 1,
        "repeated_ids": 0,
        "candidates": 5,
        "campaigns": 3,
        "outside_rivals": 1,
        "shown": 1,
        "clicks": 1,
        "bad_rows": 0,
    }
    assert found["ranges"]["bid"] == pytest.approx(
        {"count": 4, "min": 0.1, "mean": 313.35, "max": 1250.5}
    )
    assert found["ranges"]["candidates"]["max"] == 4


def test_the_counts_are_the_same_when_the_ids_are_kept_on_disk(tmp_path, monkeypatch):
    rows = [f"s{n % 150},{T0 + n % 150 + (n > 440)},c{n},1,0.1\n" for n in range(450)]
    log = HEADER + "".join(rows)
    in_memory = inspect(tmp_path, log, None, "--json")
    assert (in_memory["counts"]["searches"], in_memory["counts"]["repeated_ids"]) == (159, 9)
    monkeypatch.setattr(searches, "HELD_ROWS", 64)
    monkeypatch.setattr(text, "HEAD_BYTES", 1000)
    monkeypatch.setattr(text, "BLOCK_BYTES", 1000)
    on_disk = inspect(tmp_path, log, None, "--json")
    for part in ("counts", "first", "last", "warnings"):
        assert on_disk[part] == in_memory[part]


@pytest.mark.parametrize(
    ("log", "campaigns", "warning"),
    [
        (f"{HEADER}s,{T0},a,1,0.1\nt,{T0},a,1,7\n", None, "line 3: pctr is '7'"),
        (f"{HEADER}s,{T0},a,1,0.1\nt,0,a,1,0.1\n", None, "searches in 1970: 1"),
        (f"{HEADER}s,2026-01-01,a,1,0.1\nt,2026-03-01,a,1,0.1\n", None, "no search for 59 days"),
        (f"{HEADER}s,{T0},a,1,0.1\ns,{T0 + 1},a,1,0.1\n", None, "repeated ids"),
        (f"{HEADER}s,{T0},a,80,0.1\n", None, "input.money_unit"),
        (f"{HEADER}s,{T0},a,1,0.9\n", None, "percentage"),
        (f"clicked,{HEADER}1,s,{T0},a,1,0.1\n", None, "clicks with no shown_at"),
        (f"slot,{HEADER}1,s,{T0},a,1,0.1\n", None, "'slot' is ignored. Did you mean 'slots'?"),
        (f"{HEADER}s,{T0},7,1,0.1\n", "campaign,budget\n007,1", "only by case or zeros: '7'"),
        (f"{HEADER}s,{T0},a,1,0.1\n", "campaign,budget\na,1\nb,1", "no candidate in the log: 'b'"),
        (f"{HEADER}s,{T0},a,1,0.1\n", "campaign,budget,end\na,1,2025-01-01", "dates miss the log"),
        (f"{HEADER}s,{T0},a,1,0.1\n", "campaign,budget,target_cpa\na,1,5", "but no pcvr"),
        (f"{HEADER}s,{T0},a,9,0.1\n", "campaign,budget\na,1", "budget below"),
    ],
)
def test_what_looks_wrong(tmp_path, log, campaigns, warning):
    assert warning in inspect(tmp_path, log, campaigns).split("What looks wrong")[1]


def test_it_shows_how_the_sheets_were_read(tmp_path):
    keywords = "Campaign,Keyword,Criterion Type,Max CPC,pctr,Labels\na,shoes,Exact,1,0.1,x\n"
    flag = f"--keywords={saved(tmp_path, keywords, 'keywords')}"
    said = inspect(tmp_path, f"ts,query\n{T0},shoes\n", "campaign,budget,Status\na,1,Paused", flag)
    assert "match_type from 'Criterion Type'" in said
    assert "ignored Labels" in said
    assert "a status stops 1 campaign from bidding: 'a'" in said.split("What looks wrong")[1]
