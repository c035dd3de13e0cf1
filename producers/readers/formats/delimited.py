"""CSV and its kin. Arrow parses each block; one that is not a row a line goes to `csv` instead."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain, product
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from pacer.errors import InputError
from producers.log.batch import NAME
from producers.readers.columns import Layout
from producers.readers.formats.headers import MAX_TITLE_ROWS, Header, find_header, place_columns
from producers.readers.formats.rows import Pieces, Reading, Rows
from producers.readers.formats.text import Text
from producers.readers.rejects import Fault

_DELIMITERS = ",;\t|"
_TYPES = {"number": pa.float64(), "flag": pa.bool_(), "name": NAME}
_DIGIT = re.compile(r"\d")
_NOT_UTF8 = re.compile("[\udc80-\udcff]")


def read_delimited(text: Text, reading: Reading, layout: Layout, delimiter: str | None) -> Pieces:
    blocks = text.lines()
    _, block, count = next(blocks)
    lines = block.split(b"\n", MAX_TITLE_ROWS)[:-1]
    marks = (delimiter or "") + _DELIMITERS
    choices = list(product(range(len(lines)), marks))
    header = Header(None, list(layout.header))
    if not layout.header:
        header = find_header((_cells(lines[at], mark) for at, mark in choices), layout)
    if header.at is not None:
        at, mark = choices[header.at]
        reading.header_line = at + 1
    elif layout.header:
        line = block.lstrip().split(b"\n", 1)[0].decode(errors="replace")
        at, mark = (
            -1,
            next((m for m in "\t;, " if line.count(m) == len(header.names) - 1 > 0), "\t"),
        )
    else:
        at, mark = -1, _mark_for(header.names, lines, marks, reading.file)
    reading.format, reading.delimiter = "CSV", mark
    places = place_columns(header, reading, layout)
    body = block[sum(map(len, lines[: at + 1])) + at + 1 :]
    table = DelimitedTable(
        reading, layout, header.names, places, spaced=f'{mark} "'.encode() in block
    )
    yield from table.pieces(text, chain([(at + 2, body, count - at - 1)], blocks))


def _mark_for(names: Sequence[str], lines: Sequence[bytes], marks: str, file: str) -> str:
    """The delimiter that gives most lines a cell for each name of `input.header`."""
    widths = {mark: [len(_cells(line, mark)) for line in lines] for mark in marks + " "}
    mark = max(widths, key=lambda mark: widths[mark].count(len(names)))
    if names and len(names) not in widths[mark]:
        width = max(max(set(widths[mark]), key=widths[mark].count, default=0) for mark in marks)
        raise InputError(
            f"input.header names {len(names)} columns, but the rows of {file} have {width}. "
            "Give every column a name, also one that is not read"
        )
    return mark


def _cells(line: bytes, delimiter: str) -> list[str]:
    text = line.decode(errors="replace").rstrip("\r").removeprefix("\ufeff")
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


@dataclass
class DelimitedTable:
    """The rows under a header."""

    reading: Reading
    layout: Layout
    header: Sequence[str]
    places: dict[str, int]
    spaced: bool = False
    """A space stands before opening quotes, which Arrow would take for part of the text."""

    @property
    def delimiter(self) -> str:
        return self.reading.delimiter or ","

    def pieces(self, text: Text, blocks: Iterator[tuple[int, bytes, int]]) -> Pieces:
        # The first piece stays text, as its spelling is what decides the decimal mark.
        typed, rest, rest_count, line = False, b"", 0, 1
        for line, block, count in blocks:
            block, start, count = rest + block, line - rest_count, count + rest_count
            line = start + count
            end = self._last_row_end(block)
            block, rest = block[:end], block[end:]
            rest_count = rest.count(b"\n")
            yield partial(self._parse, block, start, count - rest_count, typed, text.source.done)
            typed = all(mark == "." for mark in self.reading.decimal.values())
            line -= rest_count
        if rest:
            yield partial(self._parse, rest, line, rest_count, False, text.source.done)

    def _last_row_end(self, block: bytes) -> int:
        """The end of the last line that is a whole row, and so not inside a quoted cell."""
        end = len(block)
        for _ in range(1000):
            start = block.rfind(b"\n", 0, max(end - 1, 0)) + 1
            line = block[start : end - 1]
            if line.count(b'"') % 2 == 0 and len(_cells(line, self.delimiter)) == len(self.header):
                return end
            if (end := start) == 0:
                break
        return len(block)

    def _parse(self, block: bytes, line: int, count: int, typed: bool, done: float | None) -> Rows:
        columns = None
        if not self.spaced and count:
            columns = typed and self._by_arrow(block, count, True)
            columns = columns or self._by_arrow(block, count, False)
        if columns:
            lines = cache(lambda: block.split(b"\n"))

            def locate(row: int) -> tuple[int, str]:
                return line + row, lines()[row].decode(errors="replace").rstrip("\r")

            return Rows(self.reading, count, columns, locate, done=done)
        rows = self._by_line(block, line)
        rows.done = done
        return rows

    def _by_arrow(self, block: bytes, count: int, typed: bool) -> dict[str, pa.Array] | None:
        """The columns, if each line is one row of data."""
        kinds = {str(at): self.layout.columns[name].kind for name, at in self.places.items()}
        types = {at: _TYPES.get(kind if typed else "", pa.string()) for at, kind in kinds.items()}
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(block),
                arrow_csv.ReadOptions(
                    column_names=list(map(str, range(len(self.header)))),
                    use_threads=False,
                    block_size=len(block) + 1,
                ),
                arrow_csv.ParseOptions(
                    delimiter=self.delimiter, quote_char=self.layout.quoted and '"'
                ),
                arrow_csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowInvalid:
            return None
        last = block[block.rfind(b"\n", 0, -1) + 1 :]
        if table.num_rows != count or (self.layout.quoted and last.count(b'"') % 2):
            return None
        columns = {name: whole(table[str(at)]) for name, at in self.places.items()}
        name = next(name for name in (*self.layout.required, *columns) if name in columns)
        key = columns[name]
        if key.null_count:
            return None
        if not typed:  # Blank rows, and the header again where files were joined end to end.
            no_values = pa.array(["", self.reading.headers[name]])
            if pc.any(pc.is_in(pc.utf8_trim(key, " \t\ufeff"), no_values)).as_py():
                return None
        return columns

    def _by_line(self, block: bytes, first: int) -> Rows:
        lines = [line.decode(errors="surrogateescape") for line in block.splitlines(keepends=True)]
        lines = [line.removeprefix("\ufeff") for line in lines]
        width = len(self.header)
        named = max((at + 1 for at, its in enumerate(self.header) if its), default=width)
        good, spans, faults = [], [], []
        for start, stop, cells in self._records(lines):
            text = "".join(lines[start:stop]).rstrip("\r\n")
            if cells is None:
                reason = "has a quote that is never closed, or a cell of over 128 KiB"
            elif not "".join(cells).strip() or self._is_header(cells):
                continue
            elif "".join(cells[width:]).strip():
                reason = f"has {len(cells)} cells where the header has {width}"
                reason += f". A value with a {self.delimiter!r} in it needs quotes"
            elif len(cells) < named and not self.layout.typed_by_hand:
                reason = f"has only {len(cells)} of the header's {named} cells"
            elif not text.isascii() and _NOT_UTF8.search(text):
                reason = f"is not valid {self.reading.encoding} text (input.encoding names another)"
            else:
                good.append(cells + [""] * (width - len(cells)))
                spans.append((first + start, text))
                continue
            faults.append(Fault(self.reading.file, first + start, f"the row {reason}", text=text))
        columns = {
            name: pa.array([cells[at] or None for cells in good], pa.string())
            for name, at in self.places.items()
        }
        return Rows(self.reading, len(good), columns, spans.__getitem__, unreadable=faults)

    def _is_header(self, cells: list[str]) -> bool:
        if self.layout.header or cells[0].strip() != self.header[0]:
            return False
        return [cell.strip() for cell in cells] == self.header

    def _records(self, lines: list[str]) -> Iterator[tuple[int, int, list[str] | None]]:
        """Each record's range of lines, and its cells. A stray quote spoils its own line only."""
        quoting: Any = csv.QUOTE_MINIMAL if self.layout.quoted else csv.QUOTE_NONE
        split = partial(
            csv.reader, delimiter=self.delimiter, skipinitialspace=True, quoting=quoting
        )
        start = 0
        while start < len(lines):
            base = start
            reader = split(map(lines.__getitem__, range(base, len(lines))), strict=True)
            try:
                for cells in reader:
                    stop = base + reader.line_num
                    if stop > start + 1 and self._swallows(cells, lines[start:stop]):
                        raise csv.Error
                    yield start, stop, cells
                    start = stop
            except csv.Error:
                line = lines[start]
                closed = line.count('"') % 2 == 0 and len(line) < csv.field_size_limit()
                yield start, start + 1, next(split([line])) if closed else None
                start += 1

    def _swallows(self, cells: list[str], lines: list[str]) -> bool:
        """Whether a record of several lines is only rows that lie between two stray quotes."""
        width = len(self.header)
        if "".join(cells[width:]).strip() or (len(cells) < width and not self.layout.typed_by_hand):
            return True
        return lines[0].count(self.delimiter) >= width - 1 and any(map(self._is_row, lines[1:]))

    def _is_row(self, line: str) -> bool:
        required = self.places.keys() & set(self.layout.required)
        kinds = {self.places[name]: self.layout.columns[name].kind for name in required}
        numeric = [at for at, kind in kinds.items() if kind in ("number", "time")]
        return any(
            len(cells) == len(self.header) and all(_DIGIT.search(cells[at]) for at in numeric)
            for cells in (
                line.split(self.delimiter),
                _cells(line.encode(errors="replace"), self.delimiter),
            )
        )


def whole(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
