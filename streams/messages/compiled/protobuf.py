"""The Protobuf scanner. Its tables are built by streams.messages.compiled.proto_fields.

ptars 0.0.25 would cost a worker over a tenth more for a search, and fails a whole batch for one bad
message (`python -m benchmarks.decoders`). It also reads a field that was written as another type as
if it had not been sent, so a price would be lost in silence. So this stays.
"""

import numpy as np

from pacer.units import Array, Ints
from streams.messages.compiled.cells import (
    EMPTY,
    FAILED,
    MOMENT,
    MOST_DEPTH,
    REAL,
    TEXT,
    TRUTH,
    WHOLE,
    Table,
    bits,
    copy,
    finish,
    floating,
    is_utf8,
    kernel,
    little_endian,
    put,
    step,
    u,
    unzigzag,
    varint,
)

# How a value is read.
INT64, UINT64, INT32, UINT32, SINT64, SINT32, BOOL, ENUM, FLOAT, STRING, SKIP, PACKED = range(12)
MESSAGE, CANDIDATE, TIMESTAMP, MONEY, FAIL = range(12, 17)
VARINT, EIGHT_BYTES, DELIMITED, FOUR_BYTES = 0, 1, 2, 5

KEY, OP, SLOT, OTHER, ONCE, ABSENT, DEFAULT = range(7)
"""A field's row. KEY is its number and wire type. OTHER is its message, its enum's first name, or
the wire type of what is packed. Of the fields that share a ONCE, a message may have one. ABSENT is
the tag of the DEFAULT that it has when it is not sent, or one of the two below."""
NEEDED, NO_ITEMS = -1, -2
NOWHERE = -1
FIRST, STOP, IS_OPEN, HAS_DEFAULTS = range(4)
"""A message's row: its fields, and whether it may have unknown ones."""


def scan(
    data: Array,
    starts: Ints,
    ends: Ints,
    schema: tuple[Ints, Ints, Ints],
    needs_list: bool,
    table: Table,
    used: int,
) -> int:
    """Fill the table. `schema` has the messages, the fields, and each enum's numbers and names."""
    seen, stack = np.zeros(len(schema[1]), np.int64), np.empty((MOST_DEPTH, 4), np.int64)
    return int(_scan(data, starts, ends, *schema, needs_list, table, used, seen, stack))


@step
def _raw(data: Array, at: int, end: int, wire: int) -> tuple[int, int]:
    """Read a number, or the size of what follows. A float's bytes are passed over."""
    if wire in (VARINT, DELIMITED):
        after, value = varint(data, at, end)
        fits = wire == VARINT or (0 <= value <= end - after and after - at < 5)
        return (after if fits else FAILED), value
    size = 8 if wire == EIGHT_BYTES else 4
    return (at + size if at + size <= end and wire & 3 == 1 else FAILED), 0


@kernel
def _pair(data: Array, at: int, end: int, money: bool) -> tuple[int, int]:
    """The whole units and the nanos of a Timestamp or a Money, if it is plainly written."""
    units = nanos = last = 0
    while at < end:
        key = data[u(at)] + 0
        at, value = _raw(data, at + 1, end, key & 7)
        if at < 0 or key <= last:
            return FAILED, 0
        if key == 8 + 8 * money:
            units = value
        elif key == 16 + 8 * money:
            nanos = value
        elif money and key == 10 and is_utf8(data, at, at + value):
            at += value
        else:
            return FAILED, 0
        last = key
    fits = 0 <= units < (9 * 10**6 if money else 10**11) and 0 <= nanos < 10**9
    return (units if fits else FAILED), nanos


@step
def _whole(op: int, value: int) -> int:
    if op in (INT32, ENUM):
        return (value << 32) >> 32
    if op in (UINT32, SINT32):
        value &= 0xFFFF_FFFF
    return unzigzag(value) if op in (SINT32, SINT64) else value


