"""Target curves: ρ(t), the share of a day's budget that is meant for each window.

A clock curve is a list of weights that divide the 24 hours from local midnight into equal parts.
It fits any day, whatever its reset minute, window length or clock change. A weekly curve is
seven of those in rows, from Monday.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pacer.model.calendar import DAY_SECONDS, Calendar, Day
from pacer.units import CLICK, SECOND, Array, Floats, Ints

NAMED_CURVES = ("traffic", "uniform", "ctr")
MINUTES, HOURS = 1440, 24
SHOWN, CLICKED, RATED, RATE_SUM = range(4)
"""Columns of `rates`: logged ads, their clicks, candidates with a campaign, their pctr's sum."""
_KEPT = 0.75
"""What a past day still weighs, a day later."""


def window_weights(curve: Floats, calendar: Calendar, day: Day) -> Floats:
    """How much of a clock curve, or a weekly one, falls in each window of a day."""
    starts, period = calendar.clock_seconds(day), DAY_SECONDS
    if curve.ndim == 2:
        curve, period = curve.ravel(), 7 * DAY_SECONDS
        starts = calendar.local_seconds(np.arange(day.start, day.end, day.window_length)) % period
    lengths = np.diff(np.arange(day.start, day.end, day.window_length), append=day.end) / SECOND
    edges = np.linspace(0, 2 * period, 2 * len(curve) + 1)
    below = np.cumsum([0, *curve, *curve])
    return np.maximum(
        np.interp(starts + lengths, edges, below) - np.interp(starts, edges, below), 0
    )


def by_minute(curve: Floats, minutes: int) -> Floats:
    """A curve's weights, divided anew into so many equal parts."""
    edges = np.arange(len(curve) + 1) * minutes / len(curve)
    return np.maximum(np.diff(np.interp(np.arange(minutes + 1), edges, np.cumsum([0, *curve]))), 0)


def weekday_weights(calendar: Calendar, days: Ints, searches: Ints) -> Floats:
    """The mean searches of each weekday from Monday, in a log with these by day and window.

    A first or last day that the log covers in part is scaled up, or left out if that is under
    half. A weekday that the log lacks gets the mean of the others.
    """
    usual, covered = shares_of(searches.sum(0)), np.ones(len(days))
    covered[0] -= usual[: np.argmax(searches[0] > 0)].sum()
    covered[-1] -= usual[::-1][: np.argmax(searches[-1, ::-1] > 0)].sum()
    if not (kept := covered >= 0.5).any():
        return np.ones(7)
    weekday = calendar.local_seconds(days[kept]) // DAY_SECONDS % 7
    seen = np.bincount(weekday, minlength=7)
    means = np.bincount(weekday, searches.sum(1)[kept] / covered[kept], 7) / np.maximum(seen, 1)
    return np.where(seen > 0, means, means[seen > 0].mean())


def shares_of(weights: Array) -> Floats:
    """Weights that add up to 1. With nothing to go by, they are equal."""
    total = weights.sum()
    return weights / total if total > 0 else np.full(len(weights), 1 / len(weights))


def click_rates(rates: Array) -> Floats:
    """The `ctr` clock curve: each hour's logged click rate, or its mean pctr if it has no click."""
    logged = rates[:, CLICKED] / np.where(rates[:, SHOWN] > 0, rates[:, SHOWN], 1)
    predicted = rates[:, RATE_SUM] / CLICK / np.where(rates[:, RATED] > 0, rates[:, RATED], 1)
    return np.where(logged > 0, logged, predicted)


@dataclass(frozen=True)
class PastTraffic:
    """What a live run knows of its past days, recent ones weighing more."""

    searches: Floats
    """By minute of the clock."""
    watched: Floats
    """How often each minute was seen. The first day starts part of the way through."""
    rates: Floats
    """By hour of the clock."""

    @classmethod
    def nothing(cls) -> Self:
        return cls(np.zeros(MINUTES), np.zeros(MINUTES), np.zeros((HOURS, 4)))

    def with_day(self, calendar: Calendar, day: Day, first: int, seen: Ints) -> Self:
        """Add a day watched from window `first`. A row of `seen` is searches, then `rates`."""
        edges = np.append(np.arange(day.start, day.end, day.window_length), day.end)
        minutes = Day(day.start, day.end, 60 * SECOND)
        marks = np.append(np.arange(day.start, day.end, 60 * SECOND), day.end)
        clock = calendar.clock_seconds(minutes) // 60

        def spread(counts: Array) -> Array:
            by_minute = np.diff(
                np.interp(marks, edges, np.append(0, np.cumsum(counts, dtype=float)))
            )
            return np.bincount(clock, by_minute, MINUTES)

        watched = spread(np.diff(edges) * (np.arange(day.windows) >= first)) / (60 * SECOND)
        rates = np.stack([spread(column).reshape(HOURS, 60).sum(1) for column in seen.T[1:]], 1)
        return type(self)(
            _KEPT * self.searches + spread(seen[:, 0]),
            _KEPT * self.watched + watched,
            _KEPT * self.rates + rates,
        )

    def curve(self, name: str) -> Floats:
        """The `traffic` or `ctr` clock curve. A time not seen yet gets the mean of the others."""
        if name == "ctr":
            weights, known = click_rates(self.rates), self.watched.reshape(HOURS, 60).any(1)
        else:
            known = self.watched > 0
            weights = self.searches / np.where(known, self.watched, 1)
        return np.where(known, weights, weights[known].mean()) if known.any() else np.ones(1)
