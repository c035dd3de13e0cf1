import csv
import gzip
import json

import pyarrow as pa
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from adpace import simulate
from adpace.cli import main
from pacer.errors import InputError
from pacer.model.calendar import to_iso
from producers.readers.formats import text
from producers.readers.settings import ReadSettings
from producers.writers import write_log
from streams.messages.searches import decode_messages
from tests.reading import HEADER, SEARCHES, T0, as_csv, as_jsonl, read, saved

GOOD = "s1,2026-03-02T09:15:04Z,a,0.5,0.1\n"
GOOD_JSON = '{"id":"s1","ts":1,"candidates":[{"campaign":"a","bid":1,"pctr":0.1}]}\n'


def refusal(source, timezone="UTC", **options):
    with pytest.raises(InputError) as caught:
        read(source, timezone, **options)
    return str(caught.value)


BAD_ROWS = {
    "s2,1,a,0.5,7": "pctr is '7': should be a number from 0 to 1",
    "s2,1,a,0.5,NaN": "pctr is 'NaN': should be a number from 0 to 1",
    "s2,1,,0.5,nan": "pctr is 'nan'",
    "s2,1,a,0.5,": "pctr is missing",
    "s2,1,a,-1,0.1": "bid is '-1'",
    "s2,1,a,inf,0.1": "bid is 'inf'",
    "s2,1,a,1e10,0.1": "bid is '1e10': should be a number from 0 to 1,000,000,000",
    "s2,1,a,cheap,0.1": "bid is 'cheap': should be a number",
    "s2,1,a,5%,0.1": "bid is '5%': should be a number",
    "s2,1,a,1.2.3,0.1": "bid is '1.2.3': should be a number",
    "s2,1,a,,0.1": "bid is missing",
    ",1,a,0.5,0.1": "search_id is missing",
    "s2,,a,0.5,0.1": "ts is missing",
    "s2,soon,a,0.5,0.1": "ts is 'soon': should be a time such as",
    "s2,2026-02-30T00:00:00Z,a,0.5,0.1": "no such time",
    "s2,20260230120000,a,0.5,0.1": "from 1970 to 2199",
    "s2,0001-01-01T00:00:00Z,a,0.5,0.1": "from 1970 to 2199",
    "s2,-5,a,0.5,0.1": "from 1970 to 2199",
    "s2,1,a,0,5,0.1": "has 6 cells where the header has 5",
    "s2,1,a": "has only 3 of the header's 5 cells",
    's2,1,"a,0.5,0.1': "a quote that is never closed",
    f"s2,1,{'a' * 5000},0.5,0.1": "longer than the limit of 4,096 bytes",
    '{"id":"s2","ts":1,"candidates":[{"bid":true}]}': "bid is 'true': should be a number",
    '{"id":"s2","ts":1,"candidates":[{"bid":NaN}]}': "bid is 'NaN'",
    '{"id":"s2","ts":1,"candidates":[{"bid":[1]}]}': "bid is '[1]': should be a single value",
    '{"id":"s2","ts":1,"candidates":[{}]}': "bid is missing",
    '{"id":"s2","ts":1,"candidates":[null]}': "one of candidates is 'null'",
    '{"id":"s2","ts":1,"candidates":7}': "candidates is '7': should be a list",
    '{"id":"s2","ts":1,"slots":101}': "slots is '101': should be a number from 0 to 100",
    '{"id":"s2","ts":1,"slots":1.5}': "slots is '1.5': should be a whole number",
    '{"id":"s2","ts":1,"candidates":[{"bid":1,"clicked":2}]}': "clicked is '2'",
    '{"id":"s2","ts":1,"candidates":[{"bid":1,"shown_at":-1}]}': "shown_at is '-1'",
    '{"id":"s2","ts":1,"reserve":"NaN"}': "reserve is 'NaN'",
    '{"ts":1}': "id is missing",
    '{"id":"s2","ts":1': "not valid JSON",
    '{"id":"s2","ts":1}{"id":"s3","ts":1}': "not valid JSON",
    '{"x":' + "[" * 5000: "nested deeper than the limit of 64 levels",
}


