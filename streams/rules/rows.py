"""Rules as an ad server reads them, on the compacted topic and at /api/rules."""

from typing import Any

import numpy as np

from pacer.model.calendar import to_iso
from pacer.model.campaigns import Campaigns
from pacer.model.rules import NO_CAP, Rules
from pacer.model.settings import Settings
from pacer.units import MICROS, SECOND, Array, Floats, Ints, to_micros

FORMAT_VERSION = 1
HOLD = 15 * 60 * SECOND
"""How long rules stay valid after the next ones were due."""
FALLBACK = 6 * 3600 * SECOND
"""How long after that an ad server may still spend a campaign's `fallback_budget`."""
_SHAPES = np.array(["reciprocal", "exponential", "linear"], object)


def rules_due(settings: Settings, window_start: int) -> int:
    """Return when the rules of the window after this one should reach an ad server."""
    day = settings.calendar.day_of(window_start)
    return day.window(day.index_of(window_start))[1] + round(settings.grace_seconds * SECOND)


def fallback_micros(campaigns: Campaigns, budget_left: Ints) -> Ints:
    """Return each fallback budget: half of what is left, as clicks may still be on their way.

    A group's campaigns divide it. One with a schedule has none: rules do not tell of its hours.
    """
    sharing = np.bincount(campaigns.holder)[campaigns.holder]
    return np.where(campaigns.schedule == "", budget_left // (2 * sharing), 0)


def rule_rows(
    campaigns: Campaigns,
    rules: Rules,
    budget_left: Floats,
    window_start: int,
    numbers: Array | None = None,
    due: int | None = None,
) -> list[dict[str, Any]]:
    """Return a rule for each campaign, or for those with these numbers."""
    rows: Any = slice(None) if numbers is None else numbers
    columns = {name: rule[rows] for name, rule in rules.columns(len(campaigns)).items()}
    columns["shape"] = _SHAPES[columns["shape"].astype(int)]
    for cap in ("bid_cap", "price_cap"):
        columns[cap] = _or_null(columns[cap], columns[cap] < NO_CAP)
    columns["target_cpa"] = _or_null(campaigns.target_cpa[rows], campaigns.target_cpa[rows] > 0)
    columns = {"campaign": campaigns.id[rows], **columns, "budget_left": budget_left[rows]}
    columns["billing"] = np.where(campaigns.per_impression[rows], "impression", "click")
    valid_until = (window_start if due is None else due) + HOLD
    for name, until in (("valid_until", valid_until), ("fallback_until", valid_until + FALLBACK)):
        columns[name] = _times(np.minimum(campaigns.end[rows], until))
    fallback = fallback_micros(campaigns, to_micros(budget_left))
    columns["fallback_budget"] = fallback[rows] / MICROS
    shared = {"format_version": FORMAT_VERSION, "window_start": to_iso(window_start)}
    cells = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [shared | dict(zip(columns, row, strict=True)) for row in cells]


def _or_null(values: Floats, given: Array) -> Array:
    cells = values.astype(object)
    cells[~given] = None
    return cells


def _times(ts: Ints) -> Array:
    distinct, at = np.unique(ts, return_inverse=True)
    return np.array([to_iso(each) for each in distinct.tolist()], object)[at]
