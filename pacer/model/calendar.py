"""Budget days and their windows, on event time. Every interval is half-open."""

from calendar import monthrange
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from pacer.units import SECOND, Ints

DAY_SECONDS = 86_400
WEEK_MINUTES = 7 * 1440
_THURSDAY = 3 * DAY_SECONDS
"""The epoch, from the Monday before it."""
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_datetime(ts: int) -> datetime:
    return _EPOCH + timedelta(microseconds=int(ts))


def to_ts(moment: datetime) -> int:
    """Microseconds since the epoch, for a moment that has a time zone."""
    return (moment - _EPOCH) // timedelta(microseconds=1)


def to_iso(ts: int) -> str:
    return to_datetime(ts).isoformat().replace("+00:00", "Z")


@dataclass(frozen=True)
class Day:
    """One budget day. Its last window is short if the window length does not divide it."""

    start: int
    end: int
    window_length: int

    @property
    def windows(self) -> int:
        return -((self.start - self.end) // self.window_length)

    def window(self, index: int) -> tuple[int, int]:
        start = self.start + index * self.window_length
        return start, min(start + self.window_length, self.end)

    def index_of(self, ts: int) -> int:
        return (ts - self.start) // self.window_length


@dataclass(frozen=True)
class Calendar:
    window_seconds: int = 60
    timezone: str = "UTC"
    reset_minute: int = 0

    def day_of(self, ts: int) -> Day:
        on = self.date_of(ts)
        while self._reset(on) > ts:
            on -= timedelta(days=1)
        while self._reset(on + timedelta(days=1)) <= ts:
            on += timedelta(days=1)
        end = self._reset(on + timedelta(days=1))
        return Day(self._reset(on), end, self.window_seconds * SECOND)

    def window_starts(self, ts: Ints) -> Ints:
        """The start of the window that holds each time."""
        day_start, _ = self._day_bounds(ts)
        length = self.window_seconds * SECOND
        return day_start + (ts - day_start) // length * length

    def wrap(self, ts: Ints) -> Ints:
        """Move the times between midnight and the reset to the end of that date's budget day."""
        midnight, _ = Calendar(self.window_seconds, self.timezone)._day_bounds(ts)
        start, end = self._day_bounds(ts)
        early = start < midnight
        _, next_end = self._day_bounds(end[early])
        wrapped = ts.copy()
        wrapped[early] += next_end - end[early]
        return wrapped

    def clock_seconds(self, day: Day) -> Ints:
        """What the local clock shows as each window starts, in seconds after midnight."""
        return _clock_seconds(day, self.timezone)

    def local_seconds(self, ts: Ints) -> Ints:
        """What the local clock shows at each time, in whole seconds from a Monday's 00:00."""
        seconds = ts // SECOND
        if len(ts) == 0:
            return seconds
        first, last = int(seconds.min()), int(seconds.max())
        offset = _offset(first, self.timezone)
        if last - first <= DAY_SECONDS and offset == _offset(last, self.timezone):
            return seconds + (offset + _THURSDAY)
        minutes, at = np.unique(seconds // 60, return_inverse=True)
        offsets = np.array([_offset(60 * minute, self.timezone) for minute in minutes.tolist()])
        local: Ints = seconds + offsets[at] + _THURSDAY
        return local

    def month_edges(self, day: Day) -> Ints:
        """The start of each day of the month in which `day` starts, and then that month's end."""
        first = self.date_of(day.start).replace(day=1)
        days = monthrange(first.year, first.month)[1]
        return np.array([self._reset(first + timedelta(days=each)) for each in range(days + 1)])

    def date_of(self, ts: int) -> date:
        return to_datetime(ts).astimezone(ZoneInfo(self.timezone)).date()

    def _day_bounds(self, ts: Ints) -> tuple[Ints, Ints]:
        if len(ts) == 0:
            return ts, ts
        first = self.day_of(int(ts.min()))
        if ts.max() < first.end:
            return np.full(len(ts), first.start), np.full(len(ts), first.end)
        # Only days near a time are looked up, so a stray date costs nothing.
        half_day = DAY_SECONDS * SECOND // 2
        halves = np.unique(ts // half_day).tolist()
        days = {self.day_of((half + side) * half_day) for half in halves for side in (0, 1)}
        edges = np.unique([edge for day in days for edge in (day.start, day.end)])
        after = np.searchsorted(edges, ts, side="right")
        return edges[after - 1], edges[after]

    def _reset(self, on: date) -> int:
        hour, minute = divmod(self.reset_minute, 60)
        zone = ZoneInfo(self.timezone)
        return to_ts(datetime(on.year, on.month, on.day, hour, minute, tzinfo=zone))


def _offset(second: int, timezone: str) -> int:
    moment = to_datetime(second * SECOND).astimezone(ZoneInfo(timezone))
    return int((moment.utcoffset() or timedelta()).total_seconds())


@lru_cache(maxsize=8)
def _clock_seconds(day: Day, timezone: str) -> Ints:
    starts = np.arange(day.start, day.end, day.window_length)
    return Calendar(timezone=timezone).local_seconds(starts) % DAY_SECONDS
