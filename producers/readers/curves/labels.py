"""The weekday and the time of day of each row of a curve's table."""

import re
from dataclasses import dataclass
from datetime import date, datetime
from math import gcd

from pacer.errors import InputError
from producers.readers.columns import plain
from producers.readers.curves.table import CurveTable, role_of
from producers.readers.values.clock_labels import minutes_of, weekday_of
from producers.readers.values.times import Ambiguous, Clock, date_order_of

DAY_MINUTES = 1440
Span = tuple[int, int | None]
Day = int | date | None
"""A weekday from 0 for Monday, a date, or None in a curve for any day."""


@dataclass(frozen=True)
class Labels:
    days: list[Day]
    parts: list[range] | None
    """Which of the day's equal parts each row covers. None if only its place in the file says."""
    count: int
    """Of those parts."""


def label_columns(table: CurveTable) -> dict[str, int]:
    """By role. A column with no name has one if its cells can be nothing else."""
    found: dict[str, int] = {}
    for at, header in enumerate(table.header):
        cells, role = [cell for cell in table.column(at) if cell], role_of(header)
        is_last = at == len(table.header) - 1
        if cells and all(weekday_of(cell) is not None for cell in cells):
            found["day"] = at  # Before any column of dates or of numbers.
        elif role:
            found.setdefault(role, at)
        elif cells and not is_last and _are_hours(cells, header, "day" in found):
            found.setdefault("clock", at)
    if "clock" in found and found.keys() & {"hour", "time", "minute", "window"}:
        del found["clock"]
    return found


def _are_hours(cells: list[str], header: str, by_day: bool) -> bool:
    if not all(map(minutes_of, cells)):
        return False
    if not all(cell.isdigit() for cell in cells):
        return all(re.search(r"[:hm]", cell, re.IGNORECASE) for cell in cells)
    numbers = list(map(int, cells))
    if sorted(set(numbers)) == list(range(24)):
        return True
    # Numbers that count from 0 or 1 may only number the rows.
    is_count = numbers in (list(range(len(cells))), list(range(1, len(cells) + 1)))
    return not header and not is_count and (by_day or len(set(numbers)) == len(numbers))


def labels_of(table: CurveTable, columns: dict[str, int]) -> Labels:
    days: list[Day] = [None] * len(table.rows)
    spans: list[Span] | None = None
    role = next((role for role in ("hour", "time", "clock", "day") if role in columns), None)
    if "day" in columns:
        days = _days(table, columns["day"])
    if role and (moments := _moments(table, columns[role])):
        days = [moment.date() for moment in moments]
        spans = [(moment.hour * 60 + moment.minute, None) for moment in moments]
    elif role == "time" and _only_counts(table.column(columns[role])):
        return _in_order_of(table, columns[role], days)
    elif role and role != "day":
        spans = [_span(table, row, cell) for row, cell in enumerate(table.column(columns[role]))]
    if "minute" in columns:
        minutes = _whole_numbers(table, columns["minute"], DAY_MINUTES)
        hours = spans if spans and max(minutes) < 60 else [(0, None)] * len(minutes)
        spans = [(at - at % 60 + more, None) for (at, _), more in zip(hours, minutes, strict=True)]
    if spans is None:
        return _in_order_of(table, columns.get("window"), days)
    return Labels(days, *parts_of(spans, table.file))


def parts_of(spans: list[Span], file: str) -> tuple[list[range], int]:
    """A time stands for an hour at most, unless the times divide the whole day evenly."""
    starts = sorted({start for start, _ in spans})
    step = gcd(DAY_MINUTES, *starts, *(end or 0 for _, end in spans))
    if starts[-1] == DAY_MINUTES and starts[0] == 0:
        raise InputError(f"{file} has both hour 0 and hour 24. Write the hours from 0 to 23")
    is_even = len(starts) > 1 and len(starts) * step >= DAY_MINUTES
    if not (is_even or all(end for _, end in spans)):
        step = gcd(step, 60)
    # Hours from 1 to 24 are named for their ends.
    early = step * (starts[-1] == DAY_MINUTES)
    parts = [range((at - early) // step, (end or at - early + step) // step) for at, end in spans]
    return parts, DAY_MINUTES // step


def _only_counts(cells: list[str]) -> bool:
    """As seconds, or the numbers of windows, do."""
    is_digits = all(cell.isdecimal() and len(cell) < 19 for cell in cells)
    return is_digits and max(map(int, cells)) > 24


def _in_order_of(table: CurveTable, at: int | None, days: list[Day]) -> Labels:
    if at is None or not all(cell.isdecimal() for cell in table.column(at)):
        return Labels(days, None, 0)
    numbers = _whole_numbers(table, at, 10**18)
    ranks = {number: rank for rank, number in enumerate(sorted(set(numbers)))}
    return Labels(days, [range(ranks[each], ranks[each] + 1) for each in numbers], len(ranks))


def _whole_numbers(table: CurveTable, at: int, high: int) -> list[int]:
    for row, cell in enumerate(table.column(at)):
        if not (cell.isdecimal() and len(cell) < 20 and int(cell) <= high):
            name = table.header[at]
            raise table.refuse(row, f"{name} is {cell!r}: should be a whole number up to {high:,}")
    return list(map(int, table.column(at)))


def _span(table: CurveTable, row: int, cell: str) -> Span:
    if (span := minutes_of(cell)) is None:
        hint = ". A week needs a column of weekdays" * cell.isdigit()
        raise table.refuse(row, f"the hour is {cell!r}: should be 0 to 23, or like 09:30{hint}")
    return span


def _dates(table: CurveTable, at: int) -> list[date]:
    cells = table.column(at)
    clock, dates = Clock("UTC", date_order_of(cells)), []
    for row, cell in enumerate(cells):
        try:
            dates.append(clock.read(cell))
        except Ambiguous:
            reason = "the day or the month could come first. Write it like 2026-03-02"
            raise table.refuse(row, f"the day is {cell!r}: {reason}") from None
        except ValueError:
            reason = "should be a weekday's name, such as Monday, or a date"
            if cell.isdigit():
                reason += ". A number does not say whether the week starts on Sunday or Monday"
                reason += ". If 1 is Monday, name the column ISO weekday"
            raise table.refuse(row, f"the day is {cell!r}: {reason}") from None
    return dates


def _moments(table: CurveTable, at: int) -> list[datetime] | None:
    """The cells, if they are dates with times of day, on the clock that they are written in."""
    if not any(re.search(r"\d[T ]\d\d?:\d\d", cell) for cell in table.column(at)[:2]):
        return None
    dates = _dates(table, at)
    moments = [d if isinstance(d, datetime) else datetime(d.year, d.month, d.day) for d in dates]
    return moments if any(moment.hour or moment.minute for moment in moments) else None


def _days(table: CurveTable, at: int) -> list[Day]:
    cells = table.column(at)
    for row in range(1, len(cells)):  # A pivot table names a day on its first row alone.
        cells[row] = table.rows[row][1][at] = cells[row] or cells[row - 1]
    weekdays = list(map(weekday_of, cells))
    if any(day is not None for day in weekdays):
        for row in (row for row, day in enumerate(weekdays) if day is None):
            raise table.refuse(row, f"the day is {cells[row]!r}: should be a weekday's name")
        return list(weekdays)
    if len(set(cells)) == 1:
        return [None] * len(cells)
    if "iso" in plain(table.header[at]) and set(cells) <= set("1234567"):
        return [int(cell) - 1 for cell in cells]
    return [date(day.year, day.month, day.day) for day in _dates(table, at)]