@pytest.mark.slow
@pytest.mark.parametrize("row", BAD_ROWS, ids=range(len(BAD_ROWS)))
def test_a_bad_row_stops_the_run_or_is_skipped_and_kept(tmp_path, row, caplog):
    above, good = (GOOD_JSON, GOOD_JSON) if row[0] == "{" else (HEADER, GOOD)
    log = saved(tmp_path, f"{above}{good}{row}\n{good.replace('s1', 's9')}")
    message = refusal(log)
    assert message.startswith(f"{log}, line 3: ")
    assert BAD_ROWS[row] in message

    kept = tmp_path / "bad.csv"
    searches = read(log, skip_bad_rows=True, bad_rows_file=str(kept))
    assert {search["id"] for search in searches} == {"s1", "s9"}
    with kept.open(newline="") as file:
        (record,) = csv.DictReader(file)
    assert (record["file"], record["line"], record["row"]) == (str(log), "3", row)
    assert record["reason"] in message
    assert f"skipped 1 bad row, listed in {kept}" in caplog.text


@pytest.mark.slow
def test_skipped_rows_are_counted_under_rejected_and_no_earlier_list_is_lost(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(tmp_path, HEADER + GOOD + GOOD.replace("a,0.5", "b,=1+1") + "x\n")
    saved(tmp_path, "campaign,budget\na,1\n", "campaigns")
    earlier = saved(tmp_path, "earlier", "bad-rows.csv")
    command = ["simulate", "log", "--campaigns", "campaigns", "--json"]
    assert CliRunner().invoke(main, command).exit_code == 2
    summary = json.loads(CliRunner().invoke(main, [*command, "--skip-bad-rows"]).stdout)
    assert (summary["searches"], summary["impressions"], summary["rejected"]) == (1, 1, 2)
    assert earlier.read_text() == "earlier"
    assert ",'=1+1," in (tmp_path / "bad-rows-2.csv").read_text()


def test_lines_are_counted_past_titles_gaps_quoted_line_breaks_and_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "HEAD_BYTES", 200)
    monkeypatch.setattr(text, "BLOCK_BYTES", 200)
    rows = GOOD + "\n" + 's2,1772442904,"two\nlines",1,1\n'
    content = "Title\n\n" + HEADER + rows * 20 + GOOD * 20 + "s3,1772442904,a,1,9\n" + GOOD
    assert ", line 104: pctr is '9'" in refusal(saved(tmp_path, content))


@pytest.mark.parametrize("mark", ",\t")
@pytest.mark.parametrize("closing", ['tv 55"', 'tv 55",x', '"tv, big"'])
def test_two_stray_quotes_do_not_swallow_the_rows_between(tmp_path, mark, closing):
    queries = ['"trail shoes', "tv", "radio", closing, "lamp"]
    rows = "".join(f"{GOOD[:-1].replace('s1', f's{i}')},{q}\n" for i, q in enumerate(queries))
    log = saved(tmp_path, f"{HEADER[:-1]},query\n{rows}".replace(",", mark))
    assert "line 2: the row has a quote that is never closed" in refusal(log)
    kept = read(log, skip_bad_rows=True, bad_rows_file=str(tmp_path / "bad.csv"))
    with (tmp_path / "bad.csv").open(newline="") as file:
        bad = [row["row"][:2] for row in csv.DictReader(file)]
    assert bad == (["s0", "s3"] if closing.endswith("x") else ["s0"])
    assert sorted(bad + [search["id"] for search in kept]) == ["s0", "s1", "s2", "s3", "s4"]


def test_a_table_names_the_row_and_the_column_as_it_is_written():
    table = {"search_id": [1, 2], "ts": [1, 1], "campaign": ["a", "b"], "Bid": [1, 1]}
    assert "row 2: pCTR is 'NaN'" in refusal(table | {"pCTR": [0.1, float("nan")]})
    assert "Store ids as text" in refusal(table | {"pctr": [1, 1], "campaign": [1.0, 2.0**60]})
    same = table | {"pctr": [1, 1], "search_id": [1, 1]}
    assert "row 2: slots is '3': differs from an earlier row" in refusal(same | {"slots": [2, 3]})


@pytest.mark.parametrize(
    ("content", "cause", "setting", "expected"),
    [
        (HEADER + "s,03/04/2026,,1,", "input.date_order", {"date_order": "mdy"}, 1772582400),
        (HEADER + "s,03/04/2026,,1,", "'03/04/2026'", {"date_order": "dmy"}, 1775174400),
        (HEADER + "s,2026-10-25 01:30,,1,", "twice", {"repeated_hour": "first"}, 1792888200),
        (
            HEADER + "s,2026-10-25 01:30,,1,",
            "repeated_hour",
            {"repeated_hour": "second"},
            1792891800,
        ),
    ],
)
def test_an_ambiguous_time_names_the_setting_that_settles_it(
    tmp_path, content, cause, setting, expected
):
    log, zone = saved(tmp_path, content), "Europe/London" if "repeated_hour" in setting else "UTC"
    assert cause in refusal(log, zone, skip_bad_rows=True)
    assert read(log, zone, **setting)[0]["ts"] == expected * 10**6


