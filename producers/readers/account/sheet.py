"""Reads a sheet's rows, without its totals and footers.

A bad row always stops the run: without its row a campaign would spend unchecked, as an outside
rival, or lose its traffic.
"""

import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby, islice
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacer.errors import InputError
from pacer.units import Array
from producers.readers.account.fields import BUDGET_TYPES, budget_type_of
from producers.readers.columns import Layout, plain
from producers.readers.formats.cells import Cells
from producers.readers.formats.rows import Reading, Rows
from producers.readers.formats.tables import read_rows, with_trials
from producers.readers.hints import ignored_columns
from producers.readers.settings import ReadSettings
from producers.readers.sheet_columns import SCHEDULE_CELLS, TYPED_BUDGETS
from producers.readers.summaries import (
    MAY_BE_SUMMARY,
    is_account_total,
    is_footer,
    is_total_label,
    may_be_note,
    starts_with_total,
)
from producers.readers.values.numbers import truth

Texts = list[str | None]
_EXAMPLES = 5
_SAMPLE_ROWS = 100
_DASHES = pa.array(["-", "--", "—", "–", "[]"])
_ROW_TYPES = {"campaign", "adgroup", "formatversion"}
_CAMPAIGN = ("campaign", "campaign_id", "campaign_name", "its_campaign")
_CONTENT = ("budget", *TYPED_BUDGETS, "keyword", "negative_keyword")
_LABELS = ("campaign_status", "ad_group_status", "keyword_status", "status", "state", "row_type")
_NO_VALUE = ("currency", "ctr", "advertiser")
"""A row of totals may fill these too."""

_log = logging.getLogger("adpace.input")


@dataclass
class Piece:
    """Some rows of one file of a sheet."""

    rows: Rows
    cells: Cells
    layout: Layout
    is_bulk: bool = False
    """A column says what kind of thing each row is."""
    _texts: dict[str, Texts] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.rows.size

    @property
    def reading(self) -> Reading:
        return self.rows.reading

    def texts(self, *names: str) -> Texts:
        """Return each row's text in the first of these columns that has one. A dash is no text."""
        first, *others = [self._column(name) for name in names if self.cells.has(name)] or [
            [None] * len(self)
        ]
        for other in others:
            first = [own or theirs for own, theirs in zip(first, other, strict=True)]
        return first

    def filled(self, *names: str) -> Array:
        """Return which rows have a value in one of these columns."""
        found = np.zeros(len(self), bool)
        for name in filter(self.cells.has, names):
            found |= truth(self._arrow(name).is_valid())
        return found

    def matching(self, pattern: str, *names: str) -> Array:
        found = np.zeros(len(self), bool)
        for name in filter(self.cells.has, names):
            found |= truth(pc.match_substring_regex(self._arrow(name), pattern))
        return found

    @cached_property
    def kinds(self) -> list[str]:
        """Each row's type in a bulk sheet, in `plain` form, and "" in any other sheet."""
        return [plain(text or "") for text in self.texts("row_type" if self.is_bulk else "")]

    def only(self, wanted: Array) -> Self:
        """Keep only these rows. Bad cells in the others are not reported."""
        rows = self.rows.only(np.flatnonzero(wanted))
        return type(self)(rows, Cells.of(rows, self.cells.options), self.layout, self.is_bulk)

    def unread_cells(self) -> Iterator[tuple[int, str]]:
        """Yield the texts of the first rows that no column of ours has, each with its row."""
        read = [self.texts(name) for name in self.rows.columns]
        for row in range(min(len(self), _SAMPLE_ROWS) if self.reading.ignored else 0):
            cells = {cell.strip() for cell in re.split(r'[,;\t|"]', self.rows.locate(row)[1])}
            yield from ((row, cell) for cell in sorted(cells - {column[row] for column in read}))

    def place(self, row: int) -> str:
        return f"{self.reading.file}, {self.reading.unit} {self.rows.locate(row)[0]}"

    def stop_at_first_fault(self) -> None:
        for fault in islice(self.cells.faults(self.rows), 1):
            raise InputError(str(fault))

    def _column(self, name: str) -> Texts:
        if name not in self._texts:
            self._texts[name] = self._arrow(name).to_pylist()
        return self._texts[name]

    def _arrow(self, name: str) -> pa.Array:
        texts = replace(self.cells, notes=[]).texts(name)
        return pc.if_else(pc.is_in(texts, _DASHES), None, texts)


