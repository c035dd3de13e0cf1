"""What is wrong with a run that goes on all the same, for /healthz, the page and /metrics."""

from collections import deque

import numpy as np

from pacer.engine.state import ClosedWindow
from pacer.model.settings import Settings
from pacer.model.tally import CLICKS, IMPRESSIONS
from pacer.units import CLICK, SECOND, Ints

REPORTED_KINDS = ("partition_behind", "open_transaction", "registry_away")
"""Those that only the readers of the input can see."""
KINDS = ("unbilled", "stale_rules", *REPORTED_KINDS, "late_messages", "rejected_messages")
"""The gravest first."""
_RECENT_MINUTES = 10
_LEAST_SHARE, _RISE, _HIGH_SHARE = 0.01, 2, 0.1
_RULES_SPARE_SECONDS = 15


class DroppedShares:
    """The shares of a live topic's messages that were late or rejected, of late and before."""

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
        while self._windows[0][0] <= end - _RECENT_MINUTES * 60 * SECOND:
            counts = self._windows.popleft()[1]
            self._recent -= counts
            self._earlier += counts

    def warnings(self) -> dict[str, list[str]]:
        """A share warns when it has risen, and when it is high however long it has been so."""
        found = {}
        for at, word in enumerate(("late", "rejected"), 1):
            share, before = (each[at] / max(each[0], 1) for each in (self._recent, self._earlier))
            if share >= min(max(_LEAST_SHARE, _RISE * before), _HIGH_SHARE):
                earlier = f", against {before:.1%} before" if self._earlier[0] else ""
                found[f"{word}_messages"] = [
                    f"{share:.1%} of the messages of the last {_RECENT_MINUTES} minutes were "
                    f"{word}{earlier}. The dead letters give the reasons."
                ]
        return found


def stale_rules(settings: Settings, age_seconds: float) -> list[str]:
    """`age_seconds` is the wall clock less the start of the window that the rules are for."""
    due = settings.window_seconds + settings.grace_seconds
    if not settings.has_ad_server or age_seconds <= due + _RULES_SPARE_SECONDS:
        return []
    return [
        f"The rules are {age_seconds:,.0f} seconds old, and new ones are due after {due:,.0f}. "
        "Ad servers go on bidding by the old ones."
    ]


def unbilled(amount: float) -> list[str]:
    if amount <= 0:
        return []
    money = f"{amount:,.2f}" if amount >= 0.01 else f"{amount:f}"
    return [f"Events that cost {money} were not billed. The dead letters give the reasons."]