@pytest.mark.parametrize(
    ("times", "cause", "setting", "expected"),
    [
        ("2026030209 2026030309", "digits or s", {"time_unit": "digits"}, "2026-03-02T08:00:00Z"),
        ("2026030209 2026030309", "digits or s", {"time_unit": "s"}, "2034-03-15T10:10:09Z"),
        ("20260302 20260303", "digits or s", {"time_unit": "digits"}, "2026-03-01T23:00:00Z"),
        ("26/03/02 26/03/03", "ymd, dmy or mdy", {"date_order": "ymd"}, "2026-03-01T23:00:00Z"),
        ("26/03/02 26/03/03", "ymd, dmy or mdy", {"date_order": "dmy"}, "2002-03-25T23:00:00Z"),
        ("14/03/2026 26/03/15", None, {"date_order": "ymd"}, "2026-03-13T23:00:00Z"),
        ("26/03/26 27/03/26", None, {}, "2026-03-25T23:00:00Z"),
        ("2026030209 2026030299", None, {}, "2034-03-15T10:10:09Z"),
        ("202603020915 202603030915", None, {}, "2026-03-02T08:15:00Z"),
        ("46083.385462963 46084", None, {"time_unit": "excel"}, "2026-03-02T08:15:04Z"),
    ],
)
def test_times_in_bare_digits_are_read_as_meant_or_asked_about(
    tmp_path, times, cause, setting, expected
):
    log = saved(tmp_path, HEADER + "".join(f"s{ts},{ts},a,1,0.1\n" for ts in times.split()))
    if cause:
        assert cause in refusal(log, "Europe/Paris", skip_bad_rows=True)
    assert to_iso(read(log, "Europe/Paris", **setting)[0]["ts"]) == expected


def test_times_in_1970_are_warned_of_unless_their_unit_is_given(tmp_path, caplog):
    log = saved(tmp_path, HEADER + "s,46083.5,a,1,0.1")
    read(log, time_unit="s")
    assert not caplog.text
    read(log)
    assert "has searches in 1970" in caplog.text
    for unit in ("excel", "digits"):
        assert "from 1970 to 2199" in refusal(saved(tmp_path, HEADER + "s,7,,1,"), time_unit=unit)


def test_parts_that_overlap_are_warned_of_and_a_search_in_two_parts_is_not(tmp_path, caplog):
    def told(*parts):
        logs = [str(saved(tmp_path, HEADER + part, f"part{i}")) for i, part in enumerate(parts)]
        caplog.clear()
        simulate(logs, [{"campaign": "a", "budget": 1}], window_seconds=3600)
        inspected = CliRunner().invoke(main, ["inspect", *logs]).stdout
        return ["parts of the log overlap" in said for said in (caplog.text, inspected)]

    rows = GOOD + GOOD.replace(",a,", ",,")
    assert told(rows, rows.replace("0.5", "0.6")) == [False, False]
    assert told(rows, rows) == [True, True]


def test_a_time_that_the_clocks_skip_is_refused(tmp_path):
    log = saved(tmp_path, HEADER + "s,2026-03-29 01:30,,1,")
    assert "clocks in Europe/London skip that time" in refusal(log, "Europe/London")


def test_a_small_count_can_be_given_its_unit(tmp_path):
    assert read(saved(tmp_path, HEADER + "s,1500,,1,"), time_unit="ms")[0]["ts"] == 1_500_000


@pytest.mark.parametrize(("decimal", "bid"), [(".", 1.25), (",", 1250)])
def test_an_ambiguous_number_names_the_setting_that_settles_it(tmp_path, decimal, bid):
    log = saved(tmp_path, HEADER.replace(",", ";") + "s;1;;1.250;\n")
    assert "input.decimal" in refusal(log)
    assert read(log, decimal=decimal)[0]["candidates"][0]["bid"] == bid


