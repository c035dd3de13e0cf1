"""`demo`: a synthetic day, run once with no pacing and then through Kafka, for the live page."""

import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from adpace.config import Config
from adpace.inputs import load_history, spool
from adpace.page import Monitor
from adpace.page.data.baseline import Baseline
from adpace.progress import Progress, silent
from adpace.runs.simulate import run
from adpace.runs.stream import stream
from pacer.engine.state import ClosedWindow
from pacer.model.rules import Rules
from pacer.reports.summary import Aggregator, Observer
from pacer.units import SECOND
from producers.kafka.cluster import Cluster
from producers.log.batch import Chunk
from producers.market import Market
from streams.broker import NoBroker

_WATCHABLE_SPEED = 4_320
"""A day in 20 seconds. In one process it would be over before the page is open."""
_STEPS = {
    "Generating": "Generating a day of searches",
    "Running with no pacing": "Running the day with no pacing, to compare with",
    "Starting Kafka": "Starting Kafka",
    "Streaming": "Starting the workers",
}
_log = logging.getLogger("adpace.demo")


@dataclass(frozen=True)
class Demo:
    config: Config
    market: Market
    history: str | None = None
    kafka: str | None = None
    workers: int = 1
    speed: float | None = None
    watched: bool = False
    """Whether a person is there to see it."""

    def run(
        self, monitor: Monitor, observers: Sequence[Observer] = (), progress: Progress = silent
    ) -> dict[str, Any]:
        def tell(step: str, done: float, total: float | None) -> None:
            monitor.waiting_for = _STEPS.get(step, monitor.waiting_for)
            progress(step, done, total)

        config, observers = self.config, [monitor, *observers]
        if self.kafka is not None:
            Cluster.at(self.kafka).check()
        past = load_history(self.history, config, progress)
        tell("Generating", 0, self.market.searches)
        campaigns, log = self.market.campaigns(), spool(self._chunks(tell))
        if config.settings.pacer != "none":
            unpaced = config.changed({"pacer": "none", "min_spend": 0, "hindsight": False})
            baseline = Baseline()
            run(unpaced, log, campaigns, past, [baseline], _as("Running with no pacing", tell))
            monitor.baseline = baseline
        try:
            how: Any = {"kafka": self.kafka, "workers": self.workers, "speed": self.speed}
            return stream(config, log, campaigns, past, **how, observers=observers, progress=tell)
        except NoBroker as error:
            _log.warning("the demo runs in one process, without Kafka: %s", error)
        if speed := self.speed or (_WATCHABLE_SPEED if self.watched else None):
            observers.insert(0, _SpeedLimit(speed))
        return run(config, log, campaigns, past, observers, progress).summary()

    def _chunks(self, progress: Progress) -> Iterator[Chunk]:
        done = 0
        for batch in self.market.batches():
            yield Chunk(batch)
            done += len(batch)
            progress("Generating", done, self.market.searches)


class _SpeedLimit:
    """An Observer that holds a run to a multiple of real time."""

    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._due: float | None = None

    def __call__(self, aggregator: Aggregator, closed: ClosedWindow, rules: Rules | None) -> None:
        start, end = closed.bounds
        self._due = (self._due or time.monotonic()) + (end - start) / SECOND / self._speed
        time.sleep(max(self._due - time.monotonic(), 0))


def _as(step: str, progress: Progress) -> Progress:
    return lambda _, done, total: progress(step, done, total)
