"""Raw cells as checked values, a column at a time. A bad cell is noted, and its value is void."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from heapq import merge
from typing import Self
from uuid import UUID

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacer.units import Array, Floats, Ints
from producers.csv_escaping import unguard_column
from producers.log.batch import text_keys
from producers.readers.columns import folded
from producers.readers.formats.columnar import shown
from producers.readers.formats.rows import MAX_TEXT_BYTES, Reading, Rows, as_text
from producers.readers.rejects import Fault
from producers.readers.settings import MONEY_DIGITS, ReadSettings
from producers.readers.values.numbers import is_blank, parse_numbers, shift, truth, widen
from producers.readers.values.times import Ambiguous, Clock, year_may_be_first
from producers.readers.words import words

_YES = pa.array(["true", "t", "yes", "y", "1", "1.0", "1,0", "on", "wahr", "vrai", "ja"])
_NO = pa.array(["false", "f", "no", "n", "0", "0.0", "0,0", "-0", "off", "falsch", "faux", "nein"])
_PADDING = " \t\r\n\0\xa0\u2007\u2009\u200b\u202f\u3000\ufeff"
_TYPED_FORMATS = ("Parquet", "table")
_STATUSES = ("status", "state", "delivery", "active")
MISSING = "is missing"
STRAY = "a stray date: with it the log spans more than 3,660 days"


@dataclass(frozen=True)
class Note:
    """Some cells of one column that are bad for one reason."""

    name: str
    column: pa.Array | None
    cells: Array
    """Their places in `column`."""
    rows: Array
    """The rows that they are in."""
    reason: str
    ambiguous: bool


@dataclass
class Cells:
    columns: dict[str, pa.Array]
    size: int
    reading: Reading
    options: ReadSettings
    offsets: Array | None = None
    """For the candidates of a nested log: each row's range of cells."""
    notes: list[Note] = field(default_factory=list)

    @classmethod
    def of(cls, rows: Rows, options: ReadSettings) -> Self:
        return cls(_in_our_words(rows.columns, options), rows.size, rows.reading, options)

    def listed(self, rows: Rows) -> Self:
        """The candidates' cells, whose notes go with these."""
        assert rows.offsets is not None
        columns = _in_our_words(rows.listed, self.options)
        return replace(self, columns=columns, size=int(rows.offsets[-1]), offsets=rows.offsets)

    def refuse(self, name: str, where: Array, reason: str, ambiguous: bool = False) -> None:
        cells = np.flatnonzero(where) if where.dtype == bool else where
        if len(cells):
            nested = self.offsets
            rows = cells if nested is None else np.searchsorted(nested, cells, side="right") - 1
            self.notes.append(Note(name, self.columns.get(name), cells, rows, reason, ambiguous))

    def has(self, name: str) -> bool:
        return name in self.columns and self.columns[name].null_count < self.size

    def numbers(
        self, name: str, high: float, digits: int = 0, optional: bool = True, whole: bool = False
    ) -> Floats:
        """Numbers from 0 to `high`, over 10**digits, with NaN for an empty cell.

        NaN itself is bad, but for an optional column of a typed table, where it stands for a gap.
        """
        if not self.has(name):
            return np.full(self.size, np.nan)
        cells = plain_type(self.columns[name])
        rate = high == 1
        header = self.reading.headers.get(name, "")
        if rate and "%" in header:
            digits = 2
        elif unit := self.options.unit_of(header):
            digits = MONEY_DIGITS[unit]
        if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
            values = cells.to_numpy(zero_copy_only=False)
            values = (
                widen(values) if values.dtype == np.float32 else values.astype(float, copy=False)
            )
            values, blank = shift(values, digits), None
        else:
            mark = self.reading.decimal.get(name, self.options.decimal or ".")
            mark = "." if pa.types.is_decimal(cells.type) else mark
            values, blank, bad, either = parse_numbers(self._as_text(name), mark, digits, rate)
            self.refuse(name, bad, "should be a number")
            self.refuse(
                name,
                either,
                "that could be a decimal mark or a thousands separator. "
                'Set input.decimal to "." or ","',
                ambiguous=True,
            )
        reason = f"should be a number from 0 to {high:,.0f}"
        if (least := np.fmin.reduce(values)) <= 0:
            values = values + 0.0  # -0.0 becomes 0.0, whether it came as a number or as text.
        if least < 0 or np.fmax.reduce(values) > high:
            self.refuse(name, (values < 0) | (values > high), reason)
        if not (optional and self.reading.format in _TYPED_FORMATS):
            gaps = np.isnan(values)
            if blank is not None or np.count_nonzero(gaps) > cells.null_count:
                self.refuse(
                    name, gaps & ~(truth(cells.is_null()) if blank is None else blank), reason
                )
        if whole:
            self.refuse(name, values > np.floor(values), "should be a whole number")
        return values

    def required_numbers(
        self, name: str, high: float, digits: int = 0, whole: bool = False
    ) -> Floats:
        values = self.numbers(name, high, digits, optional=False, whole=whole)
        self.refuse(name, np.isnan(values), MISSING)
        return values

    def counts(self, name: str, high: int, absent: int) -> Array:
        """Whole numbers from 0 to `high`, which is small, with `absent` for an empty cell."""
        cells = self.columns.get(name)
        if cells is not None and pa.types.is_signed_integer(cells.type):
            least, most = pc.min_max(cells).as_py().values()
            if least is not None and least >= 0 and most <= high:
                small = cells.cast(pa.int8(), safe=False)
                return (small.fill_null(absent) if small.null_count else small).to_numpy()
        values = self.numbers(name, high, whole=True)
        return np.where((values >= 0) & (values <= high), values, absent).astype(np.int8)

    def flags(self, name: str) -> Array:
        """1 for yes, and 0 for no or an empty cell."""
        if not self.has(name):
            return np.zeros(self.size, np.int8)
        cells = plain_type(self.columns[name])
        if pa.types.is_boolean(cells.type):
            return truth(cells).view(np.int8)
        if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
            values = cells.to_numpy(zero_copy_only=False)
            yes = values == 1
            bad = ~yes & (values != 0) & (values == values)
        else:
            coded = self._as_text(name).fill_null("").dictionary_encode()
            said = pc.utf8_lower(pc.utf8_trim_whitespace(coded.dictionary))
            codes = coded.indices.to_numpy()
            no = truth(pc.is_in(said, _NO)) | is_blank(said) | truth(pc.equal(said, "nan"))
            yes = truth(pc.is_in(said, _YES))[codes]
            bad = ~yes & ~no[codes]
        self.refuse(name, bad, "should be true or false, yes or no, or 1 or 0")
        return yes.view(np.int8)

    def texts(self, name: str, required: bool = False) -> pa.Array:
        """Trimmed text, with null for an empty cell."""
        if name not in self.columns:
            texts = pa.nulls(self.size, pa.string())
        else:
            texts, faults = self._tidy(self.columns[name])
            for wrong, reason in faults:
                self.refuse(name, wrong, reason)
            if pc.min(pc.binary_length(texts)).as_py() == 0:
                texts = pc.if_else(pc.equal(texts, ""), None, texts)
        if required and texts.null_count:
            self.refuse(name, truth(texts.is_null()), MISSING)
        return texts

    def keys(self, name: str, required: bool = False) -> Ints:
        """The engine's key for each text, with 0 for an empty cell."""
        texts = self.texts(name, required)
        return text_keys(texts.fill_null("")) * truth(texts.is_valid())

    def names(self, name: str) -> pa.DictionaryArray:
        """Trimmed text as codes, with "" for an empty cell. No text has two codes."""
        if not self.has(name):
            return pa.DictionaryArray.from_arrays(np.zeros(self.size, np.int32), [""], safe=False)
        cells = self.columns[name]
        if not pa.types.is_dictionary(cells.type):
            cells = plain_type(cells).dictionary_encode()
        codes = cells.indices.cast(pa.int32())
        texts, faults = self._tidy(cells.dictionary)
        if codes.null_count:
            codes = codes.fill_null(len(texts))
            texts = pa.concat_arrays([texts, pa.array([""])])
        for wrong, reason in faults:
            self.refuse(name, np.append(wrong, False)[codes.to_numpy()], reason)
        distinct = texts.fill_null("").dictionary_encode()
        if len(distinct.dictionary) < len(texts):
            codes = distinct.indices.take(codes)
        return pa.DictionaryArray.from_arrays(codes, distinct.dictionary, safe=False)

    def clock(self, timezone: str) -> Clock:
        return Clock.of(self.options, timezone, self.reading.date_order)

    def times(self, name: str, timezone: str, span: tuple[int, int] | None = None) -> Ints:
        """A time outside `span`, which has its first and last moment, is a stray one."""
        times = np.zeros(self.size, np.int64)
        if not self.has(name):
            self.refuse(name, np.arange(self.size), MISSING)
            return times
        cells = plain_type(self.columns[name])
        if pa.types.is_binary(cells.type):
            cells = self._as_text(name)
        present = truth(cells.is_valid())
        self.refuse(name, ~present, MISSING)
        rows = np.flatnonzero(present)
        guessed = self.reading.date_order and not self.options.date_order
        if guessed and year_may_be_first(cells.drop_null()):
            reason = "the year could come first or last. Set input.date_order to ymd, dmy or mdy"
            self.refuse(name, rows, reason, ambiguous=True)
        times[rows], errors = self.clock(timezone).column(cells.drop_null())
        by_reason: dict[tuple[str, bool], list[int]] = {}
        for row, error in errors.items():
            by_reason.setdefault((str(error), isinstance(error, Ambiguous)), []).append(row)
        for (reason, ambiguous), wrong in by_reason.items():
            self.refuse(name, rows[wrong], reason, ambiguous)
        if span is not None:
            self.refuse(name, (times < span[0]) | (times > span[1]), STRAY)
        return times

    def _as_text(self, name: str) -> pa.Array:
        return _to_text(plain_type(self.columns[name]))[0]

    def _tidy(self, cells: pa.Array) -> tuple[pa.Array, list[tuple[Array, str]]]:
        texts, faults = _to_text(plain_type(cells))
        texts = pc.utf8_trim(texts, _PADDING)
        if self.reading.format == "CSV":
            texts = unguard_column(texts)
        lengths = pc.binary_length(texts)
        if (pc.max(lengths).as_py() or 0) > MAX_TEXT_BYTES:
            too_long = truth(pc.greater(lengths, MAX_TEXT_BYTES))
            faults.append((too_long, f"longer than the limit of {MAX_TEXT_BYTES:,} bytes"))
            texts = pc.if_else(too_long, "?", texts)
        return texts, faults

    def faults(self, rows: Rows) -> Iterator[Fault]:
        """The first fault of each bad row, readable or not, in order."""
        return merge(rows.unreadable, self._noted(rows), key=lambda fault: fault.line)

    def _noted(self, rows: Rows) -> Iterator[Fault]:
        if not self.notes:
            return
        every = np.concatenate([note.rows for note in self.notes])
        cells = np.concatenate([note.cells for note in self.notes])
        which = np.repeat(np.arange(len(self.notes)), [len(note.rows) for note in self.notes])
        for row, at in zip(*np.unique(every, return_index=True), strict=True):
            note = self.notes[which[at]]
            value = None
            if note.column is not None and not note.reason.startswith(MISSING):
                cell = shown(note.column, int(cells[at]))
                value = as_text(cell) if cell == cell else "NaN"
            line, text = rows.locate(int(row))
            header = self.reading.headers.get(note.name, note.name)
            file, unit = self.reading.file, self.reading.unit
            yield Fault(file, int(line), note.reason, header, value, text, unit, note.ambiguous)

    def good_rows(self) -> Array:
        good = np.ones(self.size, bool)
        for note in self.notes:
            good[note.rows] = False
        return good


