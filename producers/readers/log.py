"""A search log as chunks, in the order it was written."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pacer.errors import InputError
from producers.batch import Chunk
from producers.readers.layout import LOG
from producers.readers.searches import SearchCheck
from producers.readers.settings import ReadSettings
from producers.readers.tables import name_of, read_rows
from producers.rejects import Rejects


def read_log(
    source: Any, options: ReadSettings, timezone: str, rejects: Rejects
) -> Iterator[Chunk]:
    """`source` is a file, folder, glob or "-", a list of those, or a table."""
    layout = LOG.mapped(options.columns)
    if options.default_pctr is not None:
        layout = replace(layout, required=LOG.required[:-1])
    found = 0
    for checked in read_rows(source, layout, options, SearchCheck(options, timezone)):
        for fault in checked.faults:
            rejects.add(fault)
        if len(checked.batch):
            found += len(checked.batch)
            yield Chunk(checked.batch, checked.rows.offsets is None, checked.rows.done)
    if not found:
        raise InputError(f"{name_of(source)} has no searches")
