"""A curve file of any format as a header and rows of text, less its titles, totals and footers."""

import csv
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.parquet as pq

from pacer.errors import InputError
from producers.readers.columns import plain
from producers.readers.formats.rows import MAX_LINE_BYTES, Reading, as_text
from producers.readers.formats.sources import Source
from producers.readers.formats.text import Text
from producers.readers.formats.workbooks.sheets import sheets
from producers.readers.summaries import is_footer, is_total_label, may_be_note
from producers.readers.values.clock_labels import WEEKDAYS, weekday_of
from producers.readers.words import patterns

# A number, a time of day, or a failed attempt at a number: no title or header looks like these.
is_data = re.compile(
    r"[-+]?[.,]?\d[\d.,:e+\- %]*|#[a-z/0]+[!?]?|nan?|n/a|null|-?inf", re.IGNORECASE
).fullmatch
Row = tuple[int, list[str]]
"""Its number in the file, and its cells."""


@dataclass(frozen=True)
class CurveTable:
    file: str
    unit: str
    header: list[str]
    """As wide as the rows, with "" where a column has no name."""
    rows: list[Row]
    delimiter: str | None = None

    def column(self, at: int) -> list[str]:
        return [cells[at] for _, cells in self.rows]

    def refuse(self, row: int, reason: str) -> InputError:
        return InputError(f"{self.file}, {self.unit} {self.rows[row][0]}: {reason}")


def role_of(header: str) -> str | None:
    """Which part of a row's time a column gives."""
    roles = patterns("curve").items()
    return next((role for role, names in roles if names.fullmatch(plain(header))), None)


def read_table(source: Source) -> CurveTable:
    file = source.name
    if source.is_workbook:
        tables = [_table(file, "row", rows) for _, rows in sheets(source.on_disk(), file)]
        timed = (table for table in tables if table.rows and any(map(role_of, table.header)))
        return next(timed, None) or next((t for t in tables if t.rows), _table(file, "row", []))
    if source.peek(4) == b"PAR1":
        try:
            return _of_records(file, pq.read_table(source.on_disk()).to_pylist())
        except (pa.ArrowException, OSError, ValueError) as error:
            raise InputError(f"{file} is a damaged Parquet file ({error})") from None
    data = b""
    for block in Text(source, Reading(file), None).blocks():
        if len(data := data + block) > MAX_LINE_BYTES:
            raise InputError(f"{file} is too large for a curve: the limit is 16 MiB")
    if data.lstrip().startswith(b"["):
        try:
            return _of_records(file, orjson.loads(data))
        except orjson.JSONDecodeError as error:
            raise InputError(f"{file} is not valid JSON: {error}") from None
    lines = [line.strip(" ") for line in data.decode(errors="replace").splitlines()]
    lines = ["" if _is_remark(line) else line for line in lines]
    mark = _delimiter(lines)
    try:
        rows = list(csv.reader(lines, delimiter=mark, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{file} is not a table of weights: {error}") from None
    filled = [(line, row) for line, row in enumerate(rows, 1) if any(row)]
    if len(filled) == 1:  # All the weights side by side.
        return CurveTable(
            file, "line", [""], [(filled[0][0], [cell]) for cell in filled[0][1] if cell]
        )
    return _table(file, "line", rows, mark)


def _is_remark(line: str) -> bool:
    is_comment = line.startswith("#") and not re.match(r"#[A-Z/0]+[!?]|#N/A", line)
    return bool(is_footer(line) or (is_comment and not is_data(line)))


def _of_records(file: str, records: list[Any]) -> CurveTable:
    """A JSON list of weights, of objects, or of each weekday's weights."""
    header, rows = [""], [[record] for record in records]
    if records and all(isinstance(record, dict) for record in records):
        header = list({key: 0 for record in records for key in record})
        rows = [[record.get(key) for key in header] for record in records]
    elif len(records) == 7 and all(isinstance(record, list) for record in records):
        if len({len(record) for record in records}) > 1:
            raise InputError(f"{file}: each weekday needs the same number of weights")
        header, rows = WEEKDAYS, list(map(list, zip(*records, strict=True)))
    numbered = [(at, _texts(row)) for at, row in enumerate(rows, 1)]
    return CurveTable(file, "entry", header, [row for row in numbered if not _is_summary(row[1])])


def _delimiter(lines: list[str]) -> str:
    filled = [line for line in lines if line and not may_be_note(line.lstrip('"'))]
    for line in filled[:100]:
        for mark in "\t;|,":
            if mark in line and any(role_of(cell) for cell in line.split(mark)[:200]):
                return mark
    filled = [line for line in filled if not is_total_label(re.split(r"[,;\t|]", line)[0])]
    last = filled[-1] if filled else ""
    if found := re.search(r"[;\t|]", last):
        return found[0]
    if "," in last and not re.fullmatch(r"\d+,\d+ ?%?", last):
        return ","
    if any("," in line for line in filled):
        # 0,5 is a weight with a decimal comma, unless what stands before the commas counts up.
        heads = [int(line.split(",")[0]) for line in filled if re.match(r"\d{1,9},", line)]
        steps = set(np.diff(heads).tolist())
        has_header = "," in filled[0] and not filled[0][0].isdigit()
        counts_up = (len(steps) == 1 and min(steps) > 0) or sorted(heads) == list(range(24))
        return "," if has_header or counts_up or "." in "".join(filled) else ";"
    return " " if re.search(r"\d +\d", last) else ";"


def _texts(row: list[Any]) -> list[str]:
    return [(as_text(cell, True) or "").strip() for cell in row]


def _is_summary(cells: list[str]) -> bool:
    first, *others = [cell for cell in cells if cell] or [""]
    is_note = bool(is_footer(first) or may_be_note(first)) and not any(map(is_data, others))
    return is_note or any(map(is_total_label, cells))


def _names_times(cells: list[str]) -> bool:
    """Whether it is a header, and no title such as "Day: Monday" or "Date, 2026-03-02"."""
    filled = [cell for cell in cells if cell]
    if sum(weekday_of(cell) is not None for cell in filled) > 1:
        return True
    has_values = any(map(is_data, filled)) and len(filled) < 12
    return len(filled) > 1 and any(map(role_of, filled)) and not has_values


def _table(file: str, unit: str, rows: list[list[Any]], mark: str | None = None) -> CurveTable:
    filled = [(line, cells) for line, row in enumerate(rows, 1) if any(cells := _texts(row))]
    named = [at + 1 for at, (_, cells) in enumerate(filled[:100]) if _names_times(cells)]
    valued = (at for at, (_, cells) in enumerate(filled) if any(map(is_data, cells)))
    first = named[0] if named else next(valued, len(filled))
    header = filled[first - 1][1] if first else []
    body = [row for row in filled[first:] if row[1] != header and not _is_summary(row[1])]
    width = max((at + 1 for _, row in body for at, cell in enumerate(row) if cell), default=1)
    width = max(width, len(header) if named else 0)

    def padded(cells: list[str]) -> list[str]:
        return (cells + [""] * width)[:width]

    return CurveTable(file, unit, padded(header), [(line, padded(row)) for line, row in body], mark)
