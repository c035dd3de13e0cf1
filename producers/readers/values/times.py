"""Times in any spelling, as microseconds since the epoch."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, timezone
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacer.model.calendar import DAY_SECONDS, to_datetime, to_ts
from pacer.units import SECOND, Array, Ints
from producers.readers.settings import ReadSettings

LATEST = to_ts(datetime(2200, 1, 1, tzinfo=UTC))
OUT_OF_RANGE = "should be a time from 1970 to 2199"
END_OF_1970 = to_ts(datetime(1971, 1, 1, tzinfo=UTC))
NOT_THE_EPOCH = (
    "Are those times empty, or not counted from the epoch? Set input.time_unit to excel for a "
    "spreadsheet's day numbers, or to s if they are seconds"
)
_NANOS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_LENGTHS = np.array([10**8, 10**10, 10**12])
_SHORT_LENGTHS = np.array([10**6, 10**8, 10**10, 10**12])
_EPOCH_DAY = 25_569
"""A spreadsheet's number for 1 January 1970."""
_QUARTER = 900 * SECOND
_MONTHS = "january february march april may june july august september october november december"
_NUMBER = re.compile(r"[-+]?\d{1,30}(\.\d*)?([eE][-+]?\d{1,3})?", re.ASCII)
_DOTNET = re.compile(r"\\?/Date\((-?\d{1,15})(?:[-+]\d{4})?\)\\?/")
""".NET's milliseconds since the epoch. An offset after them only tells where they were taken."""
_DAY_AND_MONTH = re.compile(r"\s*(\d\d?)[-/.] ?(\d\d?)[-/.]")
_SHORT_DATE = r"^\s*(?P<first>\d\d)[-/.]\d\d?[-/.](?P<last>\d\d?)(?:\D|$)"
_MM, _DD, _HH = "(0[1-9]|1[0-2])", r"(0[1-9]|[12]\d|3[01])", r"([01]\d|2[0-3])"
_DAY_OR_HOUR = rf"^20\d\d{_MM}{_DD}{_HH}?$"
_LONG_YEAR = rf"^(19|20)\d\d{_MM}{_DD}({_HH}([0-5]\d)?)?$"
_TO_SECONDS = rf"{_HH}[0-5]\d[0-5]\d(\d{{3}})?$"
_SHORT_YEARS = {
    "yymmdd": rf"^\d\d{_MM}{_DD}({_HH}([0-5]\d)?$|{_TO_SECONDS})",
    "ddmmyy": rf"^({_DD}|[1-9]){_MM}\d\d{_TO_SECONDS}",
    "mmddyy": rf"^({_MM}|[1-9]){_DD}\d\d{_TO_SECONDS}",
}
_WRITTEN = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ]) ?(?P<b>\d\d?|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ] ?"
    r"(?P<c>\d{1,4})"
    r"(?:(?:t|,? +|:)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<part>\d+))?)?"
    r"\s*(?P<half>[ap]m)?)?"
    r"\s*(?P<utc>z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?",
    re.ASCII,
)


class Ambiguous(ValueError):
    """The value has two readings. The message names the setting that chooses."""


def date_order_of(texts: Iterable[str]) -> str | None:
    """Whether the day or the month comes first, if some date can only be read one way."""
    pairs = [found.groups() for text in texts if (found := _DAY_AND_MONTH.match(text))]
    day_first, month_first = (any(int(pair[at]) > 12 for pair in pairs) for at in (0, 1))
    return None if day_first == month_first else "dmy" if day_first else "mdy"


