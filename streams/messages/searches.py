"""One JSON search a message, decoded a batch at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from pacer.units import Ints
from producers.log.batch import concat
from producers.readers.columns import LOG, Layout
from producers.readers.formats.json.records import parse_json
from producers.readers.formats.json.shape import Shape
from producers.readers.formats.rows import Reading, Rows, as_text
from producers.readers.searches import Checked, SearchCheck
from producers.readers.settings import ReadSettings
from producers.readers.values.times import Clock


@dataclass(frozen=True)
class Decoded:
    batch: pa.RecordBatch
    """A row for each good message, in order."""
    origins: Ints
    """Each row's place among the messages."""
    faults: list[tuple[int, str]]
    """Each bad message's place, and the reason."""


def decode_messages(
    values: Sequence[bytes | None], options: ReadSettings, timezone: str
) -> Decoded:
    """Bad data never raises, and no message's verdict depends on another."""
    rows, origins = parse_messages(values, options.layout(LOG))
    return verdicts(SearchCheck(options, timezone)(rows), origins, len(values))


def parse_messages(values: Sequence[bytes | None], layout: Layout) -> tuple[Rows, Ints]:
    """The raw cells of JSON messages, and each row's place among the messages."""
    texts = [value or b"" for value in values]
    bounds = np.zeros(len(texts) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, texts), np.int64, len(texts)) + 1, out=bounds[1:])
    reading = Reading("a message", "JSON")
    return parse_json(b"\n".join([*texts, b""]), bounds, int, Shape.of(layout, reading), reading)


def verdicts(checked: Checked, origins: Ints, count: int) -> Decoded:
    """Each of `count` messages is a row or a fault. `origins` are those of the checked rows."""
    faults = {fault.line: fault.cause for fault in checked.faults}
    if checked.kept is not None:
        origins = origins[checked.kept]
    if len(origins) + len(faults) < count:
        for place in np.setdiff1d(np.arange(count), origins).tolist():
            faults.setdefault(place, "the message is empty")
    return Decoded(checked.batch, origins, sorted(faults.items()))


def merged(parts: Sequence[tuple[Decoded, Ints]]) -> Decoded:
    """One from several, each given with the places that its own messages have among all."""
    faults = sorted((int(at[place]), why) for part, at in parts for place, why in part.faults)
    origins = np.concatenate([at[part.origins] for part, at in parts])
    batch = concat([part.batch for part, _ in parts if len(part.batch)] or [parts[0][0].batch])
    if (origins[1:] < origins[:-1]).any():
        order = np.argsort(origins)
        batch, origins = batch.take(order), origins[order]
    return Decoded(batch, origins, faults)


def parse_time(value: Any, options: ReadSettings, timezone: str) -> int:
    """Microseconds since the epoch. Raises ValueError, with the reason."""
    return Clock.of(options, timezone).parse(as_text(value) or "")
