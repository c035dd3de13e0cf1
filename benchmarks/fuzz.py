"""A long run of the fuzzers, with bounds checks on.

python -m benchmarks.fuzz [ROUNDS [FIRST_SEED]]
"""

import sys

from testbed.fuzz import checked

if __name__ == "__main__":
    for name, counts in checked.run(*map(int, sys.argv[1:] or [3000])).items():
        print(
            f"{name}: {counts['messages']:,} messages, {counts['good']:,} good, "
            f"{counts['scanned']:,} taken by the scanner, no difference"
        )