def read_sheet(source: Any, layout: Layout, options: ReadSettings) -> list[list[Piece]]:
    """Read a sheet, and return the pieces of each of its files."""
    layout = with_trials(source, layout, options)
    every = read_rows(source, layout, options, lambda r: Piece(r, Cells.of(r, options), layout))
    files = []
    for _, same_file in groupby(every, lambda piece: id(piece.reading)):
        pieces = [_without_summaries(piece) for piece in same_file]
        # "Type" may as well hold Search and Display, and "Entity" a company.
        kinds = {plain(text or "") for piece in pieces for text in set(piece.texts("row_type"))}
        is_bulk = any(kind in _ROW_TYPES or kind.endswith("keyword") for kind in kinds)
        for name in [*_misfits(pieces), *(() if is_bulk else SCHEDULE_CELLS)]:
            _leave_unread(pieces, name)
        files.append([replace(piece, is_bulk=is_bulk) for piece in pieces])
        for hint in ignored_columns(pieces[0].reading, layout):
            _log.warning("%s", hint)
    return files


def _misfits(pieces: Sequence[Piece]) -> Iterator[str]:
    """Yield the columns whose header has come to be known, but holds something else here."""
    layout, headers = pieces[0].layout, pieces[0].reading.headers
    for name in sorted(headers.keys() & {"budget_type", "start", "end"} - layout.mapping.keys()):
        if name in layout.with_words(1).find([headers[name]]):
            continue
        texts = {text for piece in pieces for text in piece.texts(name) if text}
        if name == "budget_type":
            is_known = any(budget_type_of(text) in BUDGET_TYPES for text in texts)
        else:
            is_known = any(not re.fullmatch(r"(?i)\d\d?(:\d\d)*( ?[ap]m)?", text) for text in texts)
        if texts and not is_known:
            yield name


def _leave_unread(pieces: Sequence[Piece], name: str) -> None:
    if header := pieces[0].reading.headers.pop(name, None):
        pieces[0].reading.ignored.append(header)
        for piece in pieces:
            piece.rows.columns.pop(name, None)
            piece.cells.columns.pop(name, None)


def some(names: Iterable[str]) -> str:
    every = list(dict.fromkeys(names))
    more = f" and {len(every) - _EXAMPLES:,} more" if len(every) > _EXAMPLES else ""
    return ", ".join(map(repr, every[:_EXAMPLES])) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _without_summaries(piece: Piece) -> Piece:
    named = piece.filled(*_CAMPAIGN)
    suspects = np.flatnonzero(~named | piece.matching(MAY_BE_SUMMARY, *_CAMPAIGN, *_LABELS))
    wanted = np.ones(len(piece), bool)
    if len(suspects):
        wanted[suspects] = ~np.array(_are_summaries(piece, suspects.tolist()), bool)
    rows = piece.rows
    unreadable = [
        fault
        for fault in rows.unreadable
        if not (is_footer(fault.text) or is_total_label(fault.text))
    ]
    piece.reading.summary_rows += int((~wanted).sum()) + len(rows.unreadable) - len(unreadable)
    rows.unreadable = unreadable
    return piece.only(wanted)


def _are_summaries(piece: Piece, rows: Sequence[int]) -> list[bool]:
    """Whether each of these rows is a total or a footer. "Total Wine" is a campaign."""
    campaigns, keywords = piece.texts(*_CAMPAIGN), piece.texts("keyword", "negative_keyword")
    labels = [piece.texts(name) for name in _LABELS if piece.cells.has(name)]
    has_content = piece.filled(*_CONTENT)
    is_part = piece.filled("ad_group", "ad_group_id", "parent_id", "id", "negative_list")
    has_value = piece.filled(*piece.rows.columns.keys() - {*_LABELS, *_NO_VALUE})

    def is_summary(row: int) -> bool:
        if any(is_total_label(label[row] or "") for label in labels):
            return True
        if name := campaigns[row]:
            if is_account_total(name) or is_footer(name):
                return True
            return not (has_content[row] or is_part[row]) and bool(
                is_total_label(name) or may_be_note(name)
            )
        text = piece.rows.locate(row)[1]
        if not has_value[row] or is_footer(text):
            return True
        if is_part[row]:
            return False
        if keyword := keywords[row]:
            return bool(is_total_label(keyword) or may_be_note(keyword))
        # Meta's total has no label, and a budget of 0.
        return bool(starts_with_total(text)) or (row == 0 and piece.texts("budget")[row] == "0")

    return list(map(is_summary, rows))
