"""A curve's weights, each put at its own weekday and time of day."""

import logging
import os
import re
from collections import Counter
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from pacer.errors import InputError
from pacer.units import Floats
from producers.readers.columns import plain
from producers.readers.curves.labels import Day, Labels, label_columns, labels_of
from producers.readers.curves.table import CurveTable, is_data, read_table
from producers.readers.formats.sources import expand, opened
from producers.readers.summaries import is_total_label
from producers.readers.values.clock_labels import WEEKDAYS, minutes_of, weekday_of
from producers.readers.values.numbers import decimal_marks, parse_numbers

_WEIGHTS = ("weight", "weights", "share", "percent")
_COUNTS = re.compile(
    "impr.*|clicks|klicks|clics|searches|queries|requests|sessions|count"
).fullmatch
_GAPS = ("", "-", "--")
_WEEK_HOURS = 168
_log = logging.getLogger("adpace.input")


def read_weights(path: str | os.PathLike[str]) -> list[Any]:
    """A day's weights, or a list of those for each weekday from Monday."""
    files = expand(path)
    if len(files) > 1:
        raise InputError(f"a curve is one file, but {path} names {len(files)}")
    with opened(files[0]) as source:
        table = _a_weight_a_row(read_table(source))
    table = _without_bare_total(table)
    curve = np.zeros(0)
    if table.rows:
        columns = label_columns(table)
        at = _weight_column(table, set(columns.values()))
        weights = _numbers(table, at)
        curve = _placed(table, labels_of(table, columns), weights, {at, *columns.values()})
    if not curve.any():
        raise InputError(f"{table.file} has no weight above 0")
    return curve.tolist()


def _a_weight_a_row(table: CurveTable) -> CurveTable:
    """A grid, with a column for each weekday or for each hour, as the rows that it stands for."""
    days = [at for at, header in enumerate(table.header) if weekday_of(header) is not None]
    hours = [at for at, header in enumerate(table.header) if minutes_of(header)]
    if not table.rows or max(len(days), len(hours)) < 2:
        return table
    spread, name = (days, "weekday") if len(days) > 1 else (hours, "hour")
    kept = [at for at in range(spread[0]) if not is_total_label(table.header[at])]
    header = [table.header[at] for at in kept]
    if name == "weekday" and len(kept) == 1 and all(map(minutes_of, table.column(kept[0]))):
        header = ["hour"]
    rows = [
        (line, [*(cells[k] for k in kept), table.header[at], _or_zero(cells[at])])
        for at in spread
        for line, cells in table.rows
    ]
    return replace(table, header=[*header, name, "weight"], rows=rows)


def _or_zero(cell: str) -> str:
    return "0" if cell in _GAPS else cell


def _without_bare_total(table: CurveTable) -> CurveTable:
    """A first or last row with no hour and no day is a total, if it is the sum of the others."""
    for edge in (-1, 0) if len(table.rows) > 2 else ():
        rest = replace(table, rows=table.rows[:-1] if edge else table.rows[1:])
        labels, cells = set(label_columns(rest).values()), table.rows[edge][1]
        if labels and all(cells[at].lower() in (*_GAPS, "all") for at in labels):
            weights = _numbers(table, _weight_column(rest, labels, warn=False))
            if np.isclose(2 * weights[edge], weights.sum(), rtol=0.01):
                return rest
    if len(table.header) == 1 and len(table.rows) > 24:
        *others, last = _numbers(table, 0)
        if last > 0 and np.isclose(last, sum(others), rtol=1e-6) and np.count_nonzero(others) > 1:
            _log.warning("%s: its last row is the sum of the others, and is left out", table.file)
            return replace(table, rows=table.rows[:-1])
    return table


