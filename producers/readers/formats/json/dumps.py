"""Dumps of a Kafka topic, in which each message has its key or its offset around it."""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
import orjson

from pacer.units import Array
from producers.readers.columns import Layout

Unwrap = Callable[[bytes], bytes]
"""From a record of a dump to its message. One that has none stays as it is, to be a bad row."""
_VALUES = ("payload", "value")
_FRAME_BYTES = 5
"""A schema registry's zero byte and schema id."""
_SAMPLE_LINES = 20
is_remark = re.compile(
    rb"\s*(?:Processed a total of \d+ messages|% (?:Reached end of topic|Auto-selecting).*)\s*"
).fullmatch
"""What the console consumer and kcat print beside the messages."""


def is_keyed(head: bytes, layout: Layout) -> bool:
    """Whether the lines are as a console consumer prints them: a key and so on, then a message."""
    lines = [line for line in head.split(b"\n", _SAMPLE_LINES)[:_SAMPLE_LINES] if line.strip()]
    for line in lines:
        if not (is_remark(line) or line.rstrip().endswith(b"null")):
            message = _object(after_key(line))
            return _object(line) is None and message is not None and _is_ours(message, layout)
    return False


def after_key(line: bytes) -> bytes:
    # No JSON text holds a tab, though a key may itself be JSON.
    if (tab := line.rfind(b"\t{")) >= 0:
        return line[tab + 1 :]
    start = line.find(b"{")
    if start == 0 and _object(line) is None:
        with suppress(ValueError, RecursionError):
            _, end = json.JSONDecoder().raw_decode(line.decode("latin-1"))
            start = line.find(b"{", end)
    return line[max(start, 0) :]


def has_envelopes(records: list[Any], layout: Layout) -> bool:
    """As `kcat -J`, `rpk topic consume` and the REST proxy write them."""
    if any(re.match(r"(payload|value)\.", its) for its in layout.mapping.values()):
        return False
    return any(
        "offset" in record
        and record.keys() & {"topic", "partition"}
        and any(isinstance(record.get(key, 0), str | dict | None) for key in _VALUES)
        and not layout.find(list(record)).keys() & {"candidates", "campaign", "query"}
        for record in records
    )


def from_envelope(record: bytes) -> bytes:
    envelope = _object(record) or {}
    for key in filter(envelope.__contains__, _VALUES):
        if not isinstance(value := envelope[key], str):
            return orjson.dumps(value)
        message = value.encode()
        if message[:1] == b"\0":
            message = value[_FRAME_BYTES:].encode()
        return message.strip() or b"null"
    return record


def unwrapped(data: bytes, bounds: Array, unwrap: Unwrap) -> tuple[bytes, Array]:
    """The messages, and their bounds. Each keeps its record's number."""
    records = (data[start:stop] for start, stop in pairwise(bounds.tolist()))
    messages = [b"\n" if is_remark(each) else unwrap(each).rstrip() + b"\n" for each in records]
    return b"".join(messages), np.cumsum([0, *map(len, messages)])


def _object(text: bytes) -> dict[str, Any] | None:
    with suppress(orjson.JSONDecodeError):
        if isinstance(value := orjson.loads(text), dict):
            return value
    return None


def _is_ours(message: dict[str, Any], layout: Layout) -> bool:
    """And not one cell of a table's row."""
    mapped = {its.split(".")[0] for its in layout.mapping.values()}
    has_list = any(isinstance(value, list) for value in message.values())
    return bool(has_list or mapped & message.keys() or len(layout.find(list(message))) > 1)
