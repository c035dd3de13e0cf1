"""A scanner's table as the raw columns that the readers' checks take."""

from typing import Any

import numpy as np
import pyarrow as pa

from pacer.units import Array, Floats, Ints
from producers.readers.formats.rows import Rows
from producers.readers.settings import ReadSettings
from producers.readers.values.numbers import widen
from producers.readers.values.times import Clock
from streams.messages.compiled.cells import (
    DIGITS,
    EMPTY,
    FAILED,
    MOMENT,
    REAL,
    SINGLE,
    TEXT,
    TRUTH,
    WALL_TIME,
    WHOLE,
    Table,
    kernel,
    number,
    u,
)
from streams.messages.compiled.roles import RANK, Roles

_MOMENTS = pa.timestamp("us", "UTC")
_TIMES = {WHOLE: pa.int64(), MOMENT: _MOMENTS, WALL_TIME: pa.timestamp("us")}
_KIND = RANK - 1
_MOST_NAMES, _MOST_PROBES = 2**14 - 1, 64


def as_rows(
    table: Table, kept: int, roles: Roles, options: ReadSettings, timezone: str
) -> tuple[Rows, Array]:
    """With the rows whose cells only the careful path can read."""
    unsure, bounds = np.zeros(kept, bool), table.bounds[: kept + 1]
    rows = Rows(roles.reading, kept, {}, lambda row: (row, ""))
    if roles.needs_list:
        rows.offsets = bounds - bounds[0]
    for names, columns, span in (
        (roles.shape.paths, rows.columns, slice(kept)),
        (roles.shape.listed, rows.listed, slice(bounds[0], bounds[-1])),
    ):
        for at, name in enumerate(names):
            if not table.tags[at, span].any():
                continue
            column = _Column(table.tags[at, span] & _KIND, table.values[at, span], table.text)
            kind = roles.layout.columns[name].kind
            if kind == "time":
                columns[name] = column.times(Clock.of(options, timezone))
            elif kind in ("text", "name"):
                columns[name] = column.texts() if kind == "text" else column.names()
            else:
                columns[name] = column.numbers(kind == "flag", options.decimal != ",")
            if len(cells := np.flatnonzero(column.unsure)):
                if columns is rows.listed:
                    cells = np.searchsorted(bounds, cells + bounds[0], side="right") - 1
                unsure[cells] = True
    return rows, unsure


class _Column:
    def __init__(self, tags: Array, values: Ints, text: Array) -> None:
        self._tags, self._values, self._text = tags, values, text
        self.unsure = np.zeros(len(tags), bool)

    def texts(self) -> pa.Array:
        self.unsure |= self._tags > WHOLE
        given = (self._tags == TEXT) | (self._tags == WHOLE)
        return self._strings(slice(None), None if given.all() else given)

    def names(self) -> pa.Array:
        """As codes, if they repeat enough for that. Two codes may have the same text."""
        tags, size = self._tags, min(len(self._tags), _MOST_NAMES)
        codes, firsts = np.empty(len(tags), np.int32), np.empty(size, np.int64)
        slots = np.zeros(4 << size.bit_length(), np.int32)
        count = _encode(tags, self._values, self._text, slots, firsts, codes)
        if count <= 0:
            return self.texts()
        self.unsure |= tags > WHOLE
        indices = pa.array(codes, mask=codes < 0 if codes.min() < 0 else None)
        return pa.DictionaryArray.from_arrays(indices, self._strings(firsts[:count]), safe=False)

    def numbers(self, flag: bool, quoted: bool) -> pa.Array:
        tags = self._tags
        if flag:
            tags[tags == TRUTH] = WHOLE
        elif quoted and (tags == TEXT).any():
            _unquote(tags, self._values, self._text)
        values = self._floats()
        gaps = ~np.isfinite(values) | np.signbit(values)
        if not gaps.any():
            return pa.array(values)
        self.unsure |= gaps & (tags != EMPTY)
        return pa.array(values, mask=gaps)

    def times(self, clock: Clock) -> pa.Array:
        """Each way of writing a time is read apart, so that none slows another down."""
        tags, times = self._tags, np.zeros(len(self._tags), np.int64)
        self.unsure |= (tags == EMPTY) | (tags == TRUTH) | (tags == SINGLE)
        for tag in (TEXT, REAL, DIGITS, *_TIMES):
            if not len(rows := np.flatnonzero(tags == tag)):
                continue
            if tag == TEXT:
                cells = self._strings(rows)
            elif tag in _TIMES:
                cells = pa.array(self._values[rows], _TIMES[tag])
            else:
                cells = pa.array(floats := self._floats()[rows])
                self.unsure[rows] |= ~((floats >= 1) & (floats < 2**53))
            times[rows], errors = clock.column(cells)
            self.unsure[rows[list(errors)]] = True
        return pa.array(times, _MOMENTS)

    def _floats(self) -> Floats:
        """NaN where the cell is no number."""
        tags, values = self._tags, self._values
        if (tags == REAL).all():
            return values.view(np.float64).copy()
        floats = np.where(tags == REAL, values.view(np.float64), np.nan)
        if len(rows := np.flatnonzero(tags == WHOLE)):
            floats[rows] = values[rows]
        if len(rows := np.flatnonzero(tags == SINGLE)):
            floats[rows] = widen(values[rows].astype(np.uint32).view(np.float32))
        if len(rows := np.flatnonzero(tags == DIGITS)):
            floats[rows] = self._strings(rows).cast(pa.float64()).to_numpy()
        return floats

    def _strings(self, rows: Any, given: Array | None = None) -> pa.Array:
        tags, values = self._tags[rows], self._values[rows]
        offsets = np.empty(len(tags) + 1, np.int32)
        _measure(tags, values, offsets)
        utf8 = np.empty(offsets[-1], np.uint8)
        _write(tags, values, self._text, offsets, utf8)
        valid = None if given is None else pa.py_buffer(np.packbits(given, bitorder="little"))
        buffers = [valid, pa.py_buffer(offsets), pa.py_buffer(utf8)]
        return pa.Array.from_buffers(pa.string(), len(tags), buffers)


