"""Hints about the columns of a file that were not read."""

import re
from collections.abc import Iterator
from difflib import get_close_matches

from producers.readers.columns import Layout, plain
from producers.readers.formats.rows import Reading

_STATUS = re.compile("(campaign|adgroup|keyword)?(status|state)|(is)?(active|enabled)")


def near_misses(reading: Reading, layout: Layout) -> Iterator[str]:
    """A hint for each ignored column that looks like one that is absent, or like a status."""
    absent = {plain(name): name for name in layout.columns if name not in reading.headers}
    for header in reading.ignored:
        if layout.inactive and _STATUS.fullmatch(plain(header)) and "paused" not in reading.headers:
            yield f"{reading.file}: the column {header!r} is ignored. {layout.inactive}"
            continue
        for near in get_close_matches(plain(header), absent, n=1, cutoff=0.8):
            hint = f"Did you mean {absent[near]!r}?"
            yield f"{reading.file}: the column {header!r} is ignored. {hint}"
