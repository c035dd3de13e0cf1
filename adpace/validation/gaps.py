"""How far a replay's figures are from the log's."""

from typing import Any

import numpy as np

from adpace.validation.outcomes import COUNTED
from pacer.units import Array, Floats

METRICS = (*COUNTED, "cpc")
CLOSE = 1.0
"""In percent."""


def beside(logged: Floats, replayed: Floats, known: Array) -> dict[str, Any]:
    """Each metric's two figures, and the gap in percent. None stands for what is not known."""

    def figures(counts: Floats) -> list[float | None]:
        _, clicks, spend = counts
        cpc = spend / clicks if clicks else np.nan
        return [None if np.isnan(each) else round(float(each), 6) for each in (*counts, cpc)]

    pairs = zip(figures(np.where(known, logged, np.nan)), figures(replayed), strict=True)
    return {
        metric: {"logged": own, "replayed": its, "gap": _gap(own, its)}
        for metric, (own, its) in zip(METRICS, pairs, strict=True)
    }


def _gap(logged: float | None, replayed: float | None) -> float | None:
    if logged is None or replayed is None or (replayed and not logged):
        return None
    return 100 * (replayed / logged - 1) if logged else 0.0


def widest(total: dict[str, Any]) -> float:
    """Return the largest gap of any metric, in percent."""
    return float(max(abs(figures["gap"] or 0) for figures in total.values()))


def is_close(total: dict[str, Any]) -> bool:
    return widest(total) <= CLOSE
