"""Logs with two-digit years, with date and time apart, with no header, and dumped from a topic."""

import json
import shlex
from datetime import date, datetime, time

import pandas as pd
import pytest

from pacer.errors import InputError
from producers.readers.formats import text
from tests.reading import COLUMNS, HEADER, SEARCHES, T0, as_csv, as_jsonl, read, saved

SECOND = 1_000_000


def times(folder, header, *cells, **settings):
    rows = "".join(f"s{at},{cell},a,1,0.1\n" for at, cell in enumerate(cells))
    log = saved(folder, f"search_id,{header},campaign,bid,pctr\n{rows}")
    return [search["ts"] for search in read(log, **settings)]


@pytest.mark.parametrize(
    ("written", "unit", "ts"),
    [
        ("260302091504", "yymmdd", T0),
        ("260302091504250", "yymmdd", T0 + 250_000),
        ("260302091504.0", "yymmdd", T0),
        ("2603020915", "yymmdd", T0 - 4 * SECOND),
        ("26030209", "yymmdd", T0 - 904 * SECOND),
        ("020326091504", "ddmmyy", T0),
        ("20326091504", "ddmmyy", T0),
        ("030226091504", "mmddyy", T0),
    ],
)
def test_digits_with_a_two_digit_year_are_asked_about(tmp_path, written, unit, ts):
    with pytest.raises(InputError, match=f"ambiguous.*input.time_unit to .*{unit}"):
        times(tmp_path, "ts", written, skip_bad_rows=True)
    assert times(tmp_path, "ts", written, time_unit=unit) == [ts]


def test_a_last_line_with_no_line_end_also_settles_the_spelling(tmp_path):
    with pytest.raises(InputError, match="two-digit year"):
        read(saved(tmp_path, HEADER + "s,260302091504,a,1,0.1"))
    log = saved(tmp_path, HEADER + "s,02/03/2026 09:15:04,a,1,0.1\nt,14/03/2026 09:15:04,a,1,0.1")
    assert read(log)[0]["ts"] == T0


def test_a_count_that_only_looks_like_a_date_is_still_read(tmp_path):
    assert times(tmp_path, "ts", "1703021015") == [1_703_021_015 * SECOND]
    assert times(tmp_path, "ts", "260302091504", time_unit="ms") == [260_302_091_504_000]
    with pytest.raises(InputError, match="should be a time from 1970"):
        times(tmp_path, "ts", "260230091504", time_unit="yymmdd")


def test_one_day_whose_year_may_be_first_is_asked_about(tmp_path):
    with pytest.raises(InputError, match=r"input.date_order to ymd"):
        times(tmp_path, "ts", "26-03-02 09:15:04")
    assert times(tmp_path, "ts", "26-03-02 09:15:04", date_order="ymd") == [T0]
    assert times(tmp_path, "ts", "14/03/26 09:15:04") == [T0 + 12 * 86_400 * SECOND]


@pytest.mark.parametrize(
    ("header", "cells", "settings"),
    [
        ("Date,Time", "2026-03-02,09:15:04", {}),
        ("Time,Day", "9:15:04 AM,2 Mar 2026", {}),
        ("date,time", "20260302,091504", {}),
        ("date,time", "02.03.26,10:15:04", {"timezone": "Europe/Berlin"}),
        ("date,time", "03/02/2026,04:15:04-05:00", {"date_order": "mdy"}),
        ("date,time", "2026-03-02 00:00:00,09:15:04", {}),
        ("timestamp,time", "2026-03-02,09:15:04", {}),
        ("Datum,Zeit", "2026-03-02,09:15:04", {"columns": {"date": "Datum", "ts": "Zeit"}}),
        ("D,Z", "2026-03-02,09:15:04", {"columns": {"date": "D", "time_of_day": "Z"}}),
        ("Date,Time", "2026-03-02,09:15:04", {"columns": {"ts": "Date"}}),
        ("Date", "2026-03-02 09:15:04", {}),
        ("date,ts", "1999-01-01,2026-03-02T09:15:04Z", {}),
        ("date,time,hour", "1999-01-01,1772442904,3", {}),
    ],
)
def test_a_date_and_a_time_of_day_make_one_time(tmp_path, header, cells, settings):
    assert times(tmp_path, header, cells, **settings) == [T0]