def _weight_column(table: CurveTable, labels: set[int], warn: bool = True) -> int:
    """The one that is named as weights, or else the last one of numbers."""
    names = [plain(name) for name in table.header]
    for name in filter(names.__contains__, _WEIGHTS):
        return names.index(name)
    others = [at for at in range(len(names)) if at not in labels and any(table.column(at))]
    if not others:
        last = table.header[max(labels, default=0)]
        raise InputError(f"{table.file} has no column of weights: its last one is {last!r}")
    numeric = [at for at in others if any(re.search(r"\d", cell) for cell in table.column(at))]
    at = (numeric or others)[-1]
    if warn and labels and sum(bool(names[each]) for each in numeric) > 1:
        _log.warning(
            "%s: the weights are its last column of numbers, %r. To use another, name it weight",
            table.file,
            table.header[at],
        )
    return at


def _numbers(table: CurveTable, at: int) -> Floats:
    cells = table.column(at)
    texts = pa.array(cells, pa.string())
    marks = decimal_marks(texts)
    mark: str | None = "," if marks == {","} else "."
    if not marks and _COUNTS(plain(table.header[at])):  # A count has no decimals.
        mark = "," if any("." in cell for cell in cells) else "."
    elif not marks and table.delimiter == ";" and any(cell.isdigit() for cell in cells):
        mark = None if len(table.header) > 1 else mark
    values, _, _, either = parse_numbers(texts, mark, 0, percents=True)
    for row in np.flatnonzero(~((values >= 0) & np.isfinite(values)) | either).tolist():
        reason = "should be a number, 0 or more"
        if either[row]:
            reason = "that could be a decimal mark or a thousands separator. Write it without one"
        raise table.refuse(row, f"the weight is {cells[row]!r}: {reason}")
    return values


def _placed(table: CurveTable, labels: Labels, weights: Floats, read: set[int]) -> Floats:
    parts, count = labels.parts, labels.count
    if parts is None:
        parts, count = _in_file_order(table, labels.days)
    # A report that is also split by campaign or device has each hour once for each of those.
    splits = [
        at
        for at, header in enumerate(table.header)
        if at not in read and (_is_an_id(header) or not all(map(is_data, table.column(at))))
    ]
    by_day: dict[Day, Floats] = {}
    seen: dict[tuple[Any, ...], int] = {}
    for row, (day, part) in enumerate(zip(labels.days, parts, strict=True)):
        cells = table.rows[row][1]
        first = seen.setdefault((day, part.start, *(cells[at] for at in splits)), row)
        if first != row and not isinstance(day, date):  # A date may have an hour twice.
            raise table.refuse(row, f"its time is also that of {table.unit} {table.rows[first][0]}")
        by_day.setdefault(day, np.zeros(count))[part.start : part.stop] += weights[row] / len(part)
    return _week(by_day, table.file)


def _is_an_id(header: str) -> bool:
    return bool(re.search(r"(id|campaign|date|day|week|month)$", plain(header)))


def _in_file_order(table: CurveTable, days: list[Day]) -> tuple[list[range], int]:
    parts, counts = [], Counter[Day]()
    for day in days:
        parts.append(range(counts[day], counts[day] + 1))
        counts[day] += 1
    if len(set(counts.values())) > 1:
        raise InputError(
            f"{table.file} has more rows for some days than others, and no hour column"
        )
    if counts[None] == _WEEK_HOURS:
        _log.warning(
            "%s: its 168 weights divide one day. For a week, add columns weekday and hour",
            table.file,
        )
    return parts, max(counts.values())


def _week(by_day: dict[Day, Floats], file: str) -> Floats:
    """A weekday that no date falls on was not observed. One that is not named has no traffic."""
    named = {day: weights for day, weights in by_day.items() if isinstance(day, int)}
    if len(by_day) == 1:
        return next(iter(by_day.values()))
    if named:
        if absent := [name for day, name in enumerate(WEEKDAYS) if day not in named]:
            _log.warning(
                "%s has no row for %s, where the weights are 0. Only a schedule stops a campaign",
                file,
                ", ".join(absent),
            )
        nothing = 0 * next(iter(named.values()))
        return np.array([named.get(day, nothing) for day in range(7)])
    dated = [
        [weights for day, weights in by_day.items() if isinstance(day, date) and day.weekday() == n]
        for n in range(7)
    ]
    means = {day: np.mean(each, 0) for day, each in enumerate(dated) if each}
    usual = np.mean(list(means.values()), 0)
    return np.array([means.get(day, usual) for day in range(7)])
