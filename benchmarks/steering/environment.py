"""A step of the Gymnasium environment, beside a window of `simulate` on the same market."""

from collections.abc import Iterator, Sequence

import numpy as np

from adpace.config import configure
from adpace.inputs import spool
from adpace.runs.driver import drive
from adpace.runs.planning import prepare
from benchmarks.rows import median_seconds
from producers.log.batch import Chunk
from producers.market import Market

CASES = (
    (20_000, 20, 600, "none"),
    (20_000, 20, 600, "adaptive"),
    (300_000, 300, 60, "adaptive"),
    (300_000, 300, 60, "auto"),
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
    """Neither includes reading the log, and `simulate` keeps no tables."""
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

    taken = median_seconds(episode, lambda: drive(*prepared), times=21 if windows < 500 else 5)
    return [each / windows * 1e6 for each in taken]
