import bz2
import csv
import gzip
import io
import json
import lzma
import sys
import uuid
import zipfile
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner

from adpace.cli import main
from pacer.model.calendar import to_datetime, to_iso
from producers.readers.formats import columnar, text
from producers.readers.formats.json import files as json_files
from producers.readers.rejects import Rejects
from producers.readers.settings import ReadSettings
from producers.sources.completion import read_log
from tests.reading import COLUMNS, HEADER, SEARCHES, T0, as_csv, as_jsonl, flat, read, saved

CSV, JSONL = as_csv(), as_jsonl()
MONEY, RATES = ("bid", "reserve"), ("pctr", "pcvr")


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


def spelled(names, spell, **dialect):
    return as_csv(spell=dict.fromkeys(names, spell), **dialect)


def timed(spell):
    return spelled(["ts"], lambda ts: spell(to_datetime(ts)))


def parquet(table):
    sink = io.BytesIO()
    pq.write_table(table, sink)
    return sink.getvalue()


def zipped(content):
    sink = io.BytesIO()
    with zipfile.ZipFile(sink, "w") as archive:
        archive.writestr("log.csv", content)
    return sink.getvalue()


def nested():
    return pa.table(pa.array(SEARCHES))


FORMS = {
    "csv": CSV,
    "json lines": JSONL,
    "flat json lines": as_jsonl(flat()),
    "json list": json.dumps(SEARCHES),
    "pretty json list": json.dumps(SEARCHES, indent=2),
    "json list of lines": "[\n" + ",\n".join(map(json.dumps, SEARCHES)) + "\n]\n",
    "pretty objects": "\n".join(json.dumps(search, indent=1) for search in SEARCHES),
    "json with a mark and gaps": "\ufeff" + JSONL.replace("\n", "\r\n\r\n"),
    "json keys in capitals": JSONL.replace('"bid"', '"Bid"').replace('"id"', '"Search ID"'),
    "json key with a nul": JSONL.replace('"slots"', '"slots\\u0000"'),
    "json numbers as text": JSONL.replace("0.8,", '"0,80 €",').replace("0.03,", '"3%",'),
    "parquet": parquet(pa.Table.from_pylist(flat())),
    "nested parquet": parquet(nested()),
    "utf-8 with a mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 with no mark": CSV.encode("utf-16-be"),
    "utf-16 json": JSONL.encode("utf-16"),
    "utf-32": CSV.encode("utf-32"),
    "cp1252": spelled(MONEY, lambda money: f"€{money}").encode("cp1252"),
    "semicolons": as_csv(delimiter=";"),
    "tabs": as_csv(delimiter="\t"),
    "bars": as_csv(delimiter="|"),
    "all quoted": as_csv(quoting=csv.QUOTE_ALL),
    "spaces after commas": as_csv(delimiter="|", quoting=csv.QUOTE_ALL).replace("|", ", "),
    "padded cells": spelled(COLUMNS, lambda value: f" {value}\xa0"),
    "decimal commas": spelled(MONEY + RATES, german, delimiter=";"),
    "quoted decimal commas": spelled(MONEY + RATES, german),
    "dollars": spelled(MONEY, lambda money: f"${money:,.2f}"),
    "euros": spelled(MONEY, lambda m: f"{german(m)} €".replace(".", "\u202f"), delimiter=";"),
    "francs": spelled(MONEY, lambda money: f"CHF {money:,}".replace(",", "'")),
    "percents": spelled(RATES, lambda rate: f"{rate * 100:.1f}%"),
    "percent in the header": spelled(["pctr"], lambda r: f"{r * 100:.1f}").replace(
        "pctr", "pCTR (%)"
    ),
    "exponents": spelled(MONEY + RATES, lambda number: f"{number:E}"),
    "headers": as_csv([f" {name.replace('_', ' ').title()} " for name in COLUMNS]),
    "title rows": 'Search report\nExported 2 March, by "ops"\n\n' + CSV,
    "excel's hint": "sep=;\n" + as_csv(delimiter=";"),
    "empty rows": CSV.replace("\n", "\n\n,,,,,,,,,,,\n   \n"),
    "header repeated": CSV.replace("\ns3", "\n" + ",".join(COLUMNS) + "\ns3"),
    "crlf": as_csv(lineterminator="\r\n"),
    "cr": as_csv(lineterminator="\r"),
    "no last line end": CSV.rstrip(),
    "trailing delimiters": CSV.replace("\n", ",\n"),
    "null words": CSV.replace("0.03,,", "0.03,NULL,").replace("0.007,,", "0.007,N/A,"),
    **{
        f"clicked {word}": spelled(["clicked"], lambda _, w=word: w)
        for word in ("TRUE", "Yes", "1.0")
    },
    "iso": spelled(["ts"], to_iso),
    "iso with an offset": timed(
        lambda t: t.astimezone(timezone(timedelta(minutes=-330))).isoformat()
    ),
    "iso with nanoseconds": timed(lambda t: f"{t:%Y-%m-%dT%H:%M:%S}.000000001Z"),
    "no offset": timed(lambda t: f"{t:%Y-%m-%d %H:%M:%S}"),
    "bigquery": timed(lambda t: f"{t:%Y-%m-%d %H:%M:%S} UTC"),
    "day first": timed(lambda t: f"{t:%d/%m/%Y %H:%M:%S}"),
    "month first": timed(lambda t: f"{t:%m/%d/%Y %I:%M:%S %p}"),
    "month's name": timed(lambda t: f"{t:%a, %d %b %Y %H:%M:%S} +0000"),
    "digits": timed(lambda t: f"{t:%Y%m%d%H%M%S}"),
    "seconds": spelled(["ts"], lambda ts: ts // 10**6),
    "seconds with a point": spelled(["ts"], lambda ts: ts / 10**6),
    "milliseconds": spelled(["ts"], lambda ts: ts // 1000),
    "nanoseconds": spelled(["ts"], lambda ts: ts * 1000),
    "gzip": gzip.compress(CSV.encode()),
    "gzip in two members": gzip.compress(CSV[:99].encode()) + gzip.compress(CSV[99:].encode()),
    "zstd": pa.compress(JSONL.encode(), "zstd", asbytes=True),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zip": zipped(CSV),
    "gzipped parquet": gzip.compress(parquet(nested())),
}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_searches_whatever_the_file_is_called(tmp_path, form):
    assert read(saved(tmp_path, FORMS[form], "export.txt")) == SEARCHES


def test_a_messy_export_gives_the_digest_of_a_clean_one(tmp_path):
    def digest(log, campaigns):
        files = saved(tmp_path, log), "--campaigns", saved(tmp_path, campaigns, "campaigns")
        result = CliRunner().invoke(main, ["simulate", *map(str, files), "--json", *coarse])
        return json.loads(result.stdout)["digest"]

    coarse = ["--set", "window_seconds=3600"]
    sheet = "campaign,budget\nMüller,1500\n007,0.5\n7,2\n"
    messy = "Budgets\r\nCampaign;Budget\r\nMüller;1.500,00 €\r\n007;0,50 €\r\n7;2 €\r\n"
    clean = digest(JSONL, sheet)
    assert digest(FORMS["euros"].encode("utf-16"), messy.encode("cp1252")) == clean
    assert digest(JSONL.replace("0.6", "0.001"), sheet) != clean


@pytest.mark.parametrize("form", ["csv", "json lines", "parquet", "gzip", "utf-16"])
def test_standard_input(monkeypatch, form):
    content = FORMS[form] if isinstance(FORMS[form], bytes) else FORMS[form].encode()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert read("-") == SEARCHES


def test_parts_are_read_in_natural_order_from_a_folder_a_glob_or_a_list(tmp_path, caplog):
    parts = [
        saved(tmp_path, as_jsonl([search]), f"day/part-{number}.jsonl")
        for number, search in zip((1, 2, 10), SEARCHES, strict=True)
    ]
    saved(tmp_path, "", "day/part-3.jsonl")
    saved(tmp_path, "done", "day/_SUCCESS")
    assert read(tmp_path / "day") == read(tmp_path / "day/part-*") == read(parts) == SEARCHES
    assert "part-3.jsonl is empty" in caplog.text


@pytest.mark.parametrize("form", ["parquet", "csv", "json"])
def test_a_column_that_the_folders_are_split_by_is_read_from_their_names(tmp_path, form):
    rows = pd.DataFrame({"search_id": ["s"], "ts": [T0], "bid": [1], "pctr": [0.5]})
    top = tmp_path / "reserve=9"  # Only a place.
    for folder in ("Owner=007/slots=2", "Owner=__HIVE_DEFAULT_PARTITION__/slots=2", "Owner=a%2Fb"):
        (part := top / folder / "bid=5" / "part").parent.mkdir(parents=True)
        how = {"orient": "records"} if form == "json" else {"index": False}
        getattr(rows, f"to_{form}")(part, **how)
    ads = [{"campaign": "007"}, {}, {"campaign": "a/b"}]
    expected = {"id": "s", "ts": T0, "slots": 2}
    expected["candidates"] = [ad | {"bid": 1, "pctr": 0.5} for ad in ads]
    for source in (top, top / "**/part", sorted(top.rglob("part"))):
        assert read(source, columns={"campaign": "Owner"}) == [expected]


@pytest.mark.parametrize(
    "table",
    [
        lambda: pd.DataFrame(flat()),
        lambda: pd.DataFrame(flat()).set_index("search_id").astype({"campaign": "category"}),
        lambda: pd.DataFrame(SEARCHES),
        lambda: pl.DataFrame(flat()).with_columns(pl.col("item").cast(pl.Categorical)),
        lambda: pl.from_arrow(nested()).lazy(),
        lambda: pl.DataFrame(flat()).with_columns(pl.col("slots").cast(pl.Int128)),
        lambda: [pd.DataFrame(flat()[:2]), pl.DataFrame(flat()[2:])],
        lambda: pa.Table.from_pylist(flat()),
        nested,
        lambda: SEARCHES,
    ],
)
def test_tables(table):
    assert read(table()) == SEARCHES


def test_stored_types_give_the_decimals_that_were_meant():
    key = uuid.UUID(int=7)
    table = {
        "search_id": pa.array([key.bytes], pa.uuid()),
        "ts": pa.array([datetime(2026, 3, 2, 10, 15, 4)], pa.timestamp("ns")),
        "campaign": [12.0],
        "item": pa.array([5], pa.uint8()),
        "bid": [Decimal("1.234")],
        "pctr": pa.array([0.0317], pa.float32()),
    }
    candidate = {"campaign": "12", "item": "5", "bid": 1.234, "pctr": 0.0317}
    assert read(table, "Europe/Paris") == [{"id": str(key), "ts": T0, "candidates": [candidate]}]


@pytest.mark.parametrize(("unit", "scale"), [("cents", 100), ("micros", 10**6)])
@pytest.mark.parametrize("bid", ["0.8", "0.801", "0.0000007", "12.3456789", "0.000000000003"])
def test_money_in_smaller_units_is_exact(tmp_path, unit, scale, bid):
    log = saved(tmp_path, f"{HEADER}s,1,a,{Decimal(bid) * scale},1\n")
    assert read(log, money_unit=unit)[0]["candidates"][0]["bid"] == float(bid)


def test_a_mapping_reaches_other_names_and_nested_fields(tmp_path):
    ad = {"owner": {"id": 12}, "price": {"cents": 80}, "p": 0.03, "bid": 99}
    record = {"request": {"key": "s", "at": to_iso(T0)}, "page": {"ads": [ad]}, "id": "other"}
    columns = {"id": "request.key", "ts": "request.at", "candidates": "page.ads"}
    columns |= {"campaign": "owner.id", "bid": "price.cents", "pctr": "p"}
    expected = [{"id": "s", "ts": T0, "candidates": [{"campaign": "12", "bid": 0.8, "pctr": 0.03}]}]
    for source in (saved(tmp_path, json.dumps(record)), pa.Table.from_pylist([record])):
        assert read(source, columns=columns, money_unit="cents") == expected
    table = saved(tmp_path, f"Request Key,at,owner,max cpc,p\ns,{T0},12,0.80,0.03\n")
    columns = {"search_id": "request_key", "ts": "at", "campaign": "owner", "bid": "Max CPC"}
    assert read(table, columns=columns | {"pctr": "p"}) == expected


@pytest.mark.parametrize(
    ("encoding", "query"),
    [
        ("cp1251", "купить кроссовки для бега по пересечённой местности недорого"),
        ("cp932", "トレイルランニングの靴を安く買いたいです"),
    ],
)
def test_a_guessed_code_page_is_named_and_a_given_one_is_used(tmp_path, caplog, encoding, query):
    log = saved(tmp_path, f"query,{HEADER}{query},s,{T0},a,1,1\n".encode(encoding))
    assert read(log, encoding=encoding)[0]["query"] == query
    assert not caplog.text
    assert read(log)[0]["query"] == query
    assert f"read as {encoding}" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("form", ["csv", "json lines", "json list", "parquet", "late cp1252"])
@pytest.mark.parametrize("size", [301, 1000])
def test_where_blocks_end_changes_nothing(tmp_path, monkeypatch, form, size):
    searches = [
        SEARCHES[0]
        | {"id": f"s{n}", "query": 'two\nlines, "quoted"\nor three' if n % 7 == 3 else "plain"}
        | {"candidates": [{"campaign": "é" if n > 30 else "e", "bid": n, "pctr": 0.5}] * (n % 4)}
        for n in range(40)
    ]
    table = pd.DataFrame(flat(searches))
    content = {
        "csv": table.to_csv(index=False),
        "late cp1252": table.to_csv(index=False).encode("cp1252"),
        "json lines": as_jsonl(searches),
        "json list": json.dumps(searches, indent=1),
        "parquet": table.to_parquet(row_group_size=25),
    }[form]
    monkeypatch.setattr(text, "HEAD_BYTES", size)
    monkeypatch.setattr(text, "BLOCK_BYTES", size)
    monkeypatch.setattr(json_files, "BLOCK_BYTES", size)
    monkeypatch.setattr(columnar, "PIECE_ROWS", size // 100)
    log, options = saved(tmp_path, content), ReadSettings()
    assert read(log) == searches
    done = [chunk.done for chunk in read_log(log, options, "UTC", Rejects(options))]
    assert len(done) > 2
    assert done == sorted(done)
    assert done[-1] == 1


def test_a_search_may_give_its_own_values_on_any_one_row(tmp_path):
    log = saved(tmp_path, f"query,slots,{HEADER},,s,1,a,1,1\nshoes,2,s,1,b,1,1\n,,s,2,c,1,1\n")
    first, second = read(log)
    assert (first["query"], first["slots"], len(first["candidates"])) == ("shoes", 2, 2)
    assert second.keys() == {"id", "ts", "candidates"}


def test_a_time_with_no_offset_is_in_the_time_zone(tmp_path):
    log = saved(tmp_path, HEADER + "a,2026-01-10 12:00,,1,\nb,2026-07-10 12:00,,1,\n")
    moments = [to_datetime(search["ts"]) for search in read(log, "America/New_York")]
    assert moments == [datetime(2026, 1, 10, 17, tzinfo=UTC), datetime(2026, 7, 10, 16, tzinfo=UTC)]


def test_settings_survive_being_stored():
    options = ReadSettings(columns={"id": "key"}, delimiter="tab", default_pctr=0.1)
    assert ReadSettings(**options.model_dump(mode="json")) == options
    assert (options.columns, options.delimiter) == ({"search_id": "key"}, "\t")
