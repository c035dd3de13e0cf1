"""Which of a table's first rows is its header, if any is."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from pacer.errors import InputError
from producers.currencies import CURRENCY
from producers.readers.columns import Layout
from producers.readers.formats.rows import Reading

MAX_TITLE_ROWS = 100
_VALUE = re.compile(
    rf"(?:^|[,;\t|])\s*(?:{CURRENCY} ?)?[-+]?\.?\d[\d.,:/+\- TZe]*(?:%|{CURRENCY}|[AP]M|UTC)?"
    r"\s*(?:$|[,;\t|])"
).search
"""A number or a time, also in a line that was cut at the wrong delimiter."""


class Header(NamedTuple):
    at: int | None
    """Its place among the rows that were searched. None: it is no row of the file."""
    names: list[str]
    """Empty if there is no header."""
    width: int = 0
    """Of the rows of data, where there is no header."""


def find_header(rows: Iterable[list[str]], layout: Layout) -> Header:
    """The first row that names all the required columns, or else the one that comes nearest."""
    best, score, width = Header(None, []), (0, 0), 0
    for at, cells in enumerate(rows):
        found = layout.find(cells[:5000])
        if not layout.lacking(found) and len(found) >= min(2, len(cells)):
            return Header(at, cells)
        required, filled = len(found.keys() & set(layout.required)), sum(map(bool, cells))
        values = sum(bool(_VALUE(cell[:200])) for cell in cells[:5000])
        if values > (required if at else 2 * required) or (values and len(found) < 2 and at):
            width = max(width, len(cells))
        elif (len(found), filled) > score and (found or not _is_below_data(width, cells)):
            best, score = Header(at, cells), (len(found), filled)
    if layout.default_header:
        return Header(None, list(layout.default_header), width)
    # What is left may be a title, or the first of a list of words.
    if score[0] or 2 * score[1] > max(width, 2) or _has_our_words(best.names, layout):
        return best
    return Header(None, [], width or score[1])


def _is_below_data(width: int, cells: list[str]) -> bool:
    return width > 1 and 2 * width > len(cells)


def _has_our_words(cells: Sequence[str], layout: Layout) -> bool:
    """As in a header whose delimiter is none of the usual ones."""
    return len(cells) == 1 and len(layout.find(re.findall(r"\w+", cells[0][:5000]))) > 1


def place_columns(header: Header, reading: Reading, layout: Layout) -> dict[str, int]:
    names, file = header.names, reading.file
    if reading.sheet:
        file += f" (sheet {reading.sheet!r})"
    if not names:
        raise InputError(f"{file} has no header row. {_how_to_name(layout, header.width)}")
    if header.at is None and layout.default_header:
        file = f"input.header, which names the columns of {file},"
    places = layout.match(file, names)
    places.pop("candidates", None)
    layout.require(file, places, names)
    reading.headers = {name: names[at] for name, at in places.items()}
    reading.ignored = [its for at, its in enumerate(names) if its and at not in places.values()]
    return places


def _how_to_name(layout: Layout, width: int) -> str:
    columns = "its column" if width == 1 else "its columns"
    if layout.setting != "columns":
        return f"Add a first row that names {columns}, such as {','.join(layout.required)}"
    return (
        f"Name {columns} in order with input.header, as in "
        f"--set input.header={','.join(layout.required)}"
    )
