"""The cells whose meaning python-calamine loses.

It gives an error such as #REF!, and a formula that was never calculated, as an empty cell. It has
no number formats either, so 80% is 0.8 and the id 007 is 7.
"""

import io
import posixpath
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime, time
from decimal import Decimal
from functools import lru_cache
from typing import IO, Any
from xml.etree import ElementTree
from xml.parsers import expat
from zipfile import ZipFile, is_zipfile

from producers.readers.formats.rows import as_text

Fix = Callable[[Any], Any]
"""From calamine's value of a cell to the one that was meant."""
_BUILT_IN = {"9": "0%", "10": "0.00%", "22": "m/d/yy h:mm"}
_MAX_REPEATS = 1 << 20


class Percent(float):
    """A cell that holds 0.8, and shows 80%."""

    def as_shown(self) -> str:
        return f"{as_text(float(Decimal(repr(self)).scaleb(2)), numeric=True)}%"


@dataclass
class Survey:
    """Of one sheet. Rows and columns count from 0."""

    fixes: dict[tuple[int, int], Fix] = field(default_factory=dict)
    height: int = 0
    width: int = 0


def surveys(path: str) -> Callable[[str], Survey]:
    """A function of a sheet's name."""
    with open(path, "rb") as file:
        is_xls = file.read(2) != b"PK" or not is_zipfile(file)
    if is_xls:
        return _of_xls(path)
    with ZipFile(path) as archive:
        if "xl/workbook.xml" in archive.namelist():
            return _of_xlsx(path, archive)
        with archive.open("content.xml") as content:
            return _Ods(content).sheets.__getitem__


def _instead(value: Any) -> Fix:
    return lambda _: value


def _percent(value: Any) -> Any:
    return Percent(value) if type(value) in (int, float) else value


def _midnight(value: Any) -> Any:
    return datetime.combine(value, time()) if type(value) is date else value


@lru_cache(256)
def _by_format(style: str) -> Fix | None:
    if re.fullmatch("00+", style):
        return lambda v: str(int(v)).zfill(len(style)) if _is_whole(v) else v
    # A sign in quotes or after a backslash is only shown, and scales nothing.
    bare = re.sub(r'"[^"]*"|[\\_*].|\[[^\]]*\]', "", style)
    return _percent if "%" in bare else _midnight if "h" in bare.lower() else None


def _is_whole(value: Any) -> bool:
    return type(value) in (int, float) and float(value).is_integer()


def _of_xls(path: str) -> Callable[[str], Survey]:
    import xlrd

    book = xlrd.open_workbook(path, io.StringIO(), formatting_info=True, ragged_rows=True)
    formats = [book.format_map.get(style.format_key) for style in book.xf_list]
    styles = [_by_format(each.format_str or "") if each else None for each in formats]

    def survey(name: str) -> Survey:
        sheet = book.sheet_by_name(name)
        found = Survey({}, sheet.nrows, sheet.ncols)
        for row in range(sheet.nrows):
            for column, cell in enumerate(sheet.row(row)):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    found.fixes[row, column] = _instead(xlrd.error_text_from_code[cell.value])
                elif cell.value != "" and (fix := styles[cell.xf_index]):
                    found.fixes[row, column] = fix
        return found

    return survey


def _of_xlsx(path: str, archive: ZipFile) -> Callable[[str], Survey]:
    def elements(part: str, pattern: str) -> list[dict[str, str]]:
        if part not in archive.namelist():
            return []
        found = ElementTree.fromstring(archive.read(part)).iterfind(pattern)
        return [{key.split("}")[-1]: text for key, text in each.items()} for each in found]

    codes = _BUILT_IN | {
        each["numFmtId"]: each.get("formatCode", "")
        for each in elements("xl/styles.xml", "{*}numFmts/{*}numFmt")
    }
    styles = {
        str(number): _by_format(codes.get(each.get("numFmtId", ""), ""))
        for number, each in enumerate(elements("xl/styles.xml", "{*}cellXfs/{*}xf"))
    }
    targets = {each["Id"]: each["Target"] for each in elements("xl/_rels/workbook.xml.rels", "*")}
    ids = {each["name"]: each["id"] for each in elements("xl/workbook.xml", "{*}sheets/*")}

    def survey(name: str) -> Survey:
        part = posixpath.normpath(posixpath.join("/xl", targets[ids[name]])).lstrip("/")
        with ZipFile(path) as again, again.open(part) as xml:
            return _XlsxSheet(xml, styles).survey

    return survey


