"""Digests and speed beside a checkout of an earlier version, on sheets of daily budgets.

    python -m benchmarks.earlier_version DIR [digests] [speed] [auctions]

DIR is such as `git worktree add` makes. Each version runs `adpace.simulate` in a
process of its own that stays up, so imports and compiling are not timed. They run at once on one
core, so that both meet the same drift in the machine's speed, and the time is CPU time.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from statistics import median
from typing import Any, Self

from benchmarks.rows import market, run_adpace

HERE = Path(__file__).parents[1]
SERVE = """
import json, os, sys, time
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import adpace, pyarrow
pyarrow.set_cpu_count(1)
for line in sys.stdin:
    began = time.process_time()
    digest = adpace.simulate(**json.loads(line))["digest"]
    print(time.process_time() - began, digest, flush=True)
"""
PACERS = ("none", "adaptive", "auto", "pid", "budget", "budget-time", "click-op")
PACERS += ("ros-joint", "ros-min", "ros-sequential")
VARIANTS: list[dict[str, Any]] = [
    {},
    {"timezone": "America/New_York", "reset_minute": 750, "curve": "ctr", "clicks": "random"},
    {"roi_form": "utility", "roi_target": 2, "min_spend": 0.5, "hindsight": True},
    {"budget_check": "auction", "pricing": "first", "reserve": 0.01, "clicks": "expected"},
]


class Version:
    def __init__(self, checkout: Path, stack: ExitStack) -> None:
        command, pipe = [sys.executable, "-P", "-c", SERVE], subprocess.PIPE
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        self._process = stack.enter_context(
            subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment)
        )

    def start(self, files: list[Any], **arguments: Any) -> Self:
        given = {"log": files[0], "campaigns": files[2]} | arguments
        print(json.dumps(given, default=str), file=self._process.stdin, flush=True)
        return self

    def result(self) -> tuple[float, str]:
        """Its seconds of CPU, and its digest."""
        if not (self._process.stdout and (answer := self._process.stdout.readline().split())):
            sys.exit("a run failed")
        return float(answer[0]), answer[1]


def digests(ours: Version, earlier: Version, folder: Path) -> Iterator[str]:
    """Ours writes a folder, so it counts the auctions too. `auto` is the earlier version's."""
    files, equal = market(folder, 10_000, 40, days=2), 0
    runs = [{"pacer": p, "window_seconds": 1800} | more for p in PACERS for more in VARIANTS]
    for run in runs:
        wanted = earlier.start(files, **run).result()[1]
        found = {
            ours.start(files, **run, auto_revision=1, out=out).result()[1]
            for out in (None, folder / "run")
        }
        equal += found == {wanted}
        if found != {wanted}:
            yield f"DIFFERENT: {run}"
    yield f"{equal} of {len(runs)} runs have the earlier digest, with and without a run folder"


def speed(
    ours: Version, earlier: Version, folder: Path, given: argparse.Namespace
) -> Iterator[str]:
    files = market(folder, given.searches)
    yield (
        "| Pacer | Run folder | Ours | Earlier | Ratio | Its range | Digests |\n" + "|---" * 7 + "|"
    )
    for pacer in given.pacers:
        for out in (False, True):
            seconds: dict[Version, list[float]] = {ours: [], earlier: []}
            seen = set()
            for log in (market(folder, 10_000, 40, days=2), *[files] * given.turns):
                for at, version in enumerate(seconds):
                    version.start(log, pacer=pacer, out=folder / f"run-{at}" if out else None)
                for version in seconds:
                    taken, digest = version.result()
                    if log is files:  # The first only compiles.
                        seconds[version].append(taken)
                        seen.add(digest)
            ratios = [a / b for a, b in zip(*seconds.values(), strict=True)]
            cells = [f"`{pacer}`", "Yes" if out else "No"]
            cells += [f"{median(each):.2f} s" for each in seconds.values()]
            cells += [f"{median(ratios):.2f}", f"{min(ratios):.2f} to {max(ratios):.2f}"]
            yield f"| {' | '.join(cells)} | {'Equal' if len(seen) == 1 else 'DIFFERENT'} |"


def auctions(folder: Path, searches: int) -> Iterator[str]:
    """Ours alone: the memory of `--auctions`, on a day and on five such days."""
    yield "| Searches | Peak MiB with `--out` | With `--auctions` | The file |\n" + "|---" * 4 + "|"
    for days in (1, 5):
        run = ["simulate", *market(folder, searches * days, days=days), "--out", folder / "run"]
        peaks = [run_adpace(*run, *more).peak_mib for more in ([], ["--auctions"])]
        size = (folder / "run" / "auctions.parquet").stat().st_size / 2**20
        yield f"| {searches * days:,} | {peaks[0]:.0f} | {peaks[1]:.0f} | {size:.0f} MiB |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("earlier", type=Path, metavar="DIR")
    parser.add_argument("parts", nargs="*", default=["digests", "speed", "auctions"])
    parser.add_argument("--pacers", nargs="+", default=["adaptive", "auto"])
    parser.add_argument("--searches", type=int, default=500_000)
    parser.add_argument("--turns", type=int, default=7)
    parser.add_argument("--folder", type=Path, help="Keeps the logs for another time.")
    given = parser.parse_args()
    with ExitStack() as stack:
        folder = given.folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.mkdir(parents=True, exist_ok=True)
        ours, earlier = (Version(each, stack) for each in (HERE, given.earlier.resolve()))
        parts = {
            "digests": digests(ours, earlier, folder),
            "speed": speed(ours, earlier, folder, given),
            "auctions": auctions(folder, given.searches),
        }
        if unknown := set(given.parts) - parts.keys():
            parser.error(f"no part {unknown.pop()!r}: choose from {', '.join(parts)}")
        for name in given.parts:
            for line in parts[name]:
                print(line, flush=True)


if __name__ == "__main__":
    main()
