"""Curve files: a weight a row, the last column of a small table, or a JSON list."""

import csv
import os
import re
from typing import Any

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.parquet as pq

from pacer.errors import InputError
from producers.readers.columns import plain
from producers.readers.formats.rows import MAX_LINE_BYTES, Reading, as_text
from producers.readers.formats.sources import Source, expand, opened
from producers.readers.formats.text import Text
from producers.readers.formats.workbook import sheets
from producers.readers.values.numbers import decimal_marks, parse_numbers

_WEIGHTS = ("weight", "weights", "share", "percent")
_TIMES = ("hour", "minute", "window", "time")
# A number, a time of day, or a failed attempt at a number: no title or header looks like these.
_DATA = re.compile(r"[-+]?[.,]?\d[\d.,:e+\- %]*|#[a-z/0]+[!?]?|nan?|n/a|null|-?inf", re.IGNORECASE)


def read_weights(path: str | os.PathLike[str]) -> list[float]:
    files = expand(path)
    if len(files) > 1:
        raise InputError(f"a curve is one file, but {path} names {len(files)}")
    with opened(files[0]) as source:
        unit, cells = _cells(source)
    texts = pa.array([text for _, text in cells], pa.string())
    mark = "," if decimal_marks(texts) == {","} else "."
    values, *_ = parse_numbers(texts, mark, 0, percents=True)
    for at in np.flatnonzero(~((values >= 0) & np.isfinite(values))):
        line, text = cells[at]
        raise InputError(
            f"{source.name}, {unit} {line}: the weight is {text!r}: should be a number, 0 or more"
        )
    if not values.any():
        raise InputError(f"{source.name} has no weight above 0")
    return values.tolist()


def _cells(source: Source) -> tuple[str, list[tuple[int, str]]]:
    if source.is_workbook:
        return "row", _weight_column(next(sheets(source.on_disk(), source.name), []), source.name)
    if source.peek(4) == b"PAR1":
        try:
            table = pq.read_table(source.on_disk())
            column = table[_place(table.column_names, table.num_columns - 1, source.name)]
        except (pa.ArrowException, OSError, IndexError) as error:
            raise InputError(f"{source.name} is a damaged Parquet file ({error})") from None
        return "entry", _numbered(column.to_pylist())
    data = b""
    for block in Text(source, Reading(source.name), None).blocks():
        if len(data := data + block) > MAX_LINE_BYTES:
            raise InputError(f"{source.name} is too large for a curve: the limit is 16 MiB")
    if data.lstrip().startswith(b"["):
        try:
            return "entry", _numbered(orjson.loads(data))
        except orjson.JSONDecodeError as error:
            raise InputError(f"{source.name} is not valid JSON: {error}") from None
    lines = [line.strip(" ") for line in data.decode(errors="replace").splitlines()]
    lines = ["" if line.startswith("#") and not _DATA.fullmatch(line) else line for line in lines]
    try:
        rows = list(csv.reader(lines, delimiter=_delimiter(lines), skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{source.name} is not a table of weights: {error}") from None
    filled = [(line, row) for line, row in enumerate(rows, 1) if any(row)]
    if len(filled) == 1:  # All the weights side by side.
        return "line", [(filled[0][0], cell) for cell in filled[0][1] if cell]
    return "line", _weight_column(rows, source.name)


def _delimiter(lines: list[str]) -> str:
    filled = [line for line in lines if line]
    last = filled[-1] if filled else ""
    if found := re.search(r"[;\t|]", last):
        return found[0]
    if "," in last and not re.fullmatch(r"\d+,\d+ ?%?", last):
        return ","
    if any("," in line for line in filled):
        # 0,5 is a weight with a decimal comma, unless what stands before the commas counts up.
        heads = [line.split(",")[0] for line in filled if re.match(r"\d+,", line)]
        steps = set(np.diff(list(map(int, heads))).tolist())
        has_header = "," in filled[0] and not filled[0][0].isdigit()
        counts_up = len(steps) == 1 and min(steps) > 0
        return "," if has_header or counts_up or "." in "".join(filled) else ";"
    return " " if re.search(r"\d +\d", last) else ";"


def _numbered(values: list[Any]) -> list[tuple[int, str]]:
    return [(at, as_text(value, True) or "") for at, value in enumerate(values, 1)]


def _weight_column(rows: list[list[Any]], file: str) -> list[tuple[int, str]]:
    """The cells under any titles and header: of the column named as weights, or else the last."""
    texts = [[(as_text(cell, True) or "").strip() for cell in row] for row in rows]
    filled = [(line, row) for line, row in enumerate(texts, 1) if any(row)]
    first = next((at for at, (_, row) in enumerate(filled) if any(map(_DATA.fullmatch, row))), None)
    if first is None:
        return []
    header, body = filled[first - 1][1] if first else [], filled[first:]
    place = _place(header, max(at for _, row in body for at, cell in enumerate(row) if cell), file)
    return [(line, "".join(row[place : place + 1])) for line, row in body]


def _place(header: list[str], last: int, file: str) -> int:
    names = [plain(name) for name in header]
    place = next((names.index(name) for name in _WEIGHTS if name in names), last)
    if "".join(names[place : place + 1]) in _TIMES:
        raise InputError(f"{file} has no column of weights: its last one is {header[place]!r}")
    return place
