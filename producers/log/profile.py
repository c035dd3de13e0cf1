"""What only a whole log can tell: its days, its traffic by window and its click rates by hour."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pacer.compiling import cached
from pacer.errors import InputError
from pacer.model.calendar import Calendar, Day
from pacer.model.curves import CLICKED, HOURS, MINUTES, RATE_SUM, RATED, SHOWN, click_rates
from pacer.model.plan import Plan
from pacer.units import CLICK, SECOND, Array, Floats, Ints
from producers.log.batch import candidates_of, is_named
from producers.log.schedule import Schedule

MAX_WINDOWS = 10_000_000


@dataclass(frozen=True)
class Profile:
    days: Ints
    searches: Ints
    """By day and window."""
    by_minute: Floats
    """Searches by minute of the local clock, over all days."""
    rates: Floats
    """By day, hour of the local clock, and the columns in pacer.model.curves."""

    def plan(self) -> Plan:
        """For a replay of this log."""
        return Plan(True, self.days, self.searches, np.array([*map(click_rates, self.rates)]))

    def curves(self) -> dict[str, Floats]:
        """For a run that has this log as its history."""
        return {"traffic": self.by_minute, "ctr": click_rates(self.rates.sum(0))}


def profile(schedule: Schedule, with_rates: bool) -> Profile:
    """Without rates, which only the `ctr` curve needs, no candidate is read."""
    calendar = schedule.calendar
    searches: dict[Day, Ints] = {}
    rates: dict[Day, Floats] = {}
    by_minute = np.zeros(MINUTES)
    for span in schedule.spans(only_times=not with_rates):
        ts, window = span.batch["ts"].to_numpy(), 0
        while window < len(span.starts):
            day = calendar.day_of(int(span.starts[window]))
            if day not in searches:
                _check_size(len(searches) + 1, day)
                searches[day], rates[day] = np.zeros(day.windows, np.int64), np.zeros((HOURS, 4))
            stop = int(span.starts.searchsorted(day.end))
            edges = span.edges[window : stop + 1]
            searches[day][(span.starts[window:stop] - day.start) // day.window_length] = np.diff(
                edges
            )
            minutes = _clock_minutes(calendar, day, ts[edges[0] : edges[-1]])
            by_minute += np.bincount(minutes, minlength=MINUTES)
            if with_rates:
                rows = span.batch.slice(edges[0], edges[-1] - edges[0])
                rates[day] += count_rates(rows, minutes // 60, HOURS)
            window = stop

    longest = max(day.windows for day in searches)
    return Profile(
        days=np.array([day.start for day in searches]),
        searches=np.array([np.pad(row, (0, longest - len(row))) for row in searches.values()]),
        by_minute=by_minute,
        rates=np.array(list(rates.values())),
    )


def count_rates(batch: pa.RecordBatch, bins: Ints, size: int) -> Ints:
    """The columns of `rates` (see pacer.model.curves) in `size` bins, given each search's."""
    offsets, columns = candidates_of(batch)
    named = is_named(columns["campaign"])[columns["campaign"].indices.to_numpy()]
    logged = (columns[name].to_numpy() for name in ("pctr", "shown_at", "clicked"))
    return _count_rates(offsets, bins, size, named, *logged)


@cached()
def _count_rates(
    offsets: Array, bins: Ints, size: int, named: Array, pctr: Floats, shown: Array, clicked: Array
) -> Ints:
    rates = np.zeros((size, 4), np.int64)
    for search in range(len(bins)):
        row = rates[bins[search]]
        for i in range(offsets[search], offsets[search + 1]):
            row[SHOWN] += shown[i] > 0
            row[CLICKED] += (shown[i] > 0) & (clicked[i] > 0)
            row[RATED] += named[i]
            row[RATE_SUM] += named[i] * np.int64(np.rint(pctr[i] * CLICK))
    return rates


def _clock_minutes(calendar: Calendar, day: Day, ts: Ints) -> Ints:
    minutes = Day(day.start, day.end, 60 * SECOND)
    return (calendar.clock_seconds(minutes) // 60)[(ts - day.start) // minutes.window_length]


def _check_size(days: int, day: Day) -> None:
    if days * day.windows > MAX_WINDOWS:
        raise InputError(
            f"the log's days come to more than {MAX_WINDOWS:,} windows. "
            "Raise window_seconds, or run fewer days at a time."
        )