def _in_our_words(columns: dict[str, pa.Array], options: ReadSettings) -> dict[str, pa.Array]:
    """Replace the values that `input.values` or a platform's words have another name for."""
    for name, column in columns.items():
        own = options.values.get("status", {}) if name.endswith(_STATUSES) else {}
        tables = words(f"values.{name}", options.revision), own, options.values.get(name, {})
        known = {folded(its): ours for each in tables for ours in each for its in each[ours]}
        if not known or column.null_count == len(column):
            continue
        coded = _to_text(plain_type(column))[0].dictionary_encode()
        texts = coded.dictionary.to_pylist()
        ours = [text and known.get(folded(text.strip(_PADDING)), text) for text in texts]
        if ours != texts:
            columns = columns | {name: pa.array(ours, pa.string()).take(coded.indices)}
    return columns


def plain_type(cells: pa.Array) -> pa.Array:
    """The same cells, with one Arrow type for each kind of value."""
    if isinstance(cells.type, pa.BaseExtensionType):
        return plain_type(cells.storage)
    if pa.types.is_dictionary(cells.type):
        return plain_type(cells.dictionary).take(cells.indices)
    if cells.type in (pa.large_string(), pa.string_view(), pa.null()):
        return cells.cast(pa.string())
    return cells.cast(pa.float32()) if cells.type == pa.float16() else cells


def _to_text(cells: pa.Array) -> tuple[pa.Array, list[tuple[Array, str]]]:
    if pa.types.is_floating(cells.type):
        # pandas turns a column of whole ids into floats as soon as it has a gap.
        values = cells.to_numpy(zero_copy_only=False)
        rounded = np.abs(values) >= 2 ** (np.finfo(values.dtype).nmant + 1)
        texts = pa.array(list(map(as_text, values.tolist())), pa.string())
        return texts, [(rounded, "too large for a float to hold exactly. Store ids as text")]
    if pa.types.is_fixed_size_binary(cells.type) and cells.type.byte_width == 16:
        return pa.array(
            [raw and str(UUID(bytes=raw)) for raw in cells.to_pylist()], pa.string()
        ), []
    try:
        texts = cells.cast(pa.string())
        texts.validate(full=True)
        return texts, []
    except pa.ArrowInvalid:
        raws = cells.cast(pa.binary()).to_pylist()
        fixed = [None if raw is None else raw.decode(errors="replace") for raw in raws]
        broken = [t is not None and t.encode() != raw for t, raw in zip(fixed, raws, strict=True)]
        return pa.array(fixed, pa.string()), [(np.array(broken), "not valid UTF-8 text")]