def test_a_date_and_an_hour(tmp_path):
    nine = T0 - 904 * SECOND
    found = times(tmp_path, "Day,Hour of day", "2026-03-02,9", "2026-03-02,10")
    assert found == [nine, nine + 3600 * SECOND]


def test_date_and_time_in_other_formats_and_in_later_blocks(tmp_path, monkeypatch):
    row = {"id": "s", "time": time(9, 15, 4), "campaign": "a", "bid": 1, "pctr": 0.1}
    sources = [
        pd.DataFrame([row | {"date": date(2026, 3, 2)}]),
        pd.DataFrame([row | {"date": datetime(2026, 3, 2)}]),
        saved(tmp_path, json.dumps(row | {"date": "2026-03-02"}, default=str)),
        saved(tmp_path, pd.DataFrame([row]).to_csv(), "date=2026-03-02/a").parent,
    ]
    saved(tmp_path, "", "date=2026-03-02/_SUCCESS")
    (tmp_path / "parts").mkdir()
    sources[-1].rename(tmp_path / "parts" / sources[-1].name)
    for source in [*sources[:-1], tmp_path / "parts"]:
        assert read(source)[0]["ts"] == T0
    monkeypatch.setattr(text, "HEAD_BYTES", 100)
    monkeypatch.setattr(text, "BLOCK_BYTES", 100)
    assert times(tmp_path, "date,time", *["2026-03-02,09:15:04"] * 20) == [T0] * 20


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [
        ("Datum,Time", ["2026-03-02,09:15:04"], "no dates.*input.columns.date"),
        ("Date,Zeit", ["2026-03-02,09:15:04"], "no time of day.*input.columns.time_of_day"),
        ("Date,Time", ["2026-03-02,09:15:04", ",09:15:05"], "line 3: Time is missing"),
        ("Date,Time", ["2026-03-02,25:00:00"], "line 2: Time is '2026-03-02 25:00:00'"),
    ],
)
def test_half_a_time_is_refused(tmp_path, header, cells, message):
    with pytest.raises(InputError, match=message):
        times(tmp_path, header, *cells)


@pytest.mark.parametrize("delimiter", ",;\t|")
def test_a_log_with_no_header_is_told_so_and_runs_with_one(tmp_path, delimiter):
    whole = as_csv(delimiter=delimiter)
    log = saved(tmp_path, whole.split("\n", 1)[1])
    with pytest.raises(InputError, match=r"has no header row.*input\.header") as refusal:
        read(log)
    assert "Müller" not in str(refusal.value)
    assert read(log, header=COLUMNS) == read(log, header=", ".join(COLUMNS)) == SEARCHES
    for own in (whole, as_jsonl()):  # Such as a history beside the log.
        assert read(saved(tmp_path, own), header=COLUMNS[::-1]) == SEARCHES


@pytest.mark.parametrize(
    "content",
    [
        "Searches of March\n\ns1,2026-03-02T09:15:04Z,a,1,0.1\n",
        "s1;02.03.2026 09:15;click;0,80;0,05\n",
        "s1,2026-03-02T09:15:04Z,a,1,0.1\ns2,,b,,\n",
        "garden hose\nrain boots\n",
    ],
)
def test_no_title_or_row_of_data_is_listed_as_the_header(tmp_path, content):
    with pytest.raises(InputError, match="has no header row"):
        read(saved(tmp_path, content))


def test_a_header_that_does_not_fit_is_refused(tmp_path):
    log = saved(tmp_path, "s1,2026-03-02T09:15:04Z,x,a,1,0.1\n")
    with pytest.raises(InputError, match=r"names 5 columns, but the rows of .* have 6"):
        read(log, header=HEADER.strip())
    with pytest.raises(InputError, match=r"input.header, .* has no column 'bid'"):
        read(log, header="search_id,ts,-,campaign,-,pctr")
    assert read(log, header="search_id,ts,-,campaign,bid,pctr")[0]["ts"] == T0