def _parse(xml: IO[bytes], start: Any, text: Any, end: Any) -> None:
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = text
    parser.ParseFile(xml)


@lru_cache(1 << 14)
def _column_number(letters: str) -> int:
    return sum((ord(c) - 64) * 26**at for at, c in enumerate(reversed(letters.upper()))) - 1


class _XlsxSheet:
    def __init__(self, xml: IO[bytes], styles: dict[str, Fix | None]) -> None:
        self.survey, self._styles = Survey(), styles
        self._row = self._column = -1
        self._cell: dict[str, str] = {}
        self._parts: dict[str, str] = {}
        """The text of the cell's elements: its value `v`, its formula `f` and so on."""
        self._within = ""
        _parse(xml, self._start, self._text, self._end)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._within = tag = tag.rpartition(":")[2]
        if tag == "c":
            letters = attributes.get("r", "").rstrip("0123456789")
            self._column = _column_number(letters) if letters else self._column + 1
            self._cell, self._parts = attributes, {}
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 2)) - 1, -1
        else:
            self._parts.setdefault(tag, "")

    def _text(self, text: str) -> None:
        if self._within in self._parts:
            self._parts[self._within] += text

    def _end(self, tag: str) -> None:
        self._within = ""
        if not self._parts or tag.rpartition(":")[2] != "c":
            return
        survey, kind, value = self.survey, self._cell.get("t", "n"), self._parts.get("v", "")
        survey.height = max(survey.height, self._row + 1)
        survey.width = max(survey.width, self._column + 1)
        fix = self._styles.get(self._cell.get("s", "0")) if kind in ("n", "d") else None
        if kind == "e":
            fix = _instead(value or "#N/A")
        elif "f" in self._parts and not value and kind not in ("str", "inlineStr"):
            fix = _instead(f"={self._parts['f']}")
        elif kind == "n" and len(value) > 15 and value.isdigit():  # More than a float holds.
            fix = _instead(int(value))
        if fix and not (fix is _midnight and value.partition(".")[2].strip("0")):
            survey.fixes[self._row, self._column] = fix


class _Ods:
    """A cell has the text that it shows, so no style has to be looked up."""

    def __init__(self, xml: IO[bytes]) -> None:
        self.sheets: dict[str, Survey] = {}
        self._survey = Survey()
        self._row = self._column = 0
        self._rows = 1
        self._cell: dict[str, str] = {}
        self._shown = ""
        self._in_comment = False
        _parse(xml, self._start, self._text, self._end)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self._survey = self.sheets[attributes.get("table:name", "")] = Survey()
            self._row = 0
        elif tag == "table:table-row":
            self._column, self._rows = 0, int(attributes.get("table:number-rows-repeated", 1))
        elif tag.endswith("table-cell"):
            self._cell, self._shown = attributes, ""
        self._in_comment |= tag == "office:annotation"

    def _text(self, text: str) -> None:
        self._shown += "" if self._in_comment else text

    def _end(self, tag: str) -> None:
        self._in_comment &= tag != "office:annotation"
        if tag == "table:table-row":
            self._row += self._rows
        elif tag.endswith("table-cell"):
            first, survey = self._column, self._survey
            self._column += int(self._cell.get("table:number-columns-repeated", 1))
            if not self._cell.keys() & {"office:value-type", "table:formula"}:
                return
            survey.height, survey.width = self._row + self._rows, max(survey.width, self._column)
            if fix := self._fix():
                if self._rows * (self._column - first) > _MAX_REPEATS:
                    raise ValueError(f"one cell is repeated over {_MAX_REPEATS:,} times")
                rows, columns = range(self._row, survey.height), range(first, self._column)
                survey.fixes |= {(row, column): fix for row in rows for column in columns}

    def _fix(self) -> Fix | None:
        cell, shown = self._cell, self._shown.strip()
        kind = cell.get("office:value-type")
        if cell.get("calcext:value-type") == "error" or (
            "table:formula" in cell and shown.startswith(("#", "Err:"))
        ):
            return _instead(shown or "#N/A")
        if kind is None:
            return _instead(cell["table:formula"].removeprefix("of:"))
        if kind == "float" and re.fullmatch(r"0\d+", shown):
            return _by_format("0" * len(shown))
        return _percent if kind == "percentage" else None
