"""JSON files: an object a line, a list of objects, or pretty-printed objects one after another."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice, pairwise
from typing import Any

import numpy as np
import orjson

from pacer.errors import InputError
from pacer.units import Array
from producers.readers.columns import Layout
from producers.readers.formats.json import dumps
from producers.readers.formats.json.records import from_objects, parse_json
from producers.readers.formats.json.scan import split_values
from producers.readers.formats.json.shape import Shape
from producers.readers.formats.rows import MAX_LINE_BYTES, Pieces, Reading, Rows
from producers.readers.formats.text import Text, count_lines

# Parsed JSON takes several times the room of parsed CSV.
BLOCK_BYTES = 8 << 20
_SAMPLE_BYTES = 1 << 18
_Block = tuple[bytes, Callable[[], Array], Callable[[int], int]]


def is_json(head: bytes, layout: Layout) -> bool:
    if re.match(rb"\s*(\{|\[\s*[{\]\[])", head) or dumps.is_keyed(head, layout):
        return True
    # The first line may be a bad one.
    return re.match(rb'[^\n]*\n\s*\{\s*"[^\n]*\}\s*(\n|$)', head) is not None


def read_json(text: Text, reading: Reading, layout: Layout) -> Pieces:
    if layout.typed_by_hand and (records := _wrapped_records(text, layout)) is not None:
        reading.format = "JSON"
        yield partial(from_objects, records, layout, reading)
        return
    first_lines = text.head.lstrip().split(b"\n", 3)[:3]
    a_line_each = any(re.fullmatch(rb"\{.*\}\s*", line) for line in first_lines)
    if first_lines[0].startswith(b"[") and not re.fullmatch(rb"\[[^{]*\]\s*", first_lines[0]):
        a_line_each = False
    elif len(first_lines) == 1 and first_lines[0].startswith(b"{"):
        a_line_each = True
    unwrap: dumps.Unwrap | None = None
    if dumps.is_keyed(text.head, layout):
        unwrap, a_line_each = dumps.after_key, True
    reading.format = "JSON Lines" if a_line_each else "JSON"
    shape = None
    for data, bounds, line_of in _by_lines(text) if a_line_each else _by_values(text):
        if shape is None:
            sample = _sample(data, bounds())
            unwrap = dumps.from_envelope if dumps.has_envelopes(sample, layout) else unwrap
            if unwrap:
                reading.format = "topic dump"
                sample = _sample(*dumps.unwrapped(data, bounds(), unwrap))
            shape = Shape.of(layout, reading, sample)
        # A dump of the values alone differs from JSON Lines only by the consumer's last line.
        has_remark = dumps.is_remark(data[data.rfind(b"\n", 0, -1) + 1 :])
        block = (data, bounds, line_of)
        yield partial(
            _parse,
            block,
            unwrap or (bytes if has_remark else None),
            shape,
            reading,
            text.source.done,
        )


def _parse(
    block: _Block, unwrap: dumps.Unwrap | None, shape: Shape, reading: Reading, done: float | None
) -> Rows:
    data, bounds, line_of = block
    records = dumps.unwrapped(data, bounds(), unwrap) if unwrap else (data, bounds())
    rows, _ = parse_json(*records, line_of, shape, reading)
    rows.done = done
    return rows


def _by_lines(text: Text) -> Iterator[_Block]:
    def bounds(data: bytes) -> Array:
        return np.concatenate(([0], np.flatnonzero(np.frombuffer(data, np.uint8) == 10) + 1))

    for line, data, _ in text.lines(BLOCK_BYTES):
        yield data, partial(bounds, data), partial(np.add, line)


def _by_values(text: Text) -> Iterator[_Block]:
    def line_of(first: int, data: bytes, bounds: Array, record: int) -> int:
        own = data[bounds[record] : bounds[record + 1]]
        return first + data.count(b"\n", 0, bounds[record] + len(own) - len(own.lstrip()))

    line, rest, last = 1, b"", b""
    for block in text.blocks(BLOCK_BYTES):
        last = block.rstrip()[-1:] or last
        buffer = bytearray(rest + block)
        bounds = split_values(np.frombuffer(buffer, np.uint8))
        data, rest = bytes(buffer[: bounds[-1]]), bytes(buffer[bounds[-1] :])
        if data:
            yield data, bounds.view, partial(line_of, line, data, bounds)
        line += count_lines(data)
        if len(rest) > MAX_LINE_BYTES:
            raise text.too_long(line)
    if rest.strip():
        bounds = np.array([0, len(rest)])
        yield rest, bounds.view, partial(line_of, line, rest, bounds)
    elif text.head.lstrip().startswith(b"[") and last != b"]":
        raise InputError(f"{text.source.name} is truncated: its JSON list is never closed")


def _sample(data: bytes, bounds: Array) -> list[Any]:
    records = []
    for start, stop in islice(pairwise(bounds), int(np.searchsorted(bounds, _SAMPLE_BYTES))):
        with suppress(orjson.JSONDecodeError):
            records.append(orjson.loads(data[start:stop]))
    return [record for record in records if isinstance(record, dict)]


def _wrapped_records(text: Text, layout: Layout) -> list[Any] | None:
    """The rows of a sheet written as {"campaigns": [...]}, or as an object keyed by id."""
    try:
        document = orjson.loads(text.head)
    except orjson.JSONDecodeError:
        return None
    if not isinstance(document, dict) or layout.required[-1] not in layout.lacking(
        layout.find(list(document))
    ):
        return None
    lists = [value for value in document.values() if isinstance(value, list)]
    if len(lists) == 1:
        return lists[0]
    if all(isinstance(value, dict) for value in document.values()):
        # Counted in the text, since a parser keeps only the last of two equal keys.
        pairs = json.loads(text.head, object_pairs_hook=list)
        return [{layout.required[0]: key} | document[key] for key, _ in pairs]
    return None
