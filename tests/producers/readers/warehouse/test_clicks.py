"""Clicks in rows of their own, or in a table of their own, come to their ads."""

import random

import pytest

from pacer.errors import InputError
from producers.readers.formats import text
from tests.reading import settled, table

T = "2026-05-04T08:"


def clicked(log, **reading):
    ads, _ = settled(log, **reading)
    return {(ad["id"], ad["campaign"]): ad.get("price") for ad in ads if ad.get("clicked")}, len(
        ads
    )


@pytest.mark.parametrize("kind", ["rows", "table"])
def test_any_order_and_any_pieces_give_the_clicks_that_happened(
    tmp_path, monkeypatch, caplog, kind
):
    monkeypatch.setattr(text, "BLOCK_BYTES", 2000)
    rng = random.Random(1)
    ads = [(f"q{n}", name, f"{n}{name}") for n in range(100) for name in ("oak", "elm")]
    truth = {(search, name): rng.randint(1, 9) for search, name, _ in rng.sample(ads, 30)}
    hits = [(*ad, truth[ad[:2]]) for ad in ads if ad[:2] in truth]
    hits += [*hits[:4], *[("gone", "oak", f"x{n}", 1) for n in range(3)]]
    if kind == "rows":
        rows = [f"{search},{T}00,Impression,{name}," for search, name, _ in ads]
        rows += [f"{search},{T}59,CLICK,{name},{cost}" for search, name, _, cost in hits]
        rng.shuffle(rows)
        found = clicked(table(tmp_path, "id,ts,event_type,campaign,cost", *rows))
    else:
        rows = [f"{search},{T}00,{name},{key},0" for search, name, key in ads]
        log = table(tmp_path, "id,ts,campaign,impression_id,cost", *rows)
        clicks = table(tmp_path, "Impression ID,CPC", *(f"{h[2]},{h[3]}" for h in hits), name="c")
        found = clicked(log, clicks=clicks)
    assert found == (truth, 200)
    assert "3 of the 37 clicks match no shown ad" in caplog.text
    assert "4 of the 37 clicks repeat another" in caplog.text


def test_a_click_may_name_only_its_search_or_its_slot(tmp_path, caplog):
    views = [f"{q},{T}00,view,{ad},1" for q in "abc" for ad in ("oak,1", "elm,2")]
    clicks = [f"a,{T}01,click,,2,", f"b,{T}01,click,,,", f"c,{T}01,purchase,oak,1,80"]
    log = table(tmp_path, "id,ts,event,campaign,shown_at,price", *views, *clicks)
    assert clicked(log) == ({("a", "elm"): 1, ("b", "oak"): 1}, 6)
    assert "1 ads share their id with a clicked one" in caplog.text
    assert "1 events are neither impressions nor clicks" in caplog.text


def test_unknown_events_are_named_and_can_be_mapped(tmp_path, caplog):
    log = table(
        tmp_path, "imp_id,ts,action,campaign,cost", f"a,{T}00,view,oak,1", f"a,{T}07,tap,oak,1"
    )
    assert clicked(log)[0] == {}
    assert "the events 'tap' are read as ads" in caplog.text
    assert clicked(log, values={"event": {"click": "tap"}}) == ({("a", "oak"): 1}, 1)


def test_an_event_may_be_the_outcome_of_its_one_row(tmp_path, caplog):
    log = table(
        tmp_path, "id,ts,event,campaign,cost", f"a,{T}00,view,oak,1", f"b,{T}01,click,oak,2"
    )
    assert clicked(log) == ({}, 1)
    assert "map input.columns.clicked" in caplog.text
    words = {"clicked": {"true": "click", "false": "view"}}
    assert clicked(log, columns={"clicked": "event"}, values=words) == ({("b", "oak"): 2}, 2)
    assert clicked(log, revision=1) == ({}, 2)


def test_only_rows_that_are_clicks_count_in_a_table_of_outcomes(tmp_path):
    log = table(tmp_path, "impression_id,ts,campaign,cost", f"7,{T}00,oak,1", f"8,{T}00,oak,2")
    clicks = table(tmp_path, "impression_id,clicked", "7,0", "8,1", name="c")
    assert clicked(log, clicks=clicks) == ({("8", "oak"): 2}, 2)


def test_a_table_with_no_clicks_is_warned_of(tmp_path, caplog):
    log = table(tmp_path, "impression_id,ts,campaign,cost", f"7,{T}00,oak,1")
    assert clicked(log, clicks=table(tmp_path, "impression_id", name="c")) == ({}, 1)
    assert "no ad of the log has a click in" in caplog.text


def test_clicks_that_cannot_be_joined_are_refused(tmp_path):
    log = table(tmp_path, "id,ts,campaign,cost", f"a,{T}00,oak,1")
    with pytest.raises(InputError, match="log has no column 'impression_id'"):
        clicked(log, clicks=table(tmp_path, "impression_id", "a", name="c"))
    with pytest.raises(InputError, match="c, line 2: cost is 'free'"):
        clicked(log, clicks=table(tmp_path, "impression_id,cost", "a,free", name="c"))
    with pytest.raises(InputError, match="no id that tells their ads"):
        clicked(table(tmp_path, "ts,event,campaign,cost", f"{T}00,click,oak,1"))
