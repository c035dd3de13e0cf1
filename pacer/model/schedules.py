"""The hours of the week in which a campaign runs, on the local clock of the run's time zone."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from pacer.errors import InputError
from pacer.model.calendar import WEEK_MINUTES, Calendar, Day
from pacer.units import SECOND, Array, Floats, Ints

MAX_SCHEDULES = 1_000
_DAY_MINUTES = 1440
_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_SETS = {"weekday": range(5), "weekend": range(5, 7), "daily": range(7), "every day": range(7)}
_DAY = "|".join([*_NAMES, "tues", "thurs", "thur", *(name[:3] for name in _NAMES)])
_TO = r"\s*(?:[-\u2013\u2014]|to)\s*"
_TIME = r"[0-9]{1,2}(?::[0-9]{2}(?::00)?)?(?:\s*[ap]m)?"
_TOKEN = re.compile(
    rf"(?P<first>{_DAY})s?\b(?:{_TO}(?P<last>{_DAY})s?\b)?"
    rf"|(?P<set>{'|'.join(_SETS)})s?\b"
    rf"|(?P<opens>{_TIME}){_TO}(?P<closes>{_TIME})(?![\w:.])"
    r"|(?P<whole>all day)\b|(?P<stop>[;|\n])|[\s,:&()\[\]]|and\b"
)
_EXAMPLE = 'Write it like "Mon-Fri 09:00-17:00; Sat 10:00-14:00"'


@lru_cache(maxsize=2 * MAX_SCHEDULES)
def spans_of(text: str) -> tuple[tuple[int, int], ...]:
    """A schedule as spans of minutes from Monday 00:00. One may pass the end of the week."""
    spans = tuple(
        (day * _DAY_MINUTES + opens, day * _DAY_MINUTES + closes)
        for days, hours in _clauses(text.lower())
        if days or hours
        for day in days or range(7)
        for opens, closes in hours or [(0, _DAY_MINUTES)]
    )
    if not spans:
        raise ValueError(f"it names no day and no hours. {_EXAMPLE}")
    return spans


def minutes_of(text: str) -> Array:
    """Whether it runs, for each minute of the week."""
    runs = np.zeros(2 * WEEK_MINUTES, bool)
    for opens, closes in spans_of(text):
        runs[opens:closes] = True
    return runs[:WEEK_MINUTES] | runs[WEEK_MINUTES:]


class Schedules:
    """The distinct schedules of some campaigns. Number 0 is none, which always runs."""

    def __init__(self, texts: Sequence[str] | Array, calendar: Calendar) -> None:
        distinct = ["", *sorted(set(texts) - {""})]
        if len(distinct) > MAX_SCHEDULES + 1:
            raise InputError(
                f"the campaigns have {len(distinct) - 1:,} different schedules, "
                f"and the limit is {MAX_SCHEDULES:,}"
            )
        self._calendar = calendar
        self.number: Ints = np.zeros(len(texts), np.int64)
        """Each campaign's."""
        if len(distinct) > 1:
            self.number = np.searchsorted(np.array(distinct, object), texts)
        self.runs: Array = np.array([np.ones(WEEK_MINUTES, bool), *map(minutes_of, distinct[1:])])
        """By number and minute of the week."""
        self._day: tuple[Day, Floats] | None = None

    def __bool__(self) -> bool:
        return len(self.runs) > 1

    def minutes(self, ts: Ints) -> Ints:
        """The minute of the week of each time."""
        return self._calendar.local_seconds(ts) // 60 % WEEK_MINUTES

    def open_part(self, day: Day) -> Floats:
        """By number and window: the part of the window in which it runs."""
        if (known := self._day) is None or known[0] != day:
            marks = np.append(np.arange(day.start, day.end, 60 * SECOND), day.end) - day.start
            edges = np.append(np.arange(0, marks[-1], day.window_length), marks[-1])
            runs = self.runs[:, self.minutes(day.start + marks[:-1])]
            so_far = np.cumsum(np.pad(runs * np.diff(marks), ((0, 0), (1, 0))), 1)
            minute = np.minimum(edges // (60 * SECOND), len(marks) - 2)
            at_edges = so_far[:, minute] + runs[:, minute] * (edges - marks[minute])
            known = self._day = day, np.diff(at_edges) / np.diff(edges)
        return known[1]


def _clauses(text: str) -> Iterator[tuple[list[int], list[tuple[int, int]]]]:
    """Days, and the hours that follow them."""
    days: list[int] = []
    hours: list[tuple[int, int]] = []
    at = 0
    while at < len(text):
        if (token := _TOKEN.match(text, at)) is None:
            raise ValueError(f"cannot read {text[at : at + 20]!r}. {_EXAMPLE}")
        at, named = token.end(), token["first"] or token["set"]
        if named and hours and not days:
            raise ValueError(f"days come before their hours. {_EXAMPLE}")
        if token["stop"] or (named and hours):
            yield days, hours
            days, hours = [], []
        if token["set"]:
            days += _SETS[token["set"]]
        elif token["first"]:
            first, last = _weekday(token["first"]), _weekday(token["last"] or token["first"])
            days += [(first + more) % 7 for more in range((last - first) % 7 + 1)]
        elif token["opens"]:
            hours.append(_span(token["opens"], token["closes"]))
        elif token["whole"]:
            hours.append((0, _DAY_MINUTES))
    yield days, hours


def _weekday(name: str) -> int:
    return [each[:3] for each in _NAMES].index(name[:3])


def _span(first: str, last: str) -> tuple[int, int]:
    opens, closes = _minute(first), _minute(last)
    # "9-5" and "9:00-5:00" more likely end at 17:00 than on the next morning.
    unsure = not last.endswith("m") and 0 < closes < opens < 13 * 60 and not last.startswith("0")
    if unsure or first.endswith("m") != last.endswith("m"):
        raise ValueError(f"{first}-{last} could be morning or evening. {_EXAMPLE}")
    if opens in (closes, _DAY_MINUTES):
        raise ValueError(f"{first}-{last} is no span of time: a whole day is 00:00-24:00")
    return opens, closes + _DAY_MINUTES * (closes < opens)


def _minute(text: str) -> int:
    hour, minute, *_ = [*map(int, re.findall("[0-9]+", text)), 0]
    twelve = text.endswith("m")
    if minute > 59 or hour * 60 + minute > _DAY_MINUTES or (twelve and not 1 <= hour <= 12):
        raise ValueError(f"{text} is not a time of day")
    return (hour % 12 + 12 * text.endswith("pm") if twelve else hour) * 60 + minute
