"""Folders such as `slots=2/`, where Spark, Hive and pandas keep a column that they split by."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import PurePath
from urllib.parse import unquote

import pyarrow as pa

from producers.readers.columns import Layout
from producers.readers.formats.rows import Pieces, Rows

_NULL = "__HIVE_DEFAULT_PARTITION__"
Columns = dict[str, tuple[str, str | None]]
"""By our name for a column: the folder's name for it, and the value."""


def folder_columns(files: Sequence[str], given: Sequence[str], layout: Layout) -> list[Columns]:
    """For each file. A folder that the user named, and that holds every file, is just a place."""
    folders = [PurePath(file).parent.parts for file in files]
    named = {part for name in given for part in PurePath(os.path.expanduser(name)).parts}
    places = named.intersection(*folders)
    found = []
    for parts in folders:
        pairs = [part.split("=", 1) for part in parts if "=" in part and part not in places]
        cells = {unquote(key): None if value == _NULL else unquote(value) for key, value in pairs}
        keys = list(cells)
        matched = {name: keys[at[-1]] for name, at in layout.find(keys).items()}
        found.append({name: (key, cells[key]) for name, key in matched.items()})
    return found


def with_columns(read: Callable[[Layout], Pieces], layout: Layout, columns: Columns) -> Pieces:
    """A file's pieces, with each of these columns that the file itself lacks."""
    required = tuple(name for name in layout.required if name not in columns)
    mapping = {name: its for name, its in layout.mapping.items() if name not in columns}
    for piece in read(replace(layout, required=required or layout.required, mapping=mapping)):
        yield partial(_filled, piece, layout, columns)


def _filled(piece: Callable[[], Rows], layout: Layout, columns: Columns) -> Rows:
    rows = piece()
    for name, (key, value) in columns.items():
        if rows.reading.headers.setdefault(name, f"{key}=") != f"{key}=":
            continue
        cell = pa.scalar(value, pa.string())
        if rows.offsets is not None and layout.columns[name].listed:
            rows.listed[name] = pa.repeat(cell, int(rows.offsets[-1]))
        else:
            rows.columns[name] = pa.repeat(cell, rows.size)
    return rows