@kernel
def _scan(
    data: Array,
    starts: Ints,
    ends: Ints,
    messages: Ints,
    fields: Ints,
    names: Ints,
    needs_list: bool,
    table: Table,
    used: int,
    seen: Ints,
    stack: Ints,
) -> int:
    """Scan each message. `seen` has for each field the message that it was last in."""
    kept = serial = 0
    for place in range(len(starts)):
        at, end, free, row = starts[place], ends[place], table.bounds[kept] + 0, kept
        serial += 1
        message, stamp, depth, lists, field, good = 0, serial, 0, 0, 0, True
        while good:
            first, stop = messages[u(message), FIRST], messages[u(message), STOP]
            if at == end:
                for field in range(first, stop if messages[u(message), HAS_DEFAULTS] else first):
                    tag = fields[u(field), ABSENT]
                    lists += tag == NO_ITEMS
                    if tag != EMPTY and tag != NO_ITEMS and seen[u(field)] != stamp:
                        slot, value = fields[u(field), SLOT], fields[u(field), DEFAULT]
                        good = good and tag != NEEDED and put(table, slot, row, tag, value)
                if depth == 0:
                    break
                depth -= 1
                message, end = stack[u(depth), 0], stack[u(depth), 1]
                stamp, row = stack[u(depth), 2], stack[u(depth), 3]
                continue

            start = at
            at, key = varint(data, at, end)
            good = at >= 0 and at - start < 5 and key >= 8
            if good:
                at, value = _raw(data, at, end, key & 7)
            if not good or at < 0:
                good = False
                break
            size = value if key & 7 == DELIMITED else 0
            field += 1  # Fields mostly come in their order.
            if not (first <= field < stop and fields[u(field), KEY] == key):
                field, known = first, False
                while field < stop and fields[u(field), KEY] != key:
                    known |= fields[u(field), KEY] >> 3 == key >> 3
                    field += 1
                if field == stop:
                    good, at = messages[u(message), IS_OPEN] == 1 and not known, at + size
                    continue
            op, slot, once = fields[u(field), OP], fields[u(field), SLOT], fields[u(field), ONCE]
            if once != NOWHERE:
                good = seen[u(once)] != stamp
                seen[u(once)] = stamp

            tag = EMPTY
            if op == FLOAT:
                width = 8 if key & 7 == EIGHT_BYTES else 4
                tag, value = floating(data, at - width, width)
            elif op == STRING:
                good = good and is_utf8(data, at, at + size)
                if slot != NOWHERE:
                    tag, value, used = TEXT, copy(data, at, size, table.text, used), used + size
            elif op in (MESSAGE, CANDIDATE):
                if depth == MOST_DEPTH or (op == CANDIDATE and free == table.tags.shape[1]):
                    good = False
                    break
                stack[u(depth), 0], stack[u(depth), 1] = message, end
                stack[u(depth), 2], stack[u(depth), 3] = stamp, row
                if op == CANDIDATE:
                    row, free = free, free + 1
                message, end, depth, serial = (
                    fields[u(field), OTHER],
                    at + size,
                    depth + 1,
                    serial + 1,
                )
                stamp, field = serial, messages[u(message), FIRST] - 1
                continue
            elif op <= ENUM:
                if key & 7 != VARINT:
                    width = 8 if key & 7 == EIGHT_BYTES else 4
                    value = little_endian(data, at - width, width)
                tag, value = WHOLE, _whole(op, value)
                if op == BOOL:
                    tag, value = TRUTH, 1 if value else 0
                elif op == ENUM:
                    name = fields[u(field), OTHER]
                    while names[u(name), 1] != FAILED and names[u(name), 0] != value:
                        name += 1
                    tag, value = TEXT, names[u(name), 1]
                good = good and (value >= 0 or op not in (UINT64, ENUM))
            elif op in (TIMESTAMP, MONEY):
                units, nanos = _pair(data, at, at + size, op == MONEY)
                good = good and units != FAILED
                tag, value = MOMENT, units * 10**6 + nanos // 1000
                if op == MONEY:
                    tag, value = REAL, bits((units * 10**9 + nanos) / 1e9)
            elif op == PACKED:
                item = at
                while 0 <= item < at + size:
                    item = _raw(data, item, at + size, fields[u(field), OTHER])[0]
                good = good and item >= 0
            else:
                good = good and op == SKIP
            at += size
            if good and tag != EMPTY and slot != NOWHERE:
                good = put(table, slot, row, tag, value)
        kept = finish(table, good and lists == needs_list, place, kept, free)
    return kept
