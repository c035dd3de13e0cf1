"""A step of the Gymnasium environment, beside a window of `simulate` on the same market."""

import time
from collections.abc import Iterator, Sequence
from timeit import timeit

import numpy as np

from adpace.config import configure
from adpace.inputs import spool
from adpace.runs.driver import drive
from adpace.runs.planning import prepare
from producers.log.batch import Chunk
from producers.market import Market

CASES = (
    (20_000, 20, 600, "none"),
    (20_000, 20, 600, "adaptive"),
    (100_000, 300, 600, "auto"),
)


def gym(seeds: Sequence[int]) -> Iterator[str]:
    yield "| Searches | Campaigns | The others' pacer | A step | A window of `simulate` | Ratio |"
    yield "|---|---|---|---|---|---|"
    for case in CASES:
        step, window = _microseconds(seeds[0], *case)
        cells = f"{case[0]:,} | {case[1]} | `{case[3]}` | {step:,.0f} µs | {window:,.0f} µs"
        yield f"| {cells} | {step / window:.2f} |"


def _microseconds(
    seed: int, searches: int, campaigns: int, seconds: int, pacer: str
) -> list[float]:
    """Of CPU time. Neither includes reading the log, and `simulate` keeps no tables."""
    import gymnasium

    made = Market(searches, campaigns, seed, preset="tight")
    rows, log = made.campaigns(), spool(map(Chunk, made.batches()))
    settings, windows = {"pacer": pacer, "window_seconds": seconds}, 86_400 // seconds
    chosen = [row.campaign for row in rows[:5]]
    env = gymnasium.make(
        "adpace.gym:adpace/Pacing-v0", log=log, campaigns=rows, controlled=chosen, **settings
    )
    prepared, action = prepare(configure(settings), rows, log), np.full(5, 0.7, np.float32)

    def episode() -> None:
        env.reset()
        for _ in range(windows):
            env.step(action)

    works = episode, lambda: drive(*prepared)
    turns = [[timeit(work, timer=time.process_time, number=1) for work in works] for _ in range(5)]
    return (np.median(turns, 0) / windows * 1e6).tolist()
