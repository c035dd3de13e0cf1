"""The whole market's lines. Each has a few hundred points, however many windows there are."""

from typing import Any

import numpy as np

from pacer.units import SECOND, Array

Line = dict[str, Any]
"""`x` in seconds since the epoch, and `y`, in which NaN is a gap."""
Span = tuple[int, int]

_POINTS = 288
_RATE_BINS = 48


def line(ts: Array, values: Array) -> Line:
    return {"x": np.asarray(ts) // SECOND, "y": np.asarray(values, float).round(6)}


def part_of(span: Span, ends: Any, parts: int) -> Any:
    """Which of the span's equal parts each window ends in."""
    return (ends - 1 - span[0]) // max((span[1] - span[0]) // parts, 1)


def running_total(span: Span, start: int, ends: Array, amounts: Array) -> Line:
    """Return the line of a sum that grows from 0 at `start`."""
    kept = _last_of_each(span, ends, _POINTS)
    return line(np.append(start, ends[kept]), np.append(0, np.cumsum(amounts)[kept]))


def level(span: Span, ends: Array, values: Array) -> Line:
    kept = _last_of_each(span, ends, _POINTS)
    return line(ends[kept], values[kept])


def spend_rate(span: Span, ends: Array, spend: Array, searches: Array) -> Line:
    """Spend per 1,000 searches, in bins wide enough that single clicks do not show."""
    kept = _last_of_each(span, ends, _RATE_BINS)
    money, traffic = (np.diff(np.cumsum(each)[kept], prepend=0) for each in (spend, searches))
    return line(ends[kept], 1000 * money / np.where(traffic > 0, traffic, np.nan))


def _last_of_each(span: Span, ends: Array, parts: int) -> Array:
    return np.flatnonzero(np.diff(part_of(span, ends, parts), append=-1))
