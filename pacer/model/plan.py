"""What is known before a run starts: its days, its target curves and any forecast."""

from dataclasses import dataclass, field

import numpy as np

from pacer.model.calendar import Calendar, Day
from pacer.model.curves import HOURS, PastTraffic, shares_of, window_weights
from pacer.units import Array, Floats, Ints


@dataclass(frozen=True)
class LogFacts:
    """What a run's explanation needs to know of its log. None of it changes a result."""

    shades: bool = False
    """The log's own pacer lowered bids, more than it throttled."""
    rebuilt: bool = False
    """Its losing bids are estimates."""
    caveats: str = ""
    """What to warn of before any answer, a line each."""


@dataclass(frozen=True)
class Plan:
    replayed: bool = False
    """False for a live run, which has no end and knows none of its days."""
    days: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """The start of each budget day that has a search."""
    searches: Ints = field(default_factory=lambda: np.empty((0, 0), np.int64))
    """By day and window. Shorter days are padded with zeros."""
    click_rates: Floats = field(default_factory=lambda: np.empty((0, HOURS)))
    """Each day's own `ctr` clock curve."""
    curves: dict[str, Floats] = field(default_factory=dict)
    """Clock or weekly curves by name: files of weights, and `traffic` and `ctr` from a history."""
    forecast: dict[str, Array] = field(default_factory=dict)
    """For pacers that ask for one. Row i of each array is for the campaign with `key[i]`."""
    memory: dict[str, dict[str, Array]] = field(default_factory=dict)
    """By pacer: the state that it learnt from a history, with a `key` as the forecast has."""
    weekdays: Floats = field(default_factory=lambda: np.ones(7))
    """From a history: how the traffic of the days from Monday compares."""
    competition: dict[str, Array] = field(default_factory=dict)
    """For a live run: what a history of shown ads says of the losing bids. See producers.shown."""
    pacing: dict[str, Array] = field(default_factory=dict)
    """For a live run: the table of `--pacing`. See producers.log.pacing_record."""
    log: LogFacts = LogFacts()

    @property
    def settings_may_change(self) -> bool:
        """Whether the pacer and its settings can change on the way."""
        return not self.replayed

    def day_after(self, calendar: Calendar, day: Day) -> Day | None:
        if not self.replayed:
            return calendar.day_of(day.end)
        at = np.searchsorted(self.days, day.end)
        return calendar.day_of(int(self.days[at])) if at < len(self.days) else None

    def searches_on(self, day: Day) -> Ints:
        return self.searches[np.searchsorted(self.days, day.start), : day.windows]

    def searches_in(self, day: Day, window: int) -> int | None:
        """Return how many searches a window has, or None if that is not known beforehand."""
        return int(self.searches_on(day)[window]) if self.replayed else None

    def shares(
        self, curve: str, calendar: Calendar, day: Day, learnt: PastTraffic | None
    ) -> Floats:
        """ρ for each window of the day."""
        if curve == "uniform":
            return shares_of(
                np.diff(np.arange(day.start, day.end, day.window_length), append=day.end)
            )
        if curve in self.curves:
            weights = self.curves[curve]
        elif learnt is not None:
            weights = learnt.curve(curve)
        elif curve == "traffic":
            return shares_of(self.searches_on(day))
        else:
            weights = self.click_rates[np.searchsorted(self.days, day.start)]
        return shares_of(window_weights(weights, calendar, day))
