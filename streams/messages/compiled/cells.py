"""The table that every scanner fills, and the steps that they share.

A cell is a tag and 64 bits. Row i is the i-th message that was taken, and the candidates' rows
follow those of all messages. A step returns the place after what it read, or FAILED.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from pacer.compiling import NO_ALLOCATION, cached
from pacer.units import Array, Ints
from streams.messages.compiled.roles import RANK

EMPTY, TEXT, WHOLE, REAL, SINGLE, DIGITS, TRUTH, MOMENT, WALL_TIME = range(9)
"""TEXT, and DIGITS (a number too long to convert here), hold a start and a length in `text`."""
FAILED = -1
MOST_DEPTH = 24
POWERS = np.array([float(10**power) for power in range(23)])
"""Each is exact, so a whole number below 2**53 that is divided by one is rounded only once."""
_MOST_CONSTANT_BYTES = 256

# Nothing is allocated, and counting references at each call would take most of the time.
kernel: Any = cached(**NO_ALLOCATION)
step: Any = njit(nogil=True, forceinline=True, no_cpython_wrapper=True, **NO_ALLOCATION)
u = np.uint64
"""An unsigned index spares the test for a negative one."""


class Table(NamedTuple):
    tags: Array
    """By column and row. The rank of the spelling that filled a cell is in the upper bits."""
    values: Ints
    text: Array
    places: Ints
    """The place in the batch of each message that was taken."""
    bounds: Array
    """The row of each one's first candidate, and then the first free row."""


def new_table(columns: int, messages: int, size: int, listed: bool, constants: bytes) -> Table:
    """Make a table for messages of `size` bytes in all. Its `text` starts with `constants`."""
    shape = columns, messages + (size // 8 + 64) * listed
    text = np.empty(len(constants) + size + 1, np.uint8)
    text[: len(constants)] = np.frombuffer(constants, np.uint8)
    places, bounds = np.empty(messages, np.int64), np.full(messages + 1, messages, np.int32)
    return Table(np.zeros(shape, np.uint8), np.empty(shape, np.int64), text, places, bounds)


def constant(constants: bytearray, text: str) -> int:
    """Add a text of the schema's, and return its cell."""
    if len(raw := text.encode()) > _MOST_CONSTANT_BYTES:
        return FAILED
    constants += raw
    return (len(constants) - len(raw)) << 32 | len(raw)


@step
def put(table: Table, slot: int, row: int, tag: int, value: int) -> bool:
    """Fill a cell. Returns False if an equally good spelling has filled it."""
    column, rank = u(slot & (RANK - 1)), slot & -RANK
    held = table.tags[column, u(row)]
    if held and (held & -RANK) <= rank:
        return bool((held & -RANK) < rank)
    table.tags[column, u(row)] = rank | tag
    table.values[column, u(row)] = value
    return True


@step
def finish(table: Table, good: bool, place: int, kept: int, free: int) -> int:
    """Keep a message's rows or clear them. Returns how many messages are now kept."""
    if good:
        table.places[kept] = place
        table.bounds[kept + 1] = free
        return kept + 1
    for column in range(table.tags.shape[0]):
        table.tags[column, kept] = EMPTY
        for row in range(table.bounds[kept], free):
            table.tags[column, row] = EMPTY
    return kept


@step
def copy(data: Array, at: int, size: int, text: Array, used: int) -> int:
    """Copy a string to `text`, and return its cell."""
    for i in range(size):
        text[u(used + i)] = data[u(at + i)]
    return used << 32 | size


@step
def character(data: Array, at: int, end: int) -> int:
    """Step over one UTF-8 character that is not ASCII."""
    lead = data[u(at)]
    size = 2 if lead < 0xE0 else 3 if lead < 0xF0 else 4
    if lead < 0xC2 or lead > 0xF4 or at + size > end:
        return FAILED
    least = 0xA0 if lead == 0xE0 else 0x90 if lead == 0xF0 else 0x80
    most = 0x9F if lead == 0xED else 0x8F if lead == 0xF4 else 0xBF
    for i in range(1, size):
        if not least <= data[u(at + i)] <= most:
            return FAILED
        least, most = 0x80, 0xBF
    return at + size


@step
def is_utf8(data: Array, at: int, end: int) -> bool:
    while 0 <= at < end:
        at = at + 1 if data[u(at)] < 0x80 else character(data, at, end)
    return at == end


@step
def varint(data: Array, at: int, end: int) -> tuple[int, int]:
    value = shift = 0
    while at < end and shift < 64:
        byte: Any = np.int64(data[u(at)])
        at += 1
        value |= (byte & 127) << shift
        if byte < 128:
            return (at if shift < 63 or byte < 2 else FAILED), value
        shift += 7
    return FAILED, 0


@step
def unzigzag(value: int) -> int:
    return ((value >> 1) & 0x7FFF_FFFF_FFFF_FFFF) ^ -(value & 1)


@step
def little_endian(data: Array, at: int, size: int) -> int:
    value = 0
    for i in range(size):
        value |= np.int64(data[u(at + i)]) << (8 * i)  # type: ignore[assignment]
    return value


@step
def bits(value: float) -> Any:
    return np.float64(value).view(np.int64)


@step
def floating(data: Array, at: int, size: int) -> tuple[int, int]:
    """The tag and value of a float of 4 or 8 bytes. NaN is a gap."""
    if size == 4:
        value = little_endian(data, at, 4)
        return (EMPTY if value & 0x7FFF_FFFF > 0x7F80_0000 else SINGLE), value
    value = little_endian(data, at, 8)
    return (EMPTY if value & 0x7FFF_FFFF_FFFF_FFFF > 0x7FF0_0000_0000_0000 else REAL), value


@step
def _digits(data: Array, at: int, end: int, value: int) -> tuple[int, int]:
    while at < end and 48 <= data[u(at)] <= 57:
        value = value * 10 + (data[u(at)] - 48)
        at += 1
    return at, value


@step
def number(data: Array, start: int, end: int) -> tuple[int, int, int]:
    """Read a JSON number, with its tag and value. DIGITS are for the caller to keep."""
    negative = start < end and data[u(start)] == 45
    first = start + negative
    at, value = _digits(data, first, end, 0)
    count, power, whole = at - first, 0, True
    if count == 0 or (count > 1 and data[u(first)] == 48):
        return FAILED, EMPTY, 0
    if at < end and data[u(at)] == 46:
        point, whole = at + 1, False
        at, value = _digits(data, point, end, value)
        count, power = count + at - point, point - at
        if at == point:
            return FAILED, EMPTY, 0
    if at < end and data[u(at)] | 32 == 101:
        sign, whole = data[u(at + 1)] if at + 1 < end else 0, False
        first = at + 1 + (sign == 43 or sign == 45)
        at, exponent = _digits(data, first, end, 0)
        power += -exponent if sign == 45 else exponent
        if not 0 < at - first < 3:
            return FAILED, EMPTY, 0
    if count <= 19 and value >= negative:
        if whole:
            return at, WHOLE, -value if negative else value
        if value < 2**53 and -22 <= power <= 0 and not negative:
            return at, REAL, bits(value / POWERS[u(-power)])
    return (at if count < 60 else FAILED), DIGITS, 0
