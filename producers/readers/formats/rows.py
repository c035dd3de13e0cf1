"""What a format's reader yields: raw cells, and the way back from each to its place."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self

import orjson
import pyarrow as pa

from pacer.units import Array
from producers.readers.rejects import Fault

MAX_LINE_BYTES = 16 << 20
MAX_TEXT_BYTES = 4096
MAX_NESTING = 64
UNDECODED = "undecoded by adpace"
"""Heads a cell (UNDECODED, reason, text) that a binary format gives for a value it cannot decode.
The text, if any, serves as an id or a name. Any other use is refused for that reason."""


@dataclass
class Reading:
    """How one file is read. Its first rows settle the spelling of the rest."""

    file: str
    format: str = ""
    unit: str = "line"
    compression: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    """The one that was read, of a workbook."""
    header_line: int | None = None
    headers: dict[str, str] = field(default_factory=dict)
    """Our name for each column that was found, and the file's."""
    ignored: list[str] = field(default_factory=list)
    decimal: dict[str, str | None] = field(default_factory=dict)
    """The decimal mark of each column of numbers. None where nothing tells."""
    date_order: str | None = None
    summary_rows: int = 0
    """A sheet's totals and footers, which are passed over."""


@dataclass
class Rows:
    reading: Reading
    size: int
    columns: dict[str, pa.Array]
    locate: Callable[[int], tuple[int, str]]
    """A row's line number and its text."""
    offsets: Array | None = None
    """In a nested log, each row's range in the `listed` columns."""
    listed: dict[str, pa.Array] = field(default_factory=dict)
    unreadable: list[Fault] = field(default_factory=list)
    """The lines that did not even become rows."""
    done: float | None = None

    def only(self, places: Array) -> Self:
        """Return these rows of a flat table, in columns of their own."""
        if len(places) == self.size:
            return replace(self, columns=dict(self.columns))
        columns = {name: column.take(places) for name, column in self.columns.items()}
        locate = lambda row: self.locate(int(places[row]))  # noqa: E731
        return replace(self, size=len(places), columns=columns, locate=locate)


Pieces = Iterator[Callable[[], Rows]]
"""A file in order. Each piece is parsed when it is called, on any thread."""


def as_text(value: Any, numeric: bool = False) -> str | None:
    """A Python value as the text that reads back as it, so mixed types can share a column."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, float) and value != value:
        return None
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float):
        if value.is_integer() and abs(value) < 2**53:
            return str(int(value))
        text = repr(float(value))
        # A fourth decimal keeps 1.234 from being taken for a thousand and more.
        return text + "0" if numeric and text[-4:-3] == "." and text[0] != "0" else text
    return value.isoformat() if hasattr(value, "isoformat") else str(value)


def as_json(record: Any) -> str:
    try:
        return orjson.dumps(record, default=str).decode()
    except TypeError:
        return repr(record)
