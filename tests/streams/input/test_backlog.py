"""Event time on a live partition, with the clock passed in."""

import json
from dataclasses import dataclass

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pacer.model.settings import Settings
from producers.kafka.records import Records
from producers.readers.settings import ReadSettings
from streams.input.backlog import Backlog
from streams.messages.decoder import decoder_for
from streams.records.run import Cursor
from tests.cases import MIDNIGHT

SECOND = 10**6
DECODE = decoder_for(ReadSettings(), "UTC", "searches", events=False)
TOMORROW = MIDNIGHT + 86_400 * SECOND


@dataclass
class Record:
    offset: int
    value: bytes
    timestamp: int = TOMORROW // 1000
    key: None = None


def columns(records):
    return Records.of("searches", 0, records)


def partition(seconds):
    """A search at each second after midnight, or a bad message for None."""
    rows = (
        {"id": "s", "ts": MIDNIGHT // SECOND + at, "candidates": []} if at is not None else 0
        for at in seconds
    )
    return [Record(offset, json.dumps(row).encode()) for offset, row in enumerate(rows)]


def backlog_at(cursor):
    return Backlog(cursor, DECODE, Settings(grace_seconds=10), None)


def offsets(rows):
    return rows.offsets.tolist() if rows else []


def cut(records, windows, fetch=100, crashes=()):
    """For each minute: the offsets in it, those late and those rejected."""
    found, backlog, loaded = [], backlog_at(Cursor(0, 0)), 0
    for minute in range(windows):
        if minute in crashes:
            backlog, loaded = backlog_at(backlog.cursor), backlog.cursor.resume
        start, end = (MIDNIGHT + 60 * SECOND * at for at in (minute, minute + 1))
        while not (passed := backlog.has_passed(start, end)) and loaded < len(records):
            fetched = records[loaded : loaded + fetch]
            loaded += len(fetched)
            backlog.add(columns(fetched), loaded, TOMORROW)
        window = backlog.close(start, end, None if passed else TOMORROW)
        rejected = sorted([offset for offset, _ in window.rejected] + offsets(window.ahead))
        found.append((offsets(window.rows), offsets(window.late), rejected))
    return found


def test_disorder_within_the_grace_changes_nothing_and_more_is_late():
    assert cut(partition([5, 70, 59, 71, 58, None, 61]), 2) == [
        ([0, 2], [], []),
        ([1, 3, 6], [4], [5]),
    ]


@pytest.mark.slow
@settings(max_examples=80)
@given(
    st.lists(st.none() | st.integers(0, 290), max_size=25),
    st.integers(1, 6),
    st.sets(st.integers(0, 5)),
)
def test_each_record_counts_once_whatever_the_fetches_and_crashes(seconds, fetch, crashes):
    found = cut(partition(seconds), 6, fetch, crashes)
    assert found == cut(partition(seconds), 6)
    counted = sorted(offset for window in found for kind in window for offset in kind)
    assert counted == list(range(len(seconds)))
    for minute, (inside, _, _) in enumerate(found):
        assert all(seconds[offset] // 60 == minute for offset in inside)


def test_an_event_ahead_of_its_record_is_rejected_and_does_not_move_time():
    records = partition([5, 500, 6])
    records[1].timestamp = (MIDNIGHT + 494 * SECOND) // 1000
    assert cut(records, 1) == [([0, 2], [], [1])]


def test_one_that_the_wall_clock_refused_stays_refused_when_it_is_read_again():
    records, first = columns(partition([61, 100, 62])), backlog_at(Cursor(0, 0))
    first.add(records, 3, MIDNIGHT + 71 * SECOND)
    assert not first.has_passed(MIDNIGHT, MIDNIGHT + 60 * SECOND)
    window = first.close(MIDNIGHT, MIDNIGHT + 60 * SECOND, MIDNIGHT + 71 * SECOND)
    assert offsets(window.ahead) == [1]

    second = backlog_at(window.cursor)
    second.add(records, 3, TOMORROW)
    assert not second.has_passed(MIDNIGHT + 60 * SECOND, MIDNIGHT + 120 * SECOND)
    window = second.close(MIDNIGHT + 60 * SECOND, MIDNIGHT + 120 * SECOND, TOMORROW)
    assert (offsets(window.rows), window.rejected, window.ahead) == ([0, 2], [], None)


def test_a_gap_lets_the_empty_windows_close_but_not_one_still_in_its_grace():
    backlog = backlog_at(Cursor(0, 0))
    backlog.add(columns(partition([5, 610])), 2, TOMORROW)
    assert backlog.has_passed(MIDNIGHT, MIDNIGHT + 60 * SECOND)
    quiet_until = backlog.close(MIDNIGHT, MIDNIGHT + 60 * SECOND).quiet_until
    assert quiet_until == MIDNIGHT + 600 * SECOND - 1


@pytest.mark.slow
@settings(max_examples=60)
@given(st.lists(st.none() | st.integers(0, 190), max_size=25), st.integers(1, 6), st.booleans())
def test_a_window_is_the_same_with_its_late_records_taken_out_in_parts(seconds, fetch, crashes):
    records, found, backlog, loaded = partition(seconds), [], backlog_at(Cursor(0, 0)), 0
    for minute in range(4):
        start, end = (MIDNIGHT + 60 * SECOND * at for at in (minute, minute + 1))
        parts = []
        while not (passed := backlog.has_passed(start, end)) and loaded < len(records):
            if loaded > backlog.cursor.read:
                parts.append(backlog.take_left_out(start))
                if crashes:
                    backlog = Backlog(backlog.cursor, DECODE, backlog.settings, None, start)
                    loaded = backlog.cursor.resume
            fetched = records[loaded : loaded + fetch]
            loaded += len(fetched)
            backlog.add(columns(fetched), loaded, TOMORROW)
        parts.append(backlog.close(start, end, None if passed else TOMORROW))
        for part in parts:
            named = sorted(offsets(part.rows) + offsets(part.late))
            assert [each.value for each in part.originals(named)] == [
                records[offset].value for offset in named
            ]
        late = [offset for part in parts for offset in offsets(part.late)]
        rejected = [offset for part in parts for offset, _ in part.rejected]
        found.append((offsets(parts[-1].rows), late, rejected))
    assert found == cut(records, 4)


def test_a_part_keeps_no_late_record_in_memory_behind_one_that_is_on_time():
    records, backlog = partition([65, *[5] * 9]), backlog_at(Cursor(0, 0))
    for record in records:
        backlog.add(columns([record]), record.offset + 1, TOMORROW)
    start, end = MIDNIGHT + 60 * SECOND, MIDNIGHT + 120 * SECOND
    assert not backlog.has_passed(start, end)
    assert len(backlog.take_left_out(start).late) == 9
    assert [len(each) for each in backlog.close(start, end, TOMORROW).fetched] == [1]
