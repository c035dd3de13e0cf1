from collections import Counter

import pytest

from testbed.fuzz import checked
from testbed.fuzz.rounds import FORMATS, play

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("form", FORMATS)
def test_a_scanner_gives_what_the_careful_path_gives_or_hands_over(form):
    counts = sum((play(form, seed) for seed in range(50)), Counter())
    assert counts["messages"] / 10 < counts["scanned"] < counts["good"] < counts["messages"]


def test_no_scanner_reads_or_writes_out_of_bounds():
    found = checked.run(25, first_seed=50)
    assert list(found) == [*FORMATS, "Record batches", "Files"]
    for counts in found.values():
        assert counts["messages"] / 10 < counts["scanned"] <= counts["good"] < counts["messages"]
