"""Runs every fuzzer in a process whose compiled loops check each index."""

import json
import os
import subprocess
import sys
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

from producers.readers.formats.json.scan import outline
from streams.messages.compiled.cells import kernel, step, u
from testbed.fuzz import batches, files, rounds

FUZZERS = {form: partial(rounds.play, form) for form in rounds.FORMATS} | {
    "Record batches": batches.play,
    "Files": files.play,
}


def run(count: int, first_seed: int = 0) -> dict[str, Counter[str]]:
    """Return each fuzzer's counts. A difference or a bad index raises CalledProcessError."""
    # Numba's cache does not tell checked code from unchecked. Not optimising saves time.
    with tempfile.TemporaryDirectory() as cache:
        numba = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": cache, "NUMBA_OPT": "0"}
        said = subprocess.check_output(
            [sys.executable, "-Wignore:Cannot cache", "-m", __name__, str(count), str(first_seed)],
            env=os.environ | numba,
            cwd=Path(__file__).parents[2],
        )
    return {name: Counter(counts) for name, counts in json.loads(said).items()}


@step
def _byte(data, at):
    return data[u(at)]


@kernel
def _past_the_end(data):
    return _byte(data, len(data))


def _prove_that_bounds_are_checked() -> None:
    """Read one byte too far, in each way that the scanners are compiled."""
    data = np.frombuffer(b'{"a": 1}', np.uint8)[:-1]
    for read in (_past_the_end, lambda data: outline(data, np.array([0, len(data) + 1]), 64)):
        try:
            read(data)
        except IndexError:
            continue
        raise SystemExit("A read out of bounds went unnoticed.")


if __name__ == "__main__":
    _prove_that_bounds_are_checked()
    count, first = map(int, sys.argv[1:])
    seeds = range(first, first + count)
    print(json.dumps({name: sum(map(play, seeds), Counter()) for name, play in FUZZERS.items()}))