def parquet_bytes(folder):
    write_log(
        [decode_messages([GOOD_JSON.encode()], ReadSettings(), "UTC").batch], folder / "a.parquet"
    )
    return (folder / "a.parquet").read_bytes()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("\ufeff\n \n", "is empty"),
        (HEADER, "has no searches"),
        ("[]", "has no searches"),
        ("search_id,ts,campaign,bids,pctr\n", "no column 'bid'.*input.columns.bid=bids"),
        ("ts,query\n1,shoes\n", "needs --keywords"),
        ('{"id":"s","ts":1,"ads":[{}]}', "no field 'candidates'.*input.columns.candidates=ads"),
        (GOOD_JSON.replace("bid", "bids"), "no column 'bid'.*input.columns.bid=bids"),
        (GOOD_JSON.replace('"bid"', '"Campaign":"b","bid"'), "two columns for campaign"),
        ("Bid," + HEADER, "two columns for bid"),
        (gzip.compress(as_csv().encode())[:-9], "truncated or damaged gzip archive"),
        (pa.compress(as_csv().encode(), "zstd", asbytes=True)[:-9], "truncated or damaged zstd"),
        (b"PK\x03\x04 and no more", "truncated or damaged zip"),
        (as_csv().encode("utf-16")[:-1], "truncated or damaged: not valid utf-16"),
        (json.dumps(SEARCHES)[:-1], "its JSON list is never closed"),
        (bytes(range(256)), "is not CSV, JSON, Parquet or .xlsx"),
        ((as_csv() + "s,1,é").encode()[:-1] + b",,,,,1,,,,\n", "line 7: .*not valid utf-8"),
    ],
)
def test_each_kind_of_bad_file_has_its_own_message(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, content))


def test_sources_that_cannot_be_read(tmp_path):
    log = saved(tmp_path, HEADER + GOOD)
    (tmp_path / "none").mkdir()
    assert "no such file" in refusal(tmp_path / "absent.csv")
    assert "no file matches" in refusal(tmp_path / "*.csv")
    assert "holds no files" in refusal(tmp_path / "none")
    assert "is given twice" in refusal([log, tmp_path / "lo*"])
    assert "but got int" in refusal(7)
    assert "which input.columns.item names" in refusal(log, columns={"item": "sku"})
    assert "truncated or damaged Parquet" in refusal(saved(tmp_path, parquet_bytes(tmp_path)[:-20]))
    options = {"skip_bad_rows": True, "bad_rows_file": str(tmp_path / "bad.csv")}
    assert "every row" in refusal(saved(tmp_path, HEADER + "s,1,a,1,7\n"), **options)


def test_a_misnamed_field_is_not_passed_over_in_silence(tmp_path, caplog):
    log = saved(tmp_path, GOOD_JSON.replace("campaign", "owner").replace('"ts"', '"reserv":1,"ts"'))
    read(log)
    assert "has a candidate with a campaign" in caplog.text
    assert "Did you mean 'reserve'?" in caplog.text
    assert "which input.columns.campaign names" in refusal(log, columns={"campaign": "ownr"})


@pytest.mark.slow
def test_limits_on_a_line_and_on_a_search(tmp_path):
    endless = saved(tmp_path, gzip.compress((HEADER + GOOD).encode() + b"x" * (17 << 20), 1))
    assert "line 3: longer than the limit of 16 MiB" in refusal(endless)
    crowd = {"id": "s", "ts": T0, "candidates": [{"bid": 1}] * 100_001}
    assert "limit of 100,000 candidates" in refusal(saved(tmp_path, as_jsonl([crowd])))
    table = {name: [1] * 100_001 for name in HEADER.strip().split(",")}
    assert "limit of 100,000 candidates" in refusal(table)


@pytest.mark.parametrize(
    "setting", [{"columns": {"bidd": "x"}}, {"encoding": "rot13"}, {"delimiter": ";;"}]
)
def test_bad_settings_are_refused(setting):
    with pytest.raises(ValidationError):
        ReadSettings(**setting)


@pytest.mark.slow
@settings(max_examples=150)
@given(
    st.sampled_from([as_csv(), as_jsonl(), json.dumps(SEARCHES, indent=1)]),
    st.lists(
        st.tuples(
            st.integers(0, 700),
            st.integers(0, 9),
            st.binary(max_size=3)
            | st.sampled_from([b'"', b"\n", b"\r", b",", b"{", b"]", b"null", b"\\", b"1e999"]),
        ),
        max_size=3,
    ),
)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(tmp_path_factory, content, edits):
    data, folder = bytearray(content.encode()), tmp_path_factory.getbasetemp()
    for at, length, insert in edits:
        data[at : at + length] = insert
    try:
        assert read(saved(folder, bytes(data)), skip_bad_rows=True, bad_rows_file=f"{folder}/bad")
    except InputError as error:
        assert str(folder) in str(error)
