"""A comparison, as its report draws it."""

from datetime import datetime
from typing import Any

import numpy as np
import tomli_w

from adpace.comparison.result import Comparison
from adpace.page.data import lines
from pacer.model.calendar import to_ts
from pacer.units import SECOND, Array


def comparison_view(comparison: Comparison) -> dict[str, Any]:
    settings = comparison.settings
    bounds = [_bounds(own, settings["window_seconds"]) for own in comparison.windows]
    span = min(start for start, _ in bounds), max(int(ends[-1]) for _, ends in bounds)
    arms = []
    for arm, own, (start, ends) in zip(comparison["arms"], comparison.windows, bounds, strict=True):
        spend, searches = np.array(own["spend"], float), np.array(own["searches"])
        arms.append(
            {
                "name": arm["name"],
                "clicks": arm["metrics"]["clicks"],
                "revenue": arm["metrics"]["spend"],
                "spend": lines.running_total(span, start, ends, spend),
                "rate": lines.spend_rate(span, ends, spend, searches),
            }
        )
    return {
        **{key: comparison[key] for key in ("searches", "campaigns", "seeds", "confidence")},
        "timezone": settings["timezone"],
        "span": [ts // SECOND for ts in span],
        "settings": tomli_w.dumps(settings),
        "grid": vars(comparison.grid()),
        "warnings": comparison.summary.get("warnings", []),
        "closing": comparison.closing_lines(),
        "arms": arms,
    }


def _bounds(windows: dict[str, list[Any]], window_seconds: int) -> tuple[int, Array]:
    """The first window's start, and each one's end. An arm may have its own window length."""
    starts = np.array([to_ts(datetime.fromisoformat(text)) for text in windows["window_start"]])
    steps = np.diff(starts)
    length = int(np.median(steps)) if len(steps) else window_seconds * SECOND
    return int(starts[0]), starts + np.minimum(np.append(steps, length), length)
