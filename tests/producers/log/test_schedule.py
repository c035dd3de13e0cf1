"""However a log is ordered and cut up, a run sees the same windows."""

from datetime import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pacer.errors import InputError
from pacer.model.calendar import Calendar
from producers.log import join_rows
from producers.log.batch import Chunk
from producers.log.log import Log
from producers.log.profile import profile
from producers.log.schedule import Schedule
from tests.cases import DAY, MIDNIGHT, MINUTE, batch_of


def search(name, second, *bids, **fields):
    candidates = [{"campaign": f"c{bid}", "bid": bid} for bid in bids]
    return {"id": name, "ts": MIDNIGHT + second * 10**6, "candidates": candidates} | fields


def schedule(chunks, partial=False, calendar=None, wrap_day=False):
    log = Log(Chunk(batch_of(rows), partial) for rows in chunks)
    return Schedule(log, calendar or Calendar(), wrap_day)


def windows(plan):
    """{minute: ([(id, campaigns)], duplicates)}"""
    found = {}
    for span in plan.spans():
        rows = [
            (row["id"], [each["campaign"] for each in row["candidates"]])
            for row in span.batch.to_pylist()
        ]
        for i, start in enumerate(span.starts):
            minute = (start - MIDNIGHT) // MINUTE
            assert minute > max(found, default=-1)
            found[minute] = rows[span.edges[i] : span.edges[i + 1]], span.duplicates[i]
    return found


rows = st.tuples(st.sampled_from("abcdef"), st.sampled_from([0, 1, 59, 60, 61, 200, 90_000]))


@pytest.mark.slow
@settings(max_examples=60)
@given(st.lists(st.lists(rows, min_size=1, max_size=5), min_size=1, max_size=20), st.booleans())
def test_windows_equal_a_plain_sort_and_merge(chunks, table):
    numbers = iter(range(1, 1000))
    chunks = [[(name, second, next(numbers)) for name, second in chunk] for chunk in chunks]
    joined = {}
    for name, second, bid in (row for chunk in chunks for row in chunk):
        joined.setdefault((second, name, 0 if table else bid), []).append(f"c{bid}")
    expected = {}
    for (second, name, _), campaigns in sorted(joined.items(), key=lambda pair: pair[0][0]):
        kept, duplicates = expected.setdefault(second // 60, ([], 0))
        if name in dict(kept):
            expected[second // 60] = kept, duplicates + 1
        else:
            kept.append((name, campaigns))

    plan = schedule([[search(*row) for row in chunk] for chunk in chunks], table)
    assert windows(plan) == expected
    counts = profile(plan, with_rates=False).searches
    assert counts[counts > 0].tolist() == [len(kept) for kept, _ in expected.values()]


def test_ids_whose_keys_collide_stay_apart(monkeypatch):
    keys = join_rows.text_keys
    monkeypatch.setattr(join_rows, "text_keys", lambda ids: keys(ids) * 0)
    found = windows(schedule([[search("a", 0), search("b", 1), search("a", 2)]]))
    assert found == {0: ([("a", []), ("b", [])], 1)}


def test_scattered_rows_share_a_value_but_may_not_disagree():
    rows = [search("a", 0, 1), search("b", 0, 2), search("a", 0, 3, slots=2)]
    assert next(schedule([rows], True).spans()).batch["slots"].to_pylist() == [2, -1]
    with pytest.raises(InputError, match="search 'a' disagree on slots: 2 and 3"):
        windows(schedule([rows, [search("a", 0, 4, slots=3)]], True))


def test_wrap_day_makes_one_budget_day_of_one_calendar_day():
    rows, calendar = [[search("early", 60), search("late", 50_000)]], Calendar(reset_minute=750)
    assert len(profile(schedule(rows, calendar=calendar), False).days) == 2
    wrapped = schedule(rows, calendar=calendar, wrap_day=True)
    assert len(profile(wrapped, False).days) == 1
    assert windows(wrapped) == {833: ([("late", [])], 0), 1441: ([("early", [])], 0)}


def test_days_with_no_search_are_skipped():
    days = profile(schedule([[search("a", 0), search("b", 5 * 86_400)]]), False).days
    assert days.tolist() == [MIDNIGHT, MIDNIGHT + 5 * DAY]


def test_a_stray_date_is_refused_and_named():
    with pytest.raises(InputError, match="search 'stray' at 1970-01-01T00:00:00Z"):
        schedule([[search("a", 0)], [search("stray", 0, ts=0)]])


def test_rates_are_counted_by_the_local_hour():
    shown = {"campaign": "a", "bid": 1, "pctr": 0.25, "shown_at": 1, "clicked": 1}
    rows = [[search("a", 0, candidates=[shown, {"bid": 1, "shown_at": 2}])]]
    rates = profile(schedule(rows, calendar=Calendar(timezone="Asia/Tokyo")), True).rates
    assert rates[0, 9].tolist() == rates.sum((0, 1)).tolist() == [2, 1, 1, 0.25e9]


def test_two_times_that_wrap_to_one_keep_the_order_of_time():
    calendar = Calendar(timezone="America/New_York", reset_minute=240)
    early, late = (
        search(
            "x",
            0,
            bid,
            ts=int(datetime.fromisoformat(f"2026-03-07T{at}-05:00").timestamp()) * 10**6,
        )
        for bid, at in ((1, "00:30"), (2, "23:30"))
    )
    for chunks in ([[early], [late]], [[late], [early]], [[late, early]]):
        found = windows(schedule(chunks, calendar=calendar, wrap_day=True))
        assert list(found.values()) == [([("x", ["c1"])], 1)]
