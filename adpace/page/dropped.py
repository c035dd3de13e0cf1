"""Counts the late and rejected messages of a live run, for its warnings."""

from collections import deque

import numpy as np

from pacer.engine.state import ClosedWindow
from pacer.model.tally import CLICKS, IMPRESSIONS
from pacer.units import CLICK, SECOND, Ints
from streams.processes.warnings import RECENT_MINUTES


class DroppedShares:
    """The shares of a live topic's messages that were late or rejected, recently and before."""

    def __init__(self) -> None:
        self._windows: deque[tuple[int, Ints]] = deque()
        self._recent, self._earlier = np.zeros((2, 3), np.int64)
        """All messages, then the late, then the rejected."""

    def add(self, closed: ClosedWindow, ads_are_messages: bool) -> None:
        tally, end = closed.tally, closed.bounds[1]
        messages = tally.searches + tally.duplicates + tally.late + tally.rejected
        if ads_are_messages:
            won = np.maximum(tally.wins.counts, 0).sum(0)
            messages += won[IMPRESSIONS] + won[CLICKS] // CLICK
        counts = np.array([messages, tally.late, tally.rejected], np.int64)
        self._windows.append((end, counts))
        self._recent += counts
        while self._windows[0][0] <= end - RECENT_MINUTES * 60 * SECOND:
            counts = self._windows.popleft()[1]
            self._recent -= counts
            self._earlier += counts

    def shares(self) -> dict[str, tuple[float, float | None]]:
        recent = self._recent[1:] / max(self._recent[0], 1)
        earlier = self._earlier[1:] / self._earlier[0] if self._earlier[0] else (None, None)
        return {"late": (recent[0], earlier[0]), "rejected": (recent[1], earlier[1])}