def second_reading(sample: pa.Array, options: ReadSettings) -> str | None:
    """If all these times of a log can be read in two ways: which, and the setting that chooses."""
    if pa.types.is_floating(sample.type):  # pandas makes floats of a column that has a gap.
        sample = sample.cast(pa.int64(), safe=False)
    if not (pa.types.is_integer(sample.type) or pa.types.is_string(sample.type)):
        return None
    texts = pc.utf8_trim_whitespace(sample.drop_null().cast(pa.string()))
    texts = pc.replace_substring_regex(texts, r"^(\d+)\.0*$", r"\1")

    def all_are(pattern: str) -> bool:
        return bool(pc.all(pc.match_substring_regex(texts, pattern)).as_py())

    if options.time_unit is None and all_are(_DAY_OR_HOUR):
        return (
            "which could be a date's digits or seconds since the epoch. "
            "Set input.time_unit to digits or s"
        )
    if options.time_unit in (None, "digits") and not all_are(_LONG_YEAR):
        units = [unit for unit, pattern in _SHORT_YEARS.items() if all_are(pattern)]
        # As seconds, ten digits that start with less than 21 are a time of our own years.
        if units and not all_are(r"^(1\d|20)\d{8}$"):
            count = {12: "ms", 15: "us"}.get(len(texts[0].as_py()), "s")
            return (
                "which is ambiguous: it could be a date with a two-digit year, or a count since "
                f"the epoch. Set input.time_unit to {', '.join(units)} or {count}"
            )
    if options.date_order is None and all_are(_SHORT_DATE):
        first, last = (part.unique() for part in pc.extract_regex(texts, _SHORT_DATE).flatten())
        year, day, now = int(first[0].as_py()), int(last[0].as_py()), date.today().year % 100
        # One day's log: with the year last it would be the older reading, or lie in the future.
        if len(first) == len(last) == 1 and 12 < year <= now and not year <= day <= now:
            return "in which the year could come first or last. Set input.date_order to ymd or dmy"
    return None


def year_may_be_first(texts: pa.Array) -> bool:
    """Whether these are dates such as 26/03/02, whose last part changes but never the first."""
    if not (pa.types.is_string(texts.type) and re.match(_SHORT_DATE, texts[0].as_py())):
        return False
    parts = pc.extract_regex(texts, _SHORT_DATE).drop_null()
    first, last = (len(part.unique()) for part in parts.flatten())
    return first == 1 < last


