"""An arm's change against the baseline: for each campaign, for each group, and across days."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from adpace.comparison.groups import Groups
from adpace.comparison.intervals import Change, change_across_days, paired_change
from adpace.comparison.runner import Run
from pacer.reports.metrics import METRICS
from pacer.units import Array, Floats

OF_A_CAMPAIGN = ("impressions", "clicks", "spend", "value")
LISTED = 5
"""Winners, and losers."""
_BY_DAY = ("impressions", "clicks", "spend")


def by_campaign(
    names: Sequence[str], runs: Sequence[Run], baseline: Sequence[Run]
) -> dict[str, Any]:
    """A change is that of the means over seeds, as a small campaign has no click under some."""
    before, after = (
        {name: np.mean([run.campaigns[name] for run in side], 0) for name in OF_A_CAMPAIGN}
        for side in (baseline, runs)
    )
    columns = {
        name: [
            {"mean": round(new, 6), "change": 100 * (new / old - 1) if old else None}
            for old, new in zip(before[name].tolist(), after[name].tolist(), strict=True)
        ]
        for name in OF_A_CAMPAIGN
    }
    gain = (after["clicks"] - before["clicks"]).round(6)
    return {
        "campaigns": {
            name: dict(zip(columns, cells, strict=True))
            for name, *cells in zip(names, *columns.values(), strict=True)
        },
        "winners": [names[at] for at in _largest(gain)],
        "losers": [names[at] for at in _largest(-gain)],
    }


def _largest(gain: Floats) -> list[int]:
    return [at for at in np.argsort(-gain, kind="stable")[:LISTED].tolist() if gain[at] > 0]


def by_group(groups: Groups, runs: Sequence[Run], baseline: Sequence[Run]) -> dict[str, Any]:
    def figures(side: Sequence[Run], members: Array) -> dict[str, list[Any]]:
        sums = {
            name: [float(run.campaigns[name][members].sum()) for run in side]
            for name in OF_A_CAMPAIGN
        }
        pairs = zip(sums["spend"], sums["clicks"], strict=True)
        return sums | {"cpc": [spend / clicks if clicks else None for spend, clicks in pairs]}

    found: dict[str, Any] = {}
    for label, members in groups.items():
        before, found[label] = figures(baseline, members), {"campaigns": len(members)}
        for name, values in figures(runs, members).items():
            mean = None if None in values else sum(values) / len(values)
            found[label][name] = {"mean": mean, **_cells(paired_change(before[name], values))}
    return found


def daily_sums(runs: Sequence[Run]) -> tuple[list[int], Floats]:
    """The days that have searches, and _BY_DAY for each, as a mean over seeds."""
    days, day = np.unique(runs[0].windows["day"], return_inverse=True)
    sums = [[np.bincount(day, run.windows[name]) for name in _BY_DAY] for run in runs]
    return days.tolist(), np.mean(sums, 0)


def across_days(runs: Sequence[Run], baseline: Sequence[Run]) -> Mapping[str, Change]:
    """Empty for one day, and for arms whose days start at different times."""
    (days, after), (its_days, before) = daily_sums(runs), daily_sums(baseline)
    if len(days) < 2 or days != its_days:
        return {}
    changes = {}
    for name, metric in METRICS.items():
        if set(parts := metric.parts) <= set(_BY_DAY):
            rows = [_BY_DAY.index(part) for part in parts]
            changes[name] = change_across_days(before[rows], after[rows], np.divide.reduce)
    return changes


def as_cells(changes: Mapping[str, Change]) -> dict[str, Any]:
    return {name: _cells(change) for name, change in changes.items()}


def _cells(change: Change) -> dict[str, Any]:
    return dict(zip(("change", "low", "high"), asdict(change).values(), strict=True))
