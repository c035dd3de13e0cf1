"""A long run of the fuzzers.

python -m benchmarks.fuzz [ROUNDS [FIRST_SEED]]
"""

import sys
from collections import Counter

from testbed.fuzz.rounds import FORMATS, play

rounds = int(sys.argv[1]) if sys.argv[1:] else 3000
first = int(sys.argv[2]) if sys.argv[2:] else 0
for form in FORMATS:
    counts = sum((play(form, seed) for seed in range(first, first + rounds)), Counter[str]())
    print(
        f"{form}: {counts['messages']:,} messages, {counts['good']:,} good, "
        f"{counts['scanned']:,} taken by the scanner, no difference",
        flush=True,
    )
