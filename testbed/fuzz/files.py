"""Fuzzes the compiled loops that read users' files: JSON's outline, and floats of 32 bits."""

from collections import Counter
from itertools import pairwise
from random import Random

import numpy as np
import orjson

from producers.readers.formats.json.scan import BLANK, PLAIN, outline, split_values
from producers.readers.formats.rows import MAX_NESTING
from producers.readers.values.numbers import widen
from testbed.fuzz import encoders, shapes
from testbed.fuzz.rounds import damaged


def play(seed: int) -> Counter[str]:
    """Raises AssertionError at the first text on which a loop and orjson differ."""
    random, counts, objects = Random(f"files {seed}"), Counter[str](), []
    root = shapes.message_shape(random, False, {})
    encoder = encoders.Json(random, root, random.choice((0, 0.05)))
    for _ in range(40):
        text = damaged(random, encoder.value(root))
        for each in (text[: random.randrange(len(text) + 1)], text):
            split_values(np.frombuffer(bytearray(each), np.uint8))
            data, bounds = np.frombuffer(each, np.uint8), np.array([0, len(each)])
            [verdict], spans = outline(data, bounds, MAX_NESTING)
            assert (verdict == BLANK) == (not each.strip(b" \t\r\n")), f"seed {seed}: {each!r}"
        counts["messages"] += 1
        try:
            record = orjson.loads(text)
        except orjson.JSONDecodeError:
            continue
        counts["good"] += 1
        if verdict == PLAIN:
            keys = {orjson.loads(text[start:end]) for start, end in spans.tolist()}
            assert record.keys() <= keys, f"seed {seed}: {text!r}"
            counts["scanned"] += 1
            objects.append(text)
    listed = bytearray(b"[" + b",".join(objects) + b"]")
    bounds = split_values(np.frombuffer(listed, np.uint8)).tolist()
    assert [listed[a:b].strip() for a, b in pairwise(bounds)] == [o.strip() for o in objects]
    singles = np.frombuffer(bytearray(random.randbytes(400)), np.float32)
    assert np.array_equal(widen(singles).astype(np.float32), singles, equal_nan=True)
    return counts
