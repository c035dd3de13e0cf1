"""Tries a hint on the file before it is given: would this header's values do for that column?"""

import logging
import threading
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pacer.errors import InputError
from pacer.units import MAX_BID, MAX_BUDGET, MAX_SLOTS
from producers.readers.columns import LOG, SPLIT_TIME, Column, Layout, looks_like, unit_in
from producers.readers.formats.cells import Cells
from producers.readers.formats.rows import Pieces
from producers.readers.settings import ReadSettings
from producers.readers.values.numbers import decimal_marks
from producers.readers.values.times import END_OF_1970

_SAMPLE_ROWS = 5000
_RATES = ("pctr", "pcvr", "throttle", "min_spend")
_DEAREST_CLICK = 100_000
"""In any currency. Whole numbers above it are ids, or micros that do not say so."""
_log = logging.getLogger("adpace.input")


def fits(
    read: Callable[[Layout], Pieces], layout: Layout, options: ReadSettings, name: str, header: str
) -> bool:
    """Return whether the file's first values under `header` make sense as our column `name`."""
    column = layout.columns.get(name) or LOG.columns.get(name, Column("text"))
    layout = replace(layout, columns={**layout.columns, name: column})
    cells = sample(read, layout, options, name, header)
    if cells is None or not cells.has(name):
        return cells is None or not cells.size or name not in layout.required
    if name == "search_id":
        ids, searches = ids_and_searches(cells)
        return 2 * ids >= searches and (ids > 1 or searches == 1)
    kind, sensible = column.kind, True
    if kind == "number":
        sensible = _are_amounts(cells, name, header)
    elif kind == "flag":
        cells.flags(name)
    elif name == "ts":
        sensible = cells.times(name, "UTC").max() > END_OF_1970 or bool(cells.notes)
    elif kind == "time":
        sensible = cells.times(name, "UTC").max() > END_OF_1970
        cells.notes = []  # A sheet has words for no date.
    bad = {row for note in cells.notes if not note.ambiguous for row in note.cells.tolist()}
    return sensible and len(bad) <= cells.size / 10


def _are_amounts(cells: Cells, name: str, header: str) -> bool:
    marks = decimal_marks(cells.texts(name))
    cells.reading.decimal[name] = marks.pop() if len(marks) == 1 else None
    high = 1 if name in _RATES else MAX_SLOTS if name in ("shown_at", "slots") else MAX_BUDGET
    values = cells.numbers(name, high, whole=high == MAX_SLOTS)
    values = values[values > 0]
    if looks_like("id", header):
        return False
    if unit_in(header) or not len(values) or (values % 1).any():
        return True
    if "budget" in name:
        return bool(np.median(values) < MAX_BID / 100) or not (values % 1000).any()
    return bool(np.median(values) < _DEAREST_CLICK)


def groups_rows(
    read: Callable[[Layout], Pieces], layout: Layout, options: ReadSettings, header: str
) -> bool:
    """Return whether a column's values repeat as a search's id does: on a few rows of one time."""
    if looks_like("time", header):
        return False
    cells = sample(read, layout, options, "search_id", header)
    if cells is None or len(cells.texts("ts").unique()) < 2:
        return False
    ids, searches = ids_and_searches(cells)
    return cells.size / 20 <= ids == searches < cells.size


def ids_and_searches(cells: Cells) -> tuple[int, int]:
    """Count the distinct values of `search_id`, and their distinct pairs with a time."""
    ids = cells.texts("search_id").to_pylist()
    times = cells.texts("ts").to_pylist() if cells.has("ts") else [0] * len(ids)
    return len(set(ids)), len(set(zip(ids, times, strict=True)))


def sample(
    read: Callable[[Layout], Pieces], layout: Layout, options: ReadSettings, name: str, header: str
) -> Cells | None:
    """Read the first rows again, with `header` as `name`. None if that cannot be done."""
    columns = {
        ours: column if column.kind == "list" else replace(column, kind="text")
        for ours, column in layout.columns.items()
        if ours not in SPLIT_TIME
    }
    mapping = {ours: its for ours, its in layout.mapping.items() if ours in columns}
    trial = replace(layout, columns=columns, required=(name,), mapping=mapping | {name: header})
    reader = threading.get_ident()

    def is_anothers(record: logging.LogRecord) -> bool:
        return record.thread != reader  # The first reading has given the file's warnings.

    _log.addFilter(is_anothers)
    try:
        pieces = read(replace(trial, setting=""))
        rows = next(pieces)()
    except (InputError, StopIteration):
        return None
    finally:
        _log.removeFilter(is_anothers)
    cells = Cells.of(rows, options.model_copy(update={"header_units": True}))
    cells = cells.listed(rows) if name in rows.listed else cells
    first = {ours: column[:_SAMPLE_ROWS] for ours, column in cells.columns.items()}
    return replace(cells, columns=first, size=min(cells.size, _SAMPLE_ROWS), offsets=None)
