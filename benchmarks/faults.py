"""Kills and freezes workers, the broker and the producer, and checks the result.

python -m benchmarks.faults --faults 60
python -m benchmarks.faults --faults 200 --mode steering
"""

import argparse
import random
import statistics
import sys
import tempfile
from pathlib import Path

from streams.broker import JavaBroker
from testbed.faults import replay, steering, trial

_MODES = {
    "replay": (replay.run_trial, "the summary equals that of simulate"),
    "steering": (steering.run_trial, "the ledger equals the reference to the millionth"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=60)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--mode", choices=_MODES, default="replay")
    given = parser.parse_args()
    kinds = steering.FAULTS if given.mode == "steering" else trial.FAULTS
    faults = [kinds[number % len(kinds)] for number in range(given.faults)]
    random.Random(given.seed).shuffle(faults)
    run_trial, claim = _MODES[given.mode]
    with JavaBroker() as broker, tempfile.TemporaryDirectory() as folder:
        found, expected, stops = run_trial(broker, Path(folder), faults, given.seed)
    print(
        "| Fault | Times | Seconds until windows close again: median | Longest |\n|---|---|---|---|"
    )
    for fault in (fault for fault in kinds if fault in stops):
        times = stops[fault]
        print(f"| {fault} | {len(times)} | {statistics.median(times):.1f} | {max(times):.1f} |")
    print(f"After {len(faults)} faults {claim}: {found == expected}")
    sys.exit(found != expected)


if __name__ == "__main__":
    main()
