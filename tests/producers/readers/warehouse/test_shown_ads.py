"""Tables of shown ads as a warehouse has them: with repeats, with no search id, as flat JSON."""

import json
import random

import pytest

import adpace
from pacer.errors import InputError
from producers.readers.settings import ReadSettings
from producers.sources.inspection.report import inspect_log
from tests.reading import settled, table

HEADER = "search_id,ts,campaign,item,shown_at,bid,pctr,price,clicked"
T = "2026-05-04T08:00"


@pytest.mark.parametrize("seed", range(3))
def test_rows_that_are_there_again_anywhere_count_once(tmp_path, seed):
    rng = random.Random(seed)
    rows = [
        f"q{n},{T}:{n:02}Z,{rng.choice(['oak', 'elm', ''])},i{slot},{slot},3,0.1,{2 / slot},0"
        for n in range(20)
        for slot in (1, 2)
    ]
    again = rng.choices(rows, k=15)
    mixed = rng.sample(rows + again, len(rows) + 15)
    ads, repeats = settled(table(tmp_path, HEADER, *mixed))
    once, none = settled(table(tmp_path, HEADER, *rows))
    assert sorted(map(repr, ads)) == sorted(map(repr, once))
    assert (repeats, none, len(ads)) == (15, 0, 40)


def test_a_repeat_keeps_its_click_and_a_stored_run_keeps_its_repeats(tmp_path, caplog):
    log = table(tmp_path, HEADER, f"q,{T},oak,,1,3,0.1,2,0", f"q,{T},oak,,1,3,0.1,2,1")
    (ad,), repeats = settled(log)
    assert (ad["clicked"], repeats) == (1, 1)
    assert "1 searches or ads were dropped as repeats" in caplog.text
    assert len(settled(log, revision=1)[0]) == 2
    assert "the log lists ads twice" in caplog.text


def test_inspect_finds_shown_ads_that_are_there_twice(tmp_path):
    rows = [f"q{n},{T},oak,,1,3,0.1,2,0" for n in (1, 2, 3, 1, 2)]
    found = inspect_log(table(tmp_path, HEADER, *rows), None, ReadSettings(), "UTC")
    assert "searches whose rows are there twice: 2," in found["warnings"][0]


def test_different_ads_in_one_slot_stay_with_a_warning(tmp_path, caplog):
    rows = [
        f"q,{T},{ad},1,{bid},0.1,1,0"
        for ad, bid in [("oak,a", 3), ("oak,b", 3), (",", 2), (",", 4)]
    ]
    ads, repeats = settled(table(tmp_path, HEADER, *rows))
    assert (len(ads), repeats) == (4, 0)
    assert "different ads in one slot" in caplog.text


def test_with_no_slots_only_an_equal_row_is_a_repeat(tmp_path):
    rows = [f"q,{T},oak,{price}" for price in (2, 1, 2)]
    ads, repeats = settled(table(tmp_path, "search_id,ts,campaign,price", *rows))
    assert ([ad["price"] for ad in ads], repeats) == ([2, 1], 1)


@pytest.mark.slow
def test_a_log_that_is_there_twice_is_billed_once(tmp_path):
    rows = [f"q{n},{T}:{n:02}Z,oak,,1,3,0.2,0.7,1" for n in range(10)]
    sheet = [{"campaign": "oak", "budget": 50}]
    once, twice = (
        adpace.simulate(table(tmp_path, HEADER, *rows * n), sheet, pacer="none") for n in (1, 2)
    )
    assert (twice["spend"], twice["duplicates"]) == (pytest.approx(7), 10)
    assert twice["digest"] == once["digest"]


def test_with_no_search_id_each_ad_is_a_search(tmp_path, caplog):
    rows = [f"v{n % 3},{T}:{n:02}Z,oak,feed,0.4" for n in range(9)]
    log = table(tmp_path, "visitor,ts,campaign,pid,cost", *rows)
    assert [ad["id"] for ad in settled(log)[0]] == list("123456789")
    assert "each ad is a search of its own" in caplog.text
    assert "search_id=" not in caplog.text
    assert settled(log, columns={"search_id": "pid"})[1] == 8
    assert "8 searches or ads were dropped as repeats, and 1 searches are left" in caplog.text


@pytest.mark.parametrize("header", ["auction_id", "RequestUUID", "Anfrage"])
def test_a_column_that_looks_like_a_search_id_must_be_mapped_or_ignored(tmp_path, header):
    rows = [f"r{n // 2},{T}:{n // 2:02}Z,c{n},0.4" for n in range(6)]
    log = table(tmp_path, f"{header},ts,campaign,cost", *rows)
    with pytest.raises(InputError, match=f"input.columns.search_id={header}$"):
        settled(log)
    assert len({ad["id"] for ad in settled(log, ignore=header)[0]}) == 6


def test_losing_bids_need_a_search_id(tmp_path):
    log = table(tmp_path, "ts,campaign,bid,pctr,shown_at", f"{T},oak,2,0.1,1", f"{T},elm,1,0.1,")
    with pytest.raises(InputError, match="has no column 'search_id'"):
        settled(log)


@pytest.mark.parametrize(
    "more", [{"price": 0.5}, {"price": 0.5, "bid": 2}, {"price": 0.5, "pctr": 0.1, "shown_at": 2}]
)
@pytest.mark.parametrize("named", [{}, {"search_id": "q"}])
def test_flat_json_lines_read_as_the_same_rows_in_csv(tmp_path, more, named):
    rows = [named | {"ts": T, "campaign": name} | more for name in ("oak", "elm")]
    as_csv = table(tmp_path, ",".join(rows[0]), *(",".join(map(str, r.values())) for r in rows))
    ads, _ = settled(table(tmp_path, *map(json.dumps, rows), name="flat"))
    assert len(ads) == 2
    assert ads == settled(as_csv)[0]


@pytest.mark.parametrize("last", ["Grand total,,,9,", "Total:,,,9", "Generated on 4 May"])
def test_a_total_or_a_footer_is_no_search(tmp_path, caplog, last):
    log = table(tmp_path, "search_id,ts,campaign,bid,pctr", f"Total,{T},oak,9,1", last)
    assert [ad["id"] for ad in settled(log)[0]] == ["Total"]
    assert "line 3 is a total or a footer" in caplog.text


@pytest.mark.parametrize("time", ["/Date(1777881600000)/", r"\/Date(1777881600000+0200)\/"])
def test_a_time_from_dotnet(tmp_path, time):
    log = table(tmp_path, "search_id,ts,campaign,bid,pctr", f"q,{time},oak,9,1")
    assert adpace.inputs.load_log(log, adpace.config.configure()).span[0] == 1_777_881_600_000_000


@pytest.mark.slow
def test_a_name_that_only_looks_like_the_sheets_is_warned_of(tmp_path, caplog):
    log = table(tmp_path, "search_id,ts,campaign,bid,pctr", f"q,{T},red\u202foak,9,1")
    adpace.simulate(log, [{"campaign": "red oak", "budget": 5}], pacer="none")
    assert "differs by: narrow no-break space" in caplog.text
