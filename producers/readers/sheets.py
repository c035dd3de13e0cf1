"""Sheets of campaigns or keywords. A bad row always stops the run: without its row a campaign
would spend unchecked, as an outside rival, or lose its traffic."""

import logging
from collections.abc import Iterator
from itertools import islice
from typing import Any

from pacer.errors import InputError
from producers.readers.columns import Layout
from producers.readers.formats.rows import Reading, Rows
from producers.readers.formats.tables import read_rows
from producers.readers.hints import near_misses
from producers.readers.settings import ReadSettings
from producers.readers.values.cells import Cells

_log = logging.getLogger("adpace.input")


def read_sheet(source: Any, layout: Layout, options: ReadSettings) -> Iterator[tuple[Rows, Cells]]:
    reading = None
    for rows in read_rows(source, layout, options, lambda rows: rows):
        if rows.reading is not reading:
            reading = rows.reading
            for hint in near_misses(reading, layout):
                _log.warning("%s", hint)
        yield rows, Cells.of(rows, options)


def stop_at_first_fault(rows: Rows, cells: Cells) -> None:
    for fault in islice(cells.faults(rows), 1):
        raise InputError(str(fault))


def survey_sheet(source: Any, layout: Layout, options: ReadSettings) -> list[Reading]:
    """How each file of a sheet is read."""
    readings = read_rows(source, layout, options, lambda rows: rows.reading)
    return list({reading.file: reading for reading in readings}.values())