@kernel
def _unquote(tags: Array, values: Ints, text: Array) -> None:
    """Make a number of each text that is one as JSON would write it."""
    for row in range(len(tags)):
        if tags[row] == TEXT:
            start = values[row] >> 32
            end = start + (values[row] & 0xFFFF_FFFF)
            at, tag, value = number(text, start, end)
            if at == end:
                tags[row] = tag
                values[row] = values[row] if tag == DIGITS else value


@kernel
def _encode(
    tags: Array, values: Ints, text: Array, slots: Array, firsts: Ints, codes: Array
) -> int:
    """Number the distinct texts and whole numbers, and return their count or FAILED.

    Any other cell gets -1. `slots` is a hash table of codes plus one.
    """
    count, mask = 0, u(len(slots) - 1)
    for row in range(len(tags)):
        tag, value, codes[row] = tags[row], values[row], -1
        if tag != TEXT and tag != WHOLE:
            continue
        start, size = value >> 32, value & 0xFFFF_FFFF if tag == TEXT else 0
        mixed = u(0 if tag == TEXT else value)
        for at in range(start, start + size):
            mixed = mixed * u(257) + u(text[u(at)])
        slot = mixed * u(0x9E37_79B9_7F4A_7C15) >> u(40)
        for probe in range(_MOST_PROBES):
            code = slots[(slot + u(probe)) & mask] - 1
            if code < 0 and count < len(firsts):
                slots[(slot + u(probe)) & mask], firsts[count] = count + 1, row
                codes[row], count = count, count + 1
            if code < 0:
                break
            other = values[u(firsts[u(code)])]
            same = tags[u(firsts[u(code)])] == tag
            same &= other & 0xFFFF_FFFF == size if tag == TEXT else other == value
            for at in range(size if same else 0):
                same &= text[u((other >> 32) + at)] == text[u(start + at)]
            if same:
                codes[row] = code
                break
        if codes[row] < 0:
            return FAILED
    return count


@kernel
def _measure(tags: Array, values: Ints, offsets: Array) -> None:
    size = offsets[0] = 0
    for row in range(len(tags)):
        value = values[row]
        if tags[row] == WHOLE:
            size += 1 + (value < 0)
            rest = u(abs(value))
            while rest >= u(10):
                size, rest = size + 1, rest // u(10)
        elif tags[row] == TEXT or tags[row] == DIGITS:
            size += value & 0xFFFF_FFFF
        offsets[row + 1] = size


@kernel
def _write(tags: Array, values: Ints, text: Array, offsets: Array, utf8: Array) -> None:
    for row in range(len(tags)):
        value, start, end = values[row], offsets[row], offsets[row + 1]
        if tags[row] == WHOLE:
            utf8[start] = 45
            rest = u(abs(value))
            for at in range(end - 1, start + (value < 0) - 1, -1):
                utf8[u(at)], rest = u(48) + rest % u(10), rest // u(10)
        else:
            for at in range(end - start):
                utf8[u(start + at)] = text[u((value >> 32) + at)]
