"""Closes a few made-up windows with changed settings, to learn whether the pacers fail on them."""

import numpy as np

from pacer.engine.engine import Engine
from pacer.errors import InputError
from pacer.model.tally import WIN_UNITS, Sparse, Tally
from pacer.units import MAX_SUM

_SHARES_SPENT = (0, 0.001, 0.3, 0, 1, 0)
"""Of each budget, window by window: too little, about enough, and far too much."""
_IMPRESSIONS, _CLICKS = 100, 3


def try_windows(engine: Engine, start: int | None) -> None:
    """Raise an InputError if a pacer fails. Every agent finds the same, since pacers are pure."""
    budget = engine.campaigns.budget
    try:
        state = engine.start(start)
        for share in _SHARES_SPENT:
            spend, one = budget * share, np.full(len(budget), share > 0)
            won = np.stack(
                [one * _IMPRESSIONS, one * _CLICKS, spend, one * _CLICKS, spend, 2 * spend], 1
            )
            counts = np.minimum(won * WIN_UNITS, MAX_SUM // 10).astype(np.int64)
            wins = Sparse(np.arange(len(budget), dtype=np.int32), counts)
            state, _ = engine.close_window(state, Tally(wins, _IMPRESSIONS, _IMPRESSIONS))
        engine.rules(state)
    except InputError as error:
        raise InputError(f"these settings fail on a trial window: {error}") from None
