"""What every importer gives, and the reading that they share."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from pacer.errors import InputError
from pacer.model.campaigns import Campaign
from producers.readers.columns import Layout
from producers.readers.formats.cells import Cells
from producers.readers.formats.rows import Reading
from producers.readers.formats.sources import STDIN, opened
from producers.readers.formats.tables import read_rows
from producers.readers.formats.text import Text
from producers.readers.rejects import Rejects
from producers.readers.settings import ReadSettings

FIRST_DAY = 1_767_225_600_000_000
"""2026-01-01 in UTC: where a data set with no times of its own starts."""


@dataclass
class Imported:
    """An importer may fill in the other fields only as `batches` is used up."""

    batches: Iterable[pa.RecordBatch] = ()
    campaigns: list[Campaign] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    searches: int = 0
    counts: list[str] = field(default_factory=list)
    """Where the rows went."""
    assumptions: list[str] = field(default_factory=list)


def good_rows(
    source: Any,
    layout: Layout,
    options: ReadSettings,
    rejects: Rejects,
    convert: Callable[[Cells], dict[str, Any]],
) -> Iterator[pa.Table]:
    """The columns that `convert` makes, without the rows that it refuses."""
    for rows in read_rows(source, layout, options, lambda rows: rows):
        cells = Cells.of(rows, options)
        table = pa.table(convert(cells))
        for fault in cells.faults(rows):
            rejects.add(fault)
        if len(table := table.filter(cells.good_rows())):
            yield table


def first_line(file: str, options: ReadSettings) -> str:
    if file == STDIN:
        raise InputError("an import looks at each file twice, so it cannot read standard input")
    with opened(file) as source:
        head = Text(source, Reading(file), options.encoding).head
    return head.strip(b"\r\n").split(b"\n", 1)[0].decode(errors="replace").rstrip("\r")
