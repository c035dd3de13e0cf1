"""A log whose date and time of day stand in two columns, joined into `ts`."""

from collections.abc import Callable
from functools import partial
from typing import NoReturn

import pyarrow as pa
import pyarrow.compute as pc

from pacer.errors import InputError
from producers.readers.columns import SPLIT_TIME, plain
from producers.readers.formats.cells import plain_type
from producers.readers.formats.rows import Rows

_SAMPLE_ROWS = 1000
_CLOCK = r"(?i)^\d\d?(:\d\d(:\d\d([.,]\d+)?)?\s*([ap]m)?|\s*[ap]m)\s*(z|utc|gmt|[-+][\d:]+)?$"
_HOUR = r"^([01]?\d|2[0-3])$"
_DIGITS = r"^([01]\d|2[0-3])([0-5]\d)([0-5]\d)?$"
_DATE = r"(?i)^([a-z]+,? )?\w{1,9}[-/. ] ?\w{1,9}[-/., ] ?\d{1,4}$"
_MIDNIGHT = r"[T ]00:00(:00(\.0+)?)?$"


def joiner(first: Rows) -> Callable[[Rows], Rows]:
    """What to do with each piece of the file that begins with these rows."""
    reading, present = first.reading, first.columns.keys() & set(SPLIT_TIME)
    if not present:
        return lambda rows: rows
    pair = _pair(first)
    for name in present - set(pair or ()):
        header = reading.headers.pop(name, None)
        if header and header not in reading.headers.values():
            reading.ignored.append(header)
    return partial(_joined, pair)


def _pair(rows: Rows) -> tuple[str, str] | None:
    """The columns of the date and of the time of day, unless `ts` has both."""
    headers = rows.reading.headers
    sample = {
        name: _texts(rows.columns[name][:_SAMPLE_ROWS]).drop_null()
        for name in ("ts", *SPLIT_TIME)
        if name in rows.columns and rows.columns[name].null_count < rows.size
    }

    def is_clock(name: str) -> bool:
        if name not in sample:
            return False
        by_hour = "hour" in plain(headers.get(name, "")) and _share(sample[name], _HOUR) > 0.5
        return by_hour or _share(sample[name], _CLOCK) > 0.5 or _share(sample[name], _DIGITS) == 1

    if "date" in sample and is_clock("ts"):
        return "date", "ts"
    if "ts" in sample and _share(sample["ts"], _CLOCK) > 0.5:
        raise InputError(
            f"{rows.reading.file}: {headers.get('ts', 'ts')} has times of day and no dates. If "
            "another column has those, use --set input.columns.date=NAME"
        )
    if "ts" in sample:
        is_date = is_clock("time_of_day") and _share(_dates(sample["ts"]), _DATE) == 1
        has_midnights = _share(sample["ts"], _MIDNIGHT) > 0
        # A log of whole hours may well begin at midnight.
        is_date = is_date and not (has_midnights and _share(sample["time_of_day"], "[1-9]") == 0)
        return ("ts", "time_of_day") if is_date else None
    if "date" in sample and is_clock("time_of_day"):
        return "date", "time_of_day"
    if "date" in sample and "ts" not in headers:
        return ("date", "") if _share(_dates(sample["date"]), _DATE) < 0.5 else _no_time(rows)
    return None


def _no_time(rows: Rows) -> NoReturn:
    header = rows.reading.headers.get("date", "date")
    raise InputError(
        f"{rows.reading.file} has no column 'ts', and {header!r} has no time of day. If another "
        "column has that, use --set input.columns.time_of_day=NAME"
    )


def _joined(pair: tuple[str, str] | None, rows: Rows) -> Rows:
    columns = rows.columns
    rows.columns = {name: column for name, column in columns.items() if name not in SPLIT_TIME}
    if pair and not pair[1]:
        rows.columns["ts"] = columns[pair[0]]
    elif pair:
        dates, clocks = (_texts(columns[name]) for name in pair)
        rows.columns["ts"] = pc.binary_join_element_wise(_dates(dates), _clocks(clocks), " ")
    return rows


def _texts(column: pa.Array) -> pa.Array:
    try:
        texts = pc.utf8_trim_whitespace(plain_type(column).cast(pa.string()))
    except pa.ArrowException:
        return pa.nulls(len(column), pa.string())
    return pc.if_else(pc.equal(texts, ""), None, texts)


def _share(texts: pa.Array, pattern: str) -> float:
    return pc.mean(pc.match_substring_regex(texts, pattern)).as_py() or 0.0


def _each(texts: pa.Array, *changes: tuple[str, str]) -> pa.Array:
    coded = texts.dictionary_encode()
    distinct = coded.dictionary
    for pattern, replacement in changes:
        distinct = pc.replace_substring_regex(distinct, pattern, replacement)
    return distinct.take(coded.indices)


def _dates(texts: pa.Array) -> pa.Array:
    return _each(texts, (_MIDNIGHT, ""), (r"^((?:19|20)\d\d)(\d\d)(\d\d)(\.0)?$", r"\1-\2-\3"))


def _clocks(texts: pa.Array) -> pa.Array:
    return _each(
        texts,
        (r"^(\d\d)(\d\d)(\d\d)$", r"\1:\2:\3"),
        (r"^(\d\d)(\d\d)$", r"\1:\2"),
        (r"(?i)^(\d\d?)(\s*[ap]m)?$", r"\1:00\2"),
    )
