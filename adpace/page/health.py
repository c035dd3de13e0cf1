"""How the stream is doing by the wall clock: its speed, and whether it has stopped."""

from collections import deque
from collections.abc import Callable

from pacer.model.settings import Settings

_SPARE_SECONDS = 30
"""Enough for a rebalance after a worker has died."""
_SAMPLE_SECONDS = 0.5
_RATE_SECONDS = 5


class Health:
    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._last = (clock(), 0)
        self._first: tuple[float, int] | None = None
        self._samples: deque[tuple[float, int]] = deque(maxlen=32)
        self._gap, self._empty_windows = 0.0, 0

    def begin(self) -> None:
        if self._first is None:
            self._last = (self._clock(), 0)

    def note_window(self, searches: int) -> None:
        """Note that a window has closed, and that the run has had this many searches in all."""
        now = self._clock()
        if self._first is None:
            self._first = now, searches
        else:
            self._gap = now - self._last[0]
        self._empty_windows = self._empty_windows + 1 if searches == self._last[1] else 0
        self._last = now, searches
        if not self._samples or now - self._samples[-1][0] >= _SAMPLE_SECONDS:
            self._samples.append(self._last)

    def quiet_seconds(self) -> float:
        return self._clock() - self._last[0]

    def patience_seconds(self, settings: Settings, own_pace: bool) -> float:
        """Return the longest that a sound run is quiet.

        One that goes at its `own_pace` may be slower than real time. It closes empty windows at
        once, and then waits out their time as well.
        """
        wait: float = settings.window_seconds
        if own_pace:
            wait = max(wait * (1 + self._empty_windows), self._gap)
        return wait + settings.grace_seconds + _SPARE_SECONDS

    def recent_rate(self) -> float | None:
        """Return the searches a second. The rate sinks once a window is overdue."""
        earlier = [sample for sample in self._samples if sample[0] < self._last[0]]
        recent = [sample for sample in earlier if sample[0] >= self._last[0] - _RATE_SECONDS]
        overdue = max(self.quiet_seconds() - max(self._gap, _SAMPLE_SECONDS), 0)
        return self._rate(next(iter(recent or earlier[-1:]), None), overdue)

    def mean_rate(self) -> float | None:
        return self._rate(self._first, 0)

    def _rate(self, since: tuple[float, int] | None, more_seconds: float) -> float | None:
        if since is None or since[0] >= self._last[0]:
            return None
        return (self._last[1] - since[1]) / (self._last[0] - since[0] + more_seconds)
