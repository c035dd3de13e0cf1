"""The Avro scanner: a schema becomes a list of instructions, which one kernel follows.

pyruhvro 0.4 would cost a worker about a tenth more for a search, and no more for an event. But it
fails a whole batch for one bad message, so one in 1,000 about doubles that cost (`python -m
benchmarks.decoders`). It also panics on a decimal, passes over bytes that are left over, and can be
made to hang by eight bytes. So this stays.
"""

import numpy as np

from pacer.units import Array, Ints
from producers.readers.formats.avro.schema import Type
from producers.readers.formats.columnar import Path
from streams.messages.compiled import roles as role
from streams.messages.compiled.cells import (
    EMPTY,
    FAILED,
    MOMENT,
    MOST_DEPTH,
    POWERS,
    REAL,
    TEXT,
    TRUTH,
    WALL_TIME,
    WHOLE,
    Table,
    bits,
    constant,
    copy,
    finish,
    floating,
    is_utf8,
    kernel,
    put,
    step,
    u,
    unzigzag,
    varint,
)
from streams.messages.compiled.roles import Role, Roles

# Those up to _BLOCK start by reading a number.
_LONG, _STRING, _BYTES, _TIME, _ENUM, _UNION, _BLOCK = range(7)
_FLOAT, _BOOLEAN, _FIXED, _JUMP, _NEXT, _LIST, _CANDIDATE, _LEAVE, _END, _FAIL = range(7, 17)
_NOWHERE = -1
_MOST_VALUES = 5000
"""The most values in a schema, once each record is written out. The careful path allows more."""


class _TooLarge(Exception):
    pass


class AvroScanner:
    def __init__(self, root: Type, roles: Roles) -> None:
        self._roles, self._constants, self._values = roles, bytearray(), 0
        self._code: list[list[int]] = []
        """An instruction, the slot that it fills, and two numbers of its own."""
        try:
            self._value(root, (role.OBJECT, 0), (), False, ())
            self._add(_END)
        except _TooLarge:
            self._code = [[_FAIL, _NOWHERE, 0, 0]]
        self._program, self.constants = np.array(self._code, np.int64), bytes(self._constants)

    def scan(self, data: Array, starts: Ints, ends: Ints, table: Table) -> int:
        left, used = np.zeros(len(self._program), np.int64), len(self.constants)
        needs_list = self._roles.needs_list
        return int(_scan(data, starts, ends, self._program, needs_list, table, used, left))

    def _add(self, op: int, slot: int = _NOWHERE, a: int = 0, b: int = 0) -> list[int]:
        self._code.append([op, slot, a, b])
        return self._code[-1]

    def _value(
        self, of: Type, use: Role, path: Path, listed: bool, within: tuple[Type, ...]
    ) -> None:
        self._values += 1
        if self._values > _MOST_VALUES:
            raise _TooLarge
        what, inside = use[0], (*within, of)
        if what == role.UNSURE or of in within or len(within) > MOST_DEPTH:
            self._add(_FAIL)
        elif of.kind == "union":
            self._add(_UNION, a=len(of.parts))
            ends = []
            for branch, jump in [(branch, self._add(_JUMP)) for branch in of.parts]:
                jump[2] = len(self._code)
                self._value(branch, use, path, listed, inside)
                ends.append(self._add(_JUMP))
            for jump in ends:
                jump[2] = len(self._code)
        elif of.kind == "null":
            if what in (role.CANDIDATE, role.OBJECT) and not path:
                self._add(_FAIL)
        elif of.kind == "record" and what in (role.IGNORED, role.OBJECT, role.CANDIDATE):
            if what == role.CANDIDATE:
                self._add(_CANDIDATE)
            if len({field.name for field in of.fields}) < len(of.fields):
                self._add(_FAIL)
            for field in of.fields:
                below = (*path, field.name)
                own = use if what == role.IGNORED else self._roles.of(below, listed)
                self._value(field.type, own, below, listed, inside)
        elif of.kind == "array" and what == role.LIST:
            self._add(_LIST)
            self._items(of, (role.CANDIDATE, 0), inside)
            self._add(_LEAVE)
        elif of.kind in ("array", "map") and what == role.IGNORED:
            self._items(of, use, inside)
        elif what in (role.IGNORED, role.COLUMN):
            self._scalar(of, use[1] if what == role.COLUMN else _NOWHERE)
        else:
            self._add(_FAIL)

    def _items(self, of: Type, use: Role, within: tuple[Type, ...]) -> None:
        start, before, block = len(self._code), self._values, self._add(_BLOCK)
        if of.kind == "map":
            self._add(_STRING)
        self._value(of.parts[0], use, (), True, within)
        self._add(_NEXT, a=start, b=self._values - before)
        block[2] = len(self._code)

    def _scalar(self, of: Type, slot: int) -> None:
        ignored, decimal = slot == _NOWHERE, of.logical == "decimal" and of.digits < len(POWERS)
        if of.kind in ("int", "long") and (ignored or not (of.logical or of.unknown)):
            self._add(_LONG, slot)
        elif of.logical.endswith("timestamp"):
            self._add(_TIME, slot, MOMENT if of.logical == "timestamp" else WALL_TIME, of.digits)
        elif of.kind in ("float", "double"):
            self._add(_FLOAT, slot, 4 if of.kind == "float" else 8)
        elif of.kind in ("string", "boolean"):
            self._add(_STRING if of.kind == "string" else _BOOLEAN, slot)
        elif of.kind in ("bytes", "fixed") and (ignored or decimal):
            self._add(_BYTES if of.kind == "bytes" else _FIXED, slot, of.size, of.digits)
        elif of.kind == "enum":
            self._add(_ENUM, slot, len(of.symbols))
            for symbol in () if ignored else of.symbols:
                self._add(_FAIL, a=constant(self._constants, symbol))
        else:
            self._add(_FAIL)


