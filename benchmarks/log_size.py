"""How the time and peak memory of `adpace simulate` or `inspect` grow with ten times the log.

python -m benchmarks.log_size --searches 1000000 --format parquet
python -m benchmarks.log_size --command inspect
python -m benchmarks.log_size --shown-only

The larger log and its decoded copy need about 1 GB in TMPDIR for each million searches, and
2.5 GB as CSV or JSON Lines.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

GROWTH = 10
MEMORY_TARGET = 1.5


def make(log: Path, searches: int, shuffled: bool, shown_only: bool) -> None:
    import numpy as np
    import pyarrow as pa

    from producers.market import Market
    from producers.writers import write_campaigns, write_log

    market, drawn, day = Market(searches, 1000), np.random.default_rng(0), 86_400_000_000

    def batches() -> Iterator[Any]:
        for batch in market.batches(shown_only):
            if shuffled:  # The worst order: every part of the file has searches from all day.
                times = batch["ts"].to_numpy() // day * day + drawn.integers(day, size=len(batch))
                batch = batch.set_column(1, "ts", pa.array(times))
            yield batch

    write_log(batches(), log)
    write_campaigns(market.campaigns(), log.with_name("campaigns.csv"))


def measure(searches: int, shuffled: bool, given: argparse.Namespace) -> tuple[float, float]:
    """The whole process's seconds and peak MiB."""
    suffix, name = given.format, given.command
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, f"searches.{suffix}")
        # A child's peak starts at its parent's size, so this process never loads a log.
        with ProcessPoolExecutor(1) as elsewhere:
            elsewhere.submit(make, log, searches, shuffled, given.shown_only).result()
        command = [name, str(log), "--campaigns", f"{folder}/campaigns.csv", "--json"]
        began = time.perf_counter()
        run = subprocess.Popen(
            [sys.executable, "-m", "adpace", *command], stdout=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(run.pid, 0)
        seconds = time.perf_counter() - began
    if status:
        sys.exit(f"adpace {name} failed on {searches:,} searches")
    return seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--searches", type=int, default=1_000_000, help="in the smaller log")
    parser.add_argument("--format", choices=["parquet", "csv", "jsonl"], default="parquet")
    parser.add_argument("--order", choices=["sorted", "shuffled"], action="append")
    parser.add_argument("--command", choices=["simulate", "inspect"], default="simulate")
    parser.add_argument("--shown-only", action="store_true", help="a log of shown ads")
    arguments = parser.parse_args()
    orders = arguments.order or ["sorted", "shuffled"]
    measure(2000, "shuffled" in orders, arguments)  # Compiles the kernels.
    print("| Order | Searches | Seconds | Peak MiB |\n|---|---|---|---|")
    for order in orders:
        results = []
        for searches in (arguments.searches, arguments.searches * GROWTH):
            seconds, peak = measure(searches, order == "shuffled", arguments)
            print(f"| {order} | {searches:,} | {seconds:.1f} | {peak:.0f} |", flush=True)
            results.append((seconds, peak))
        slower, larger = (big / small for small, big in zip(*results, strict=True))
        verdict = "within" if larger <= MEMORY_TARGET else "OVER"
        print(f"| {order} | ×{GROWTH} | ×{slower:.1f} | ×{larger:.2f}, {verdict} {MEMORY_TARGET} |")


if __name__ == "__main__":
    main()