@pytest.mark.parametrize(
    ("header", "name", "nearest"),
    [
        ("id,ts,campaign,pctr,Bid strategy type,Max. bid ($),Bidder", "bid", "Max. bid ($)"),
        ("id,ts,campaign,bid,pcvr,Owner's pCTR", "pctr", "Owner's pCTR"),
        ("id,ts,Campaign type,Campain,bid,pctr", "campaign", "Campain"),
        ("id,Time zone,Event time (UTC),campaign,bid,pctr", "ts", "Event time (UTC)"),
        ("id,ts,campaign,pctr,Region", "bid", "NAME"),
    ],
)
def test_a_hint_names_the_nearest_column_as_a_shell_takes_it(tmp_path, header, name, nearest):
    row = ",".join("1" * (header.count(",") + 1))
    with pytest.raises(InputError) as refusal:
        read(saved(tmp_path, f"{header}\n{row},more\n"))
    pasted = shlex.split(str(refusal.value).split(" use ")[-1])
    assert pasted == ["--set", f"input.columns.{name}={nearest}"]


@pytest.mark.parametrize(
    ("more", "mapping"),
    [
        ("x,Clicks", "clicked=Clicks"),
        ("x,position", "shown_at=position"),
        ("price,cpc", "price=cpc"),
    ],
)
def test_an_ignored_column_of_clicks_slots_or_prices_is_warned_of(tmp_path, caplog, more, mapping):
    read(saved(tmp_path, f"{more},{HEADER}1,1,s,{T0},a,1,0.1\n"))
    (said,) = caplog.messages
    assert said.endswith(f"--set input.columns.{mapping}")


def _kcat(at, value):
    return {"topic": "t", "partition": 0, "offset": at, "ts": 5, "key": None, "payload": value}


def _rpk(at, value):
    return {"topic": "t", "key": "k", "value": value, "timestamp": 5, "partition": 0, "offset": at}


DUMPS = {
    "kcat": lambda at, value: json.dumps(_kcat(at, value)),
    "kcat, decoded": lambda at, value: json.dumps(_kcat(at, json.loads(value))),
    "kcat, framed": lambda at, value: json.dumps(_kcat(at, "\0\0\0\0\x07" + value)),
    "rpk": lambda at, value: json.dumps(_rpk(at, value), indent=2),
    "key": lambda at, value: f"s{at}\t{value}",
    "no key": lambda at, value: f"null\t{value}",
    "JSON key": lambda at, value: f'{{"id": {at}}}\t{value}',
    "JSON key, colon": lambda at, value: f'{{"id": {at}}}:{value}',
    "bar": lambda at, value: f"s{at}|{value}",
    "all": lambda at, value: f"CreateTime:5\tPartition:0\tOffset:{at}\tNO_HEADERS\tk\t{value}",
    "values": lambda at, value: value,
}


@pytest.mark.parametrize("kind", DUMPS)
def test_a_dump_of_a_topic_gives_its_messages(tmp_path, kind):
    lines = [DUMPS[kind](at, value) for at, value in enumerate(as_jsonl().splitlines())]
    lines += [] if kind == "rpk" else ["Processed a total of 3 messages"]
    assert read(saved(tmp_path, "\n".join(lines) + "\n")) == SEARCHES


@pytest.mark.parametrize("kind", ["kcat", "key"])
def test_a_bad_message_of_a_dump_is_a_bad_row_at_its_line(tmp_path, kind):
    values = as_jsonl().splitlines()
    values[1:1] = ["{broken", "null"]
    dump = saved(tmp_path, "".join(DUMPS[kind](*each) + "\n" for each in enumerate(values)))
    with pytest.raises(InputError, match="line 2: not valid JSON"):
        read(dump)
    assert read(dump, skip_bad_rows=True, bad_rows_file=str(tmp_path / "bad.csv")) == SEARCHES


def test_a_search_with_its_own_offset_is_no_envelope(tmp_path):
    own = [search | {"topic": "t", "offset": 1, "value": "x"} for search in SEARCHES]
    assert read(saved(tmp_path, as_jsonl(own))) == SEARCHES
    wrapped = as_jsonl([_rpk(at, search) for at, search in enumerate(SEARCHES[2:])])
    columns = {name: f"value.{name}" for name in ("id", "ts", "candidates")}
    assert read(saved(tmp_path, wrapped), columns=columns) == SEARCHES[2:]


@pytest.mark.parametrize(
    ("header", "cells", "effect"),
    [
        ("date,hour,minute", "2026-03-02,9,30", "at the start of its hour"),
        ("date,time,Time zone", "2026-03-02,09:30,Asia/Tokyo", "go by the setting timezone"),
    ],
)
def test_an_ignored_part_of_the_time_is_warned_of(tmp_path, caplog, header, cells, effect):
    times(tmp_path, header, cells)
    (said,) = caplog.messages
    assert said.endswith(effect)
