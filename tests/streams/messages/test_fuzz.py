from collections import Counter

import pytest

from testbed.fuzz.rounds import FORMATS, play


@pytest.mark.parametrize("form", FORMATS)
def test_a_scanner_gives_what_the_careful_path_gives_or_hands_over(form):
    counts = sum((play(form, seed) for seed in range(50)), Counter())
    assert counts["messages"] / 10 < counts["scanned"] < counts["good"] < counts["messages"]
