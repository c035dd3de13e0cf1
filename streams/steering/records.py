"""Rules as an ad server reads them, on the compacted topic and at /api/rules."""

from typing import Any

import numpy as np

from pacer.calendar import to_iso
from pacer.campaigns import Campaigns
from pacer.rules import NO_CAP, Rules
from pacer.units import Array, Floats

FORMAT_VERSION = 1
_SHAPES = np.array(["reciprocal", "exponential", "linear"], object)


def rule_rows(
    campaigns: Campaigns,
    rules: Rules,
    budget_left: Floats,
    window_start: int,
    numbers: Array | None = None,
) -> list[dict[str, Any]]:
    """A row for each campaign, or for those with these numbers."""
    rows: Any = slice(None) if numbers is None else numbers
    columns = {name: rule[rows] for name, rule in rules.columns(len(campaigns)).items()}
    columns["shape"] = _SHAPES[columns["shape"].astype(int)]
    for cap in ("bid_cap", "price_cap"):
        columns[cap] = _or_null(columns[cap], columns[cap] < NO_CAP)
    columns["target_cpa"] = _or_null(campaigns.target_cpa[rows], campaigns.target_cpa[rows] > 0)
    columns = {"campaign": campaigns.id[rows], **columns, "budget_left": budget_left[rows]}
    shared = {"format_version": FORMAT_VERSION, "window_start": to_iso(window_start)}
    cells = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [shared | dict(zip(columns, row, strict=True)) for row in cells]


def _or_null(values: Floats, given: Array) -> Array:
    cells = values.astype(object)
    cells[~given] = None
    return cells
