"""A workbook's rows, from the first visible sheet that has the columns."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow as pa

from pacer.errors import InputError
from producers.readers.columns import Layout
from producers.readers.formats.headers import MAX_TITLE_ROWS, Header, find_header, place_columns
from producers.readers.formats.rows import Pieces, Reading, Rows, as_text
from producers.readers.formats.text import EmptyFile
from producers.readers.formats.workbooks.styles import Percent, Survey, surveys

MAX_CELLS = 50_000_000
"""From A1 to a sheet's last row and column, since calamine holds the empty ones too."""
_MAX_COLUMNS = 1000
Sheet = list[list[Any]]
_log = logging.getLogger("adpace.input")


def read_workbook(path: str, reading: Reading, layout: Layout) -> Pieces:
    reading.format, reading.unit = "workbook", "row"
    header, body = _best_sheet(path, reading, layout)
    places = place_columns(header, reading, layout)
    columns = {}
    for name, place in places.items():
        numeric = layout.columns[name].kind == "number"
        cells = [row[place] if place < len(row) else None for _, row in body]
        if numeric and "%" in header.names[place]:  # A plain number there counts in hundredths.
            cells = [cell.as_shown() if isinstance(cell, Percent) else cell for cell in cells]
        columns[name] = pa.array([as_text(cell, numeric) or None for cell in cells], pa.string())

    def locate(row: int) -> tuple[int, str]:
        return body[row][0], ",".join(as_text(cell) or "" for cell in body[row][1])

    yield lambda: Rows(reading, len(body), columns, locate, done=1.0)


def _best_sheet(
    path: str, reading: Reading, layout: Layout
) -> tuple[Header, list[tuple[int, list[Any]]]]:
    """Its header, and the rows below with their numbers. One with rows comes before one without."""
    best: tuple[tuple[bool, int, int], str, Header, list[tuple[int, list[Any]]]] | None = None
    fitting = []
    for name, sheet in sheets(path, reading.file):
        titles = [[(as_text(c) or "").strip() for c in row] for row in sheet[:MAX_TITLE_ROWS]]
        if not any(map(any, titles)):
            continue
        header = find_header(titles, layout)
        below = 0 if header.at is None else header.at + 1
        body = [
            (number, row)
            for number, row in enumerate(sheet[below:], below + 1)
            if any(str(cell).strip() for cell in row)
        ]
        found = layout.find(header.names)
        lacking = len(layout.lacking(found))
        score = (bool(body and found), -lacking, lacking and len(found) + bool(body))
        if best is None or score > best[0]:
            best = (score, name, header, body)
        if body and not lacking:
            fitting.append(name)
    if best is None:
        raise EmptyFile(f"{reading.file} is empty")
    _, reading.sheet, header, body = best
    if others := fitting[1:]:
        _log.warning(
            "%s: only the sheet %r is read, and not %s. To read several, save each as a file",
            reading.file,
            reading.sheet,
            ", ".join(map(repr, others)),
        )
    reading.header_line = None if header.at is None else header.at + 1
    return header, body


def sheets(path: str, file: str) -> Iterator[tuple[str, Sheet]]:
    """The name and rows of each visible worksheet. An empty cell is ""."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with _damage_named(file):
        survey_of = surveys(path)
        # A path would be read by its extension.
        with open(path, "rb") as data:
            book = CalamineWorkbook.from_filelike(data)
    for about in book.sheets_metadata:
        if (about.visible, about.typ) != (SheetVisibleEnum.Visible, SheetTypeEnum.WorkSheet):
            continue
        with _damage_named(file):
            survey = survey_of(about.name)
            if survey.height * survey.width > MAX_CELLS:
                raise InputError(
                    f"{file}: the sheet {about.name!r} reaches to row {survey.height:,} and column "
                    f"{survey.width:,}, past the limit of {MAX_CELLS:,} cells. Save it as CSV"
                )
            rows = book.get_sheet_by_name(about.name).to_python(skip_empty_area=False)
        yield about.name, _mended(rows, survey)


def _mended(rows: Sheet, survey: Survey) -> Sheet:
    for (row, column), fix in survey.fixes.items():
        rows += [[] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = fix(rows[row][column])
    return [row[:_MAX_COLUMNS] for row in rows] if survey.width > _MAX_COLUMNS else rows


@contextmanager
def _damage_named(file: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in calamine is no Exception.
        raise InputError(
            f"{file} is a damaged workbook, or one with a password ({error}). "
            "Save it again as .xlsx or CSV"
        ) from None
