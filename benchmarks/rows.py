"""What the speed benchmarks share: a row of their table, timers, and markets on disk."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from timeit import timeit
from typing import Any


@dataclass(frozen=True)
class Row:
    what: str
    ours: float
    beside: str
    theirs: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None

    def __str__(self) -> str:
        ratio, target = self.ours / self.theirs, "none"
        if self.at_least is not None:
            target = f"≥ {self.at_least:g}: {'met' if ratio >= self.at_least else 'missed'}"
        if self.at_most is not None:
            target = f"≤ {self.at_most:g}: {'met' if ratio <= self.at_most else 'missed'}"
        ours, theirs = (
            f"{figure:,.{0 if figure >= 100 else 1}f} {self.unit}"
            for figure in (self.ours, self.theirs)
        )
        return f"| {self.what} | {ours} | {self.beside} | {theirs} | {ratio:.2f} | {target} |"


HEADER = "| What | Ours | Beside | Its | Ratio | Target |\n|---|---|---|---|---|---|"


@dataclass(frozen=True)
class Finished:
    seconds: float
    peak_mib: float
    output: str


def median_seconds(*works: Callable[[], Any], times: int = 15) -> list[float]:
    """They take turns, so that a change in the machine's speed meets them all."""
    rounds = [[timeit(work, number=1) for work in works] for _ in range(times)]
    return [statistics.median(taken) for taken in zip(*rounds, strict=True)]


def run_python(*arguments: Any, times: int = 1) -> Finished:
    """A whole process, the quickest of some runs."""
    runs = []
    for _ in range(times):
        began = time.perf_counter()
        child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE)
        output = child.stdout.read().decode() if child.stdout else ""
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            sys.exit(f"{arguments} failed")
        peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        runs.append(Finished(time.perf_counter() - began, peak, output))
    return min(runs, key=lambda run: run.seconds)


def run_adpace(*arguments: Any, times: int = 1) -> Finished:
    return run_python("-m", "adpace", *arguments, times=times)


def elsewhere(work: Callable[..., Any], *arguments: Any) -> Any:
    """In another process, since a child's peak memory starts at its parent's size."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(work, *arguments).result()


def market(
    folder: Path, searches: int, campaigns: int = 1000, suffix: str = "parquet", days: int = 1
) -> list[Any]:
    """The arguments that run it with `adaptive`. It is written once."""
    log = folder / f"{searches}-{campaigns}-{days}.{suffix}"
    sheet = folder / f"{searches}-{campaigns}-{days}-campaigns.csv"
    if not log.exists():
        elsewhere(_write_market, log, sheet, searches, campaigns, days)
        os.sync()  # Or the disk would still be busy with it during the first measurement.
    return [log, "--campaigns", sheet, "--pacer=adaptive", "--json"]


def _write_market(log: Path, sheet: Path, searches: int, campaigns: int, days: int) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    from producers.market import Market
    from producers.writers import write_campaigns, write_log

    made = Market(searches, campaigns, days=days)
    write_campaigns(made.campaigns(), sheet)
    write_log(made.batches(), log)
    if log.suffix == ".parquet":  # Written again with plain strings and pyarrow's defaults.
        with pq.ParquetFile(ours := log.rename(log.with_suffix(".ours"))) as source:
            plain = pa.schema(
                (field.name, getattr(field.type, "value_type", field.type))
                for field in source.schema_arrow
            )
            with pq.ParquetWriter(log, plain) as writer:
                for batch in source.iter_batches(2**20):
                    writer.write_batch(batch.cast(plain))
        ours.unlink()
