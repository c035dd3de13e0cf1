import csv

import pytest

import adpace
from adpace.config import configure
from adpace.inputs import load_log
from pacer.errors import InputError
from producers.readers import stray_dates

SHEET = [{"campaign": "a", "budget": 9}]
USUAL = [f"2026-03-02T1{hour}:00:00Z" for hour in range(5)]
LINES = {
    "csv": "s{0},{1},a,1,0.5\n",
    "jsonl": '{{"id":"s{0}","ts":"{1}","candidates":[{{"campaign":"a","bid":1,"pctr":0.5}}]}}\n',
}


def written(path, times, first=0):
    header = "search_id,ts,campaign,bid,pctr\n" * (path.suffix == ".csv")
    path.write_text(
        header + "".join(LINES[path.suffix[1:]].format(*each) for each in enumerate(times, first))
    )
    return path


@pytest.mark.parametrize("suffix", LINES)
@pytest.mark.parametrize(
    ("place", "stray"), [(0, "1970-01-01T00:00:00Z"), (5, "2062-03-02T10:00:00Z")]
)
def test_a_stray_date_stops_the_run_or_is_skipped_as_a_bad_row(tmp_path, suffix, place, stray):
    log = written(tmp_path / f"log.{suffix}", [*USUAL[:place], stray, *USUAL[place:]])
    line = place + 1 + (suffix == "csv")
    with pytest.raises(InputError, match=f"line {line}: .*a stray date.*--skip-bad-rows"):
        load_log(log, configure({}))
    skipping = {"skip_bad_rows": True, "bad_rows_file": str(tmp_path / "bad.csv")}
    result = adpace.simulate(log, SHEET, input=skipping, window_seconds=3600)
    assert (result["searches"], result["rejected"]) == (5, 1)
    (bad,) = csv.DictReader((tmp_path / "bad.csv").read_text().splitlines())
    assert (bad["line"], bad["value"]) == (str(line), stray)


def test_a_first_part_of_strays_never_makes_strays_of_the_rest(tmp_path, monkeypatch):
    parts = [written(tmp_path / "1.csv", ["1999-01-01"]), written(tmp_path / "2.csv", USUAL, 1)]
    config = configure({"input": {"skip_bad_rows": True, "bad_rows_file": str(tmp_path / "bad")}})
    assert load_log(parts, config).rows == 5
    monkeypatch.setattr(stray_dates, "_OPENING_ROWS", 1)
    with pytest.raises(InputError, match="5 of the log's 6 searches"):
        load_log(parts, config)


def test_a_long_gap_that_a_run_can_hold_brings_a_warning(tmp_path, caplog):
    load_log(written(tmp_path / "near.csv", [*USUAL, "2026-04-02T10:00:00Z"]), configure({}))
    assert "stray" not in caplog.text
    load_log(written(tmp_path / "far.csv", [*USUAL, "2031-01-01T10:00:00Z"]), configure({}))
    assert "between 2026-03-02 and 2031-01-01, with 5 before and 1 after" in caplog.text
