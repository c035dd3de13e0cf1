"""Excel workbooks: the first sheet that has the columns."""

import re
import warnings
from collections.abc import Iterator
from datetime import datetime, time
from decimal import Decimal
from typing import Any

import pyarrow as pa

from pacer.errors import InputError
from producers.readers.columns import Layout
from producers.readers.formats.delimited import MAX_TITLE_ROWS, find_header, place_columns
from producers.readers.formats.rows import Pieces, Reading, Rows, as_text
from producers.readers.formats.text import EmptyFile

_MAX_COLUMNS = 1000


class _Percent(float):
    """A cell that holds 0.8, and shows 80%."""

    def as_shown(self) -> str:
        return f"{as_text(float(Decimal(repr(self)).scaleb(2)), numeric=True)}%"


def read_workbook(path: str, reading: Reading, layout: Layout) -> Pieces:
    reading.format, reading.unit = "Excel workbook", "row"
    best: tuple[int, int, list[str], list[list[Any]]] | None = None
    for sheet in sheets(path, reading.file):
        titles = ([(as_text(c) or "").strip() for c in row] for row in sheet[:MAX_TITLE_ROWS])
        at, header = find_header(titles, layout)
        score = -len(layout.lacking(layout.find(header)))
        if any(header) and (best is None or score > best[0]):
            best = (score, at, header, sheet)
    if best is None:
        raise EmptyFile(f"{reading.file} is empty")
    _, at, header, sheet = best
    reading.header_line = at + 1
    places = place_columns(header, reading, layout)
    body = [
        (number, row + [None] * (len(header) - len(row)))
        for number, row in enumerate(sheet[at + 1 :], at + 2)
        if any(str(cell).strip() for cell in row if cell is not None)
    ]
    columns = {}
    for name, place in places.items():
        numeric, cells = layout.columns[name].kind == "number", [row[place] for _, row in body]
        if numeric and "%" in header[place]:  # A plain number there counts in hundredths.
            cells = [cell.as_shown() if isinstance(cell, _Percent) else cell for cell in cells]
        columns[name] = pa.array([as_text(cell, numeric) for cell in cells], pa.string())

    def locate(row: int) -> tuple[int, str]:
        return body[row][0], ",".join(as_text(cell) or "" for cell in body[row][1])

    yield lambda: Rows(reading, len(body), columns, locate, done=1.0)


def sheets(path: str, name: str) -> Iterator[list[list[Any]]]:
    """The values in each visible sheet, by row."""
    from openpyxl import load_workbook

    try:
        with open(path, "rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which are not read.
            values = load_workbook(file, read_only=True, data_only=True)
            formulas = load_workbook(file, read_only=True)
            found = []
            for sheet, twin in zip(values.worksheets, formulas.worksheets, strict=True):
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()
                    twin.reset_dimensions()
                    rows = zip(sheet.iter_rows(), twin.iter_rows(values_only=True), strict=True)
                    found.append([list(map(_value, a[:_MAX_COLUMNS], b)) for a, b in rows])
    except Exception as error:  # openpyxl lets the errors of zip, XML and its own code through.
        raise InputError(f"{name} is a damaged .xlsx workbook ({error})") from None
    return iter(found)


def _value(cell: Any, formula: Any) -> Any:
    value = cell.value
    if value is None:
        # A formula that was never calculated must not pass for an empty cell.
        return None if getattr(cell, "data_type", "n") == "str" else formula
    style = cell.number_format or ""
    if isinstance(value, datetime) and value.time() == time() and "h" not in style.lower():
        return value.date()
    if type(value) is int and re.fullmatch("00+", style):
        return str(value).zfill(len(style))
    # A sign in quotes or after a backslash is only shown, and scales nothing.
    if type(value) in (int, float) and "%" in re.sub(r'"[^"]*"|[\\_*].', "", style):
        return _Percent(value)
    return value