@step
def _decimal(data: Array, at: int, size: int, scale: int) -> int:
    """Read a decimal as a float's bits, if it is not negative and a float holds its digits."""
    value = 0
    for i in range(size):
        value = value << 8 | data[u(at + i)]
        if value >= 2**53:
            return FAILED
    return bits(value / POWERS[scale]) if 0 < size <= 32 and data[u(at)] < 128 else FAILED


@kernel
def _scan(
    data: Array,
    starts: Ints,
    ends: Ints,
    program: Ints,
    needs_list: bool,
    table: Table,
    used: int,
    left: Ints,
) -> int:
    """Run the program on each message. `left` has how many items of each _BLOCK are to come."""
    kept = 0
    for place in range(len(starts)):
        at, end, free, row = starts[place], ends[place], table.bounds[kept] + 0, kept
        steps, lists, line, good = _MOST_VALUES + 16 * (end - at), 0, 0, True
        while good:
            op, slot, a = program[u(line), 0], program[u(line), 1], program[u(line), 2]
            line += 1
            tag = value = 0
            if op <= _BLOCK:
                at, value = varint(data, at, end)
                value = unzigzag(value)
                if at < 0:
                    good = False
                    break
            if op == _FLOAT:
                good = at + a <= end
                if good:
                    tag, value = floating(data, at, a)
                at += a
            elif op == _STRING:
                size = value
                good = 0 <= size <= end - at and is_utf8(data, at, at + size)
                if good and slot != _NOWHERE:
                    tag, value, used = TEXT, copy(data, at, size, table.text, used), used + size
                at += size
            elif op == _LONG:
                tag = WHOLE
            elif op == _UNION:
                good = 0 <= value < a
                line = program[u(line + value), 2] if good else line
            elif op == _JUMP:
                line = a
            elif op == _CANDIDATE:
                good = free < table.tags.shape[1]
                row, free = free, free + good
            elif op == _NEXT:
                steps -= program[u(line - 1), 3]
                left[u(a)] -= 1
                line, good = a + (left[u(a)] > 0), steps >= 0
            elif op == _BLOCK:
                left[u(line - 1)] = abs(value)
                if value < 0:  # The block's size in bytes follows.
                    at = varint(data, at, end)[0]
                    good = at >= 0 and value > -(2**40)
                line = line if value else a
            elif op == _BOOLEAN:
                good = at < end and data[u(at)] < 2
                tag, value, at = TRUTH, data[u(at)] + 0 if good else 0, at + 1
            elif op == _ENUM:
                good = 0 <= value < a
                if good and slot != _NOWHERE:
                    tag, value, line = TEXT, program[u(line + value), 2], line + a
                    good = value != FAILED
            elif op == _TIME:
                digits = program[u(line - 1), 3]
                good = value >= 0 and (digits > 3 or value < 2**50)
                tag, value = (
                    a,
                    value * 1000 if digits == 3 else value // (1000 if digits == 9 else 1),
                )
            elif op in (_BYTES, _FIXED):
                size = value if op == _BYTES else a
                good = 0 <= size <= end - at
                if good and slot != _NOWHERE:
                    tag, value = REAL, _decimal(data, at, size, program[u(line - 1), 3])
                    good = value != FAILED
                at += size
            elif op == _LIST:
                lists += 1
            elif op == _LEAVE:
                row = kept
            else:
                good = op == _END and at == end and lists == needs_list
                break
            if good and slot != _NOWHERE and tag != EMPTY:
                good = put(table, slot, row, tag, value)
        kept = finish(table, good, place, kept, free)
    return kept
