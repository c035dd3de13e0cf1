"""Percent changes between paired runs, with Student's t intervals."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from statistics import fmean, stdev

import numpy as np

from pacer.units import Floats

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Change:
    """A mean percent change, and its interval. One seed gives no interval."""

    percent: float | None = None
    low: float | None = None
    high: float | None = None

    @property
    def clear(self) -> bool:
        """Whether there is an interval and it leaves out zero."""
        return self.low is not None and self.high is not None and not self.low <= 0 <= self.high


def paired_change(baseline: Sequence[float | None], other: Sequence[float | None]) -> Change:
    """The change from each seed's baseline to the same seed's other run.

    A seed with nothing to divide by leaves the whole change undefined: dropping it would keep only
    the seeds that were lucky.
    """
    percents = []
    for before, after in zip(baseline, other, strict=True):
        if not before or after is None:
            return Change()
        percents.append(100 * (after - before) / abs(before))
    mean = fmean(percents)
    if len(percents) == 1:
        return Change(mean)
    reach = t_quantile(len(percents) - 1) * stdev(percents) / math.sqrt(len(percents))
    return Change(mean, mean - reach, mean + reach)


def change_across_days(before: Floats, after: Floats, metric: Callable[[Floats], Floats]) -> Change:
    """The change in a `metric` of some sums, which have a column for each day.

    The interval is a jackknife's, from leaving each day out in turn. So the change is that of the
    whole run, and a day with few searches has as little say in the interval as in the change.
    """

    def percent(old: Floats, new: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return 100 * (metric(new) / metric(old) - 1)

    old, new, days = before.sum(1, keepdims=True), after.sum(1, keepdims=True), before.shape[1]
    whole, without = percent(old, new).item(), percent(old - before, new - after)
    if not np.isfinite([whole, *without]).all():
        return Change(whole if np.isfinite(whole) else None)
    reach = t_quantile(days - 1) * float(without.std()) * math.sqrt(days - 1)
    return Change(whole, whole - reach, whole + reach)


@cache
def t_quantile(freedom: int) -> float:
    """The t for which P(|T| < t) is CONFIDENCE. SciPy would be a large dependency for this."""
    low, high = 0.0, math.pi / 2
    for _ in range(60):
        angle = (low + high) / 2
        low, high = (angle, high) if _within(angle, freedom) < CONFIDENCE else (low, angle)
    return math.sqrt(freedom) * math.tan(low)


def _within(angle: float, freedom: int) -> float:
    """P(|T| < √freedom · tan(angle)), which is a finite series for whole degrees of freedom."""
    odd, cosine = freedom % 2, math.cos(angle)
    total, term = 0.0, cosine if odd else 1.0
    for power in range(odd, freedom - 1, 2):
        total += term
        term *= cosine**2 * (power + 1) / (power + 2)
    total *= math.sin(angle)
    return (angle + total) * 2 / math.pi if odd else total