@dataclass(frozen=True)
class Clock:
    """All that decides which moment a written time means."""

    timezone: str
    date_order: str | None = None
    unit: str | None = None
    repeated_hour: str | None = None

    @classmethod
    def of(cls, options: ReadSettings, timezone: str, date_order: str | None = None) -> Self:
        """`date_order` is the one that a file's own dates show."""
        order = options.date_order or date_order
        return cls(timezone, order, options.time_unit, options.repeated_hour)

    def column(self, cells: pa.Array) -> tuple[Ints, dict[int, ValueError]]:
        """The times in a column with no gaps, and what is wrong with each that is none."""
        kind = cells.type
        if pa.types.is_string(kind):
            cells = _cast_text(cells)
        elif pa.types.is_date(kind):
            cells = cells.cast(pa.timestamp("ms"))
        if pa.types.is_timestamp(cells.type):
            times = _scale(cells.cast(pa.int64()).to_numpy(), _NANOS[cells.type.unit])
            errors = {} if cells.type.tz or self.timezone == "UTC" else self._localize(times)
        elif pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
            times, errors = self._from_numbers(cells.to_numpy(zero_copy_only=False))
        else:
            return self._one_by_one(cells.cast(pa.string()))
        for row in np.flatnonzero((times < 0) | (times >= LATEST)).tolist():
            errors[row] = ValueError(OUT_OF_RANGE)
        return times, errors

    def parse(self, text: str) -> int:
        text = text.strip()
        if dotnet := _DOTNET.fullmatch(text):
            ts = int(dotnet[1]) * 1000
        elif _NUMBER.fullmatch(text):
            whole = text.lstrip("+-").isdigit() and abs(int(text)) < 2**63
            times, errors = self._from_numbers(np.array([int(text) if whole else float(text)]))
            if errors:
                raise errors[0]
            ts = int(times[0])
        else:
            moment = self.read(text)
            if not isinstance(moment, datetime):
                moment = datetime(moment.year, moment.month, moment.day)
            ts = to_ts(moment) if moment.tzinfo else self._local(moment)
        if not 0 <= ts < LATEST:
            raise ValueError(OUT_OF_RANGE)
        return ts

    def read(self, text: str) -> date:
        """A date, or a datetime if the text has a time of day."""
        found = _WRITTEN.fullmatch(" ".join(text.lower().split()))
        try:
            if found is None:
                return datetime.fromisoformat(text)
            year, month, day = self._date(*found.group("a", "b", "c", "mark"))
            if not (found["hour"] or found["utc"] or found["sign"]):
                return date(year, month, day)
            hour, minute, second = (int(found[key] or 0) for key in ("hour", "minute", "second"))
            if found["half"] and hour <= 12:
                hour = hour % 12 + 12 * (found["half"] == "pm")
            zone = UTC if found["utc"] else None
            if found["sign"]:
                offset = timedelta(hours=int(found["hours"]), minutes=int(found["minutes"] or 0))
                zone = timezone(-offset if found["sign"] == "-" else offset)
            micros = int((found["part"] or "").ljust(6, "0")[:6])
            return datetime(year, month, day, hour, minute, second, micros, zone)
        except Ambiguous:
            raise
        except ValueError as error:
            if found is not None:
                raise ValueError(f"no such time ({error})") from None
            raise ValueError(
                "should be a time such as 2026-03-02T09:15:04Z, or a number since the epoch"
            ) from None

    def _date(self, a: str, b: str, c: str, mark: str) -> tuple[int, int, int]:
        if len(a) == 4 and a.isdigit():
            return int(a), _month(b), int(c)
        if self.date_order == "ymd" and a.isdigit() and len(a) == 2 >= len(c):
            return 2000 + int(a), _month(b), int(c)
        if len(c) not in (2, 4):
            raise ValueError("the year should have four digits")
        year = int(c) + 2000 * (len(c) == 2)
        if a.isalpha() or b.isalpha():
            order = "mdy" if a.isalpha() else "dmy"
        else:
            # Dates with dots have the day first wherever they are used.
            usual = "dmy" if mark == "." or int(a) == int(b) else None
            given = None if self.date_order == "ymd" else self.date_order
            order = given or date_order_of([f"{a}/{b}/"]) or usual or ""
        if not order:
            raise Ambiguous(
                "the day or the month could come first. Set input.date_order to dmy or mdy"
            )
        return (year, _month(b), int(a)) if order == "dmy" else (year, _month(a), int(b))

    def _one_by_one(self, texts: pa.Array) -> tuple[Ints, dict[int, ValueError]]:
        coded = texts.dictionary_encode()
        times = np.zeros(len(coded.dictionary), np.int64)
        errors = {}
        for code, text in enumerate(coded.dictionary.to_pylist()):
            try:
                times[code] = self.parse(text)
            except ValueError as error:
                errors[code] = error
        codes = coded.indices.to_numpy()
        bad = np.flatnonzero(np.isin(codes, list(errors))).tolist()
        return times[codes], {row: errors[codes[row]] for row in bad}

    def _from_numbers(self, numbers: Array) -> tuple[Ints, dict[int, ValueError]]:
        """With no unit given, each number has the one that puts it between 1973 and 5138."""
        fits = (numbers >= 0) & (numbers < 9e18)
        numbers = np.where(fits, numbers, 0)
        whole = numbers.astype(np.int64)
        if self.unit in _SHORT_YEARS:
            walls = _from_digits(_with_century(whole, self.unit))
            return walls, self._localize(walls)
        if self.unit in ("digits", "excel"):
            walls = _from_digits(whole) if self.unit == "digits" else _from_days(numbers)
            return walls, self._localize(walls)
        nanos = (
            _NANOS.get(self.unit or "")
            or np.array(list(_NANOS.values()))[
                np.searchsorted([10**11, 10**14, 10**17], whole, side="right")
            ]
        )
        times = _scale(whole, nanos)
        if numbers.dtype.kind == "f":
            times += np.rint((numbers - whole) * (nanos // 1000)).astype(np.int64)
        times, errors = np.where(fits, times, -1), {}
        # As a count, 20260302091504 is centuries away, and 202603020915 is in 1976.
        spelled = (times >= LATEST) | ((whole // 10**10 == 20) & (whole == numbers))
        rows = np.flatnonzero(spelled & (self.unit is None))
        if len(rows):
            walls = _from_digits(whole[rows])
            errors = {int(rows[at]): error for at, error in self._localize(walls).items()}
            times[rows] = walls
        return times, errors

    def _local(self, moment: datetime) -> int:
        if not 1969 <= moment.year <= 2200:
            raise ValueError(OUT_OF_RANGE)
        zone = ZoneInfo(self.timezone)
        first, second = (to_ts(moment.replace(tzinfo=zone, fold=fold)) for fold in (0, 1))
        if first > second:
            raise ValueError(f"clocks in {self.timezone} skip that time. Is `timezone` right?")
        if first < second and self.repeated_hour is None:
            raise Ambiguous(
                f"clocks in {self.timezone} show that time twice. Write times with their offset, "
                "or set input.repeated_hour to first or second"
            )
        return second if self.repeated_hour == "second" else first

    def _localize(self, times: Ints) -> dict[int, ValueError]:
        """Turn wall-clock times into moments, in place. Clocks change on a quarter of an hour."""
        quarters, which = np.unique(times // _QUARTER, return_inverse=True)
        shifts = np.zeros(len(quarters), np.int64)
        errors: dict[int, ValueError] = {}
        for at, quarter in enumerate(quarters.tolist()):
            wall = quarter * _QUARTER
            try:
                if abs(wall) < 2 * LATEST:
                    shifts[at] = self._local(to_datetime(wall).replace(tzinfo=None)) - wall
            except ValueError as error:
                errors |= dict.fromkeys(np.flatnonzero(which == at).tolist(), error)
        times += shifts[which]
        return errors


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    return next((at for at, name in enumerate(_MONTHS.split(), 1) if name.startswith(text)), 0)


def _from_digits(numbers: Ints) -> Ints:
    """yyyyMMdd on the wall clock, and any of HH, mm, ss and SSS. Any other is out of range."""
    numbers = numbers * np.array([10**6, 10**4, 100, 1])[_LENGTHS.searchsorted(numbers, "right")]
    long = numbers >= 10**16
    seconds, millis = np.where(long, numbers // 1000, numbers), numbers % 1000 * long
    texts = pa.array(seconds).cast(pa.string())
    read = pc.strptime(texts, "%Y%m%d%H%M%S", "s", error_is_null=True)
    walls = read.cast(pa.int64()).fill_null(-1).to_numpy()
    # strptime takes the 30th of February for a day in March, and a 60th second for the next.
    real = (pc.day(read).fill_null(0).to_numpy() == seconds // 10**6 % 100) & (seconds % 100 < 60)
    return np.where(real & (seconds >= 10**13), walls * SECOND + millis * 1000, 2 * LATEST)


def _with_century(numbers: Ints, order: str) -> Ints:
    """Six digits of a date in this order, and any of HH, mm, ss and SSS, with the year in full."""
    below = 10 ** np.array([0, 2, 4, 6, 9])[_SHORT_LENGTHS.searchsorted(numbers, "right")]
    six, clock = np.divmod(np.minimum(numbers, 10**15 - 1), below)
    parts = dict(zip(order[::2], (six // 10**4, six // 100 % 100, six % 100), strict=True))
    return ((2000 + parts["y"]) * 10**4 + parts["m"] * 100 + parts["d"]) * below + clock


def _from_days(days: Array) -> Ints:
    """A spreadsheet's day numbers on the wall clock, to the millisecond that they can hold."""
    since = np.clip(days.astype(float) - _EPOCH_DAY, -1, 10**5)
    return np.rint(since * DAY_SECONDS * 1000).astype(np.int64) * 1000


def _scale(counts: Ints, nanos: Ints | int) -> Ints:
    """Counts of `nanos` nanoseconds as microseconds. What would overflow is only out of range."""
    micros = np.maximum(nanos // 1000, 1)
    bound = 2 * LATEST // micros
    return np.where(nanos == 1, counts // 1000, np.clip(counts, -bound, bound) * micros)


def _cast_text(texts: pa.Array) -> pa.Array:
    """The texts as ISO times or whole numbers, if Arrow can read them all as one of those."""
    for kind in (pa.timestamp("ns", "UTC"), pa.timestamp("ns"), pa.int64()):
        try:
            texts[:1].cast(kind)
            if kind != pa.int64() or pc.all(pc.ascii_is_decimal(texts)).as_py():
                return texts.cast(kind)
        except pa.ArrowInvalid:
            continue
    return texts
