"""A Protobuf message type as the tables that the scanner follows."""

from collections import deque

import numpy as np
from google.protobuf.descriptor import Descriptor
from google.protobuf.descriptor import FieldDescriptor as Field

from pacer.units import Array, Ints
from producers.readers.formats.columnar import Path
from streams.messages.compiled import cells, roles
from streams.messages.compiled import protobuf as scanner
from streams.messages.compiled.cells import FAILED, Table
from streams.messages.compiled.protobuf import DELIMITED, EIGHT_BYTES, FOUR_BYTES, NOWHERE, VARINT
from streams.messages.compiled.roles import Role, Roles
from streams.messages.formats.protobuf import (
    DECIMAL,
    MONEY,
    TIMESTAMP,
    has_default,
    is_repeated,
    is_wrapper,
)

_SCALARS = {
    Field.TYPE_INT64: (VARINT, scanner.INT64),
    Field.TYPE_UINT64: (VARINT, scanner.UINT64),
    Field.TYPE_INT32: (VARINT, scanner.INT32),
    Field.TYPE_UINT32: (VARINT, scanner.UINT32),
    Field.TYPE_SINT64: (VARINT, scanner.SINT64),
    Field.TYPE_SINT32: (VARINT, scanner.SINT32),
    Field.TYPE_BOOL: (VARINT, scanner.BOOL),
    Field.TYPE_ENUM: (VARINT, scanner.ENUM),
    Field.TYPE_FIXED64: (EIGHT_BYTES, scanner.UINT64),
    Field.TYPE_SFIXED64: (EIGHT_BYTES, scanner.INT64),
    Field.TYPE_DOUBLE: (EIGHT_BYTES, scanner.FLOAT),
    Field.TYPE_FIXED32: (FOUR_BYTES, scanner.UINT32),
    Field.TYPE_SFIXED32: (FOUR_BYTES, scanner.INT32),
    Field.TYPE_FLOAT: (FOUR_BYTES, scanner.FLOAT),
    Field.TYPE_STRING: (DELIMITED, scanner.STRING),
}
_SPECIAL = {TIMESTAMP: scanner.TIMESTAMP, MONEY: scanner.MONEY, DECIMAL: scanner.FAIL}
_Use = tuple[Descriptor, Role, Path, bool]
"""A message type, what it is for, where it stands, and whether that is within a candidate."""


class ProtobufScanner:
    def __init__(self, root: Descriptor, given: Roles) -> None:
        self._roles, self._constants = given, bytearray()
        self._numbers: dict[_Use, int] = {}
        self._waiting: deque[_Use] = deque()
        self._fields: list[list[int]] = []
        self._names: list[tuple[int, int]] = []
        messages = []
        self._number((root, (roles.OBJECT, 0), (), False))
        while self._waiting:
            use, first = self._waiting.popleft(), len(self._fields)
            self._add_fields(*use)
            is_open = not (use[0].extension_ranges or use[0].GetOptions().map_entry)
            defaults = any(row[scanner.ABSENT] for row in self._fields[first:])
            messages.append([first, len(self._fields), is_open, defaults])
        self._schema = (
            np.array(messages, np.int64),
            np.array(self._fields, np.int64).reshape(-1, 7),
            np.array(self._names, np.int64).reshape(-1, 2),
        )
        self.constants = bytes(self._constants)

    def scan(self, data: Array, starts: Ints, ends: Ints, table: Table) -> int:
        needs_list, used = self._roles.needs_list, len(self.constants)
        return scanner.scan(data, starts, ends, self._schema, needs_list, table, used)

    def _number(self, use: _Use) -> int:
        """Number a message type: once for each use, and once for all places where it has none."""
        if use[1][0] == roles.IGNORED:
            use = (use[0], use[1], (), False)
        if use not in self._numbers:
            self._numbers[use] = len(self._numbers)
            self._waiting.append(use)
        return self._numbers[use]

    def _add_fields(self, message: Descriptor, use: Role, path: Path, listed: bool) -> None:
        once: dict[object, int] = {}
        for field in sorted(message.fields, key=lambda field: field.number):
            below = (*path, field.name)
            # The one field of a wrapper has the wrapper's role.
            own = use if use[0] in (roles.IGNORED, roles.COLUMN) else self._roles.of(below, listed)
            wire, op, other = self._reading(field, own, below, listed)
            slot = own[1] if own[0] == roles.COLUMN else NOWHERE
            if not is_repeated(field):
                group = once.setdefault(field.containing_oneof or field, len(self._fields))
                absent = self._absent(field, own, op)
                self._fields.append([field.number << 3 | wire, op, slot, other, group, *absent])
                continue
            unsent = {roles.IGNORED: cells.EMPTY, roles.LIST: scanner.NO_ITEMS}
            rest = [NOWHERE, unsent.get(own[0], scanner.NEEDED), 0]
            self._fields.append([field.number << 3 | wire, op, NOWHERE, other, *rest])
            if wire != DELIMITED and op == scanner.SKIP:
                packed = [field.number << 3 | DELIMITED, scanner.PACKED, NOWHERE, wire]
                self._fields.append([*packed, *rest])

    def _reading(self, field: Field, use: Role, path: Path, listed: bool) -> tuple[int, int, int]:
        """Return a field's wire type, how it is read, and its OTHER."""
        what, inner = use[0], field.message_type
        wire, op = _SCALARS.get(field.type, (DELIMITED, scanner.FAIL))
        in_map = field.containing_type.GetOptions().map_entry
        if field.type == Field.TYPE_GROUP or (in_map and field.enum_type):
            return wire, scanner.FAIL, 0
        if what == roles.IGNORED:
            if inner:
                return wire, scanner.MESSAGE, self._number((inner, use, path, listed))
            return wire, op if op == scanner.STRING else scanner.SKIP, 0
        whole = inner and (inner.full_name in _SPECIAL or is_wrapper(inner))
        has_keys = inner and not whole and not inner.GetOptions().map_entry
        if is_repeated(field):
            if what == roles.LIST and has_keys:
                return wire, scanner.CANDIDATE, self._number((inner, (roles.OBJECT, 0), (), True))
        elif (what == roles.OBJECT and has_keys) or (
            what == roles.COLUMN and inner and is_wrapper(inner)
        ):
            return wire, scanner.MESSAGE, self._number((inner, use, path, listed))
        elif what == roles.COLUMN:
            op = _SPECIAL.get(inner.full_name, scanner.FAIL) if inner else op
            return wire, op, self._enum(field) if field.enum_type else 0
        return wire, scanner.FAIL, 0

    def _enum(self, field: Field) -> int:
        first, known = len(self._names), field.enum_type.values_by_number
        for number in known:
            self._names.append((number, cells.constant(self._constants, known[number].name)))
        self._names.append((0, FAILED))
        return first

    def _absent(self, field: Field, use: Role, op: int) -> tuple[int, int]:
        if use[0] == roles.IGNORED or not has_default(field):
            return cells.EMPTY, 0
        value = field.default_value
        if op == scanner.ENUM and value in field.enum_type.values_by_number:
            value = field.enum_type.values_by_number[value].name
        elif op in (scanner.FAIL, scanner.ENUM):
            return scanner.NEEDED, 0
        if isinstance(value, str):
            cell = cells.constant(self._constants, value)
            return scanner.NEEDED if cell == FAILED else cells.TEXT, cell
        if isinstance(value, float):  # The bits of 0.0 are those of 0.
            return cells.REAL if str(value) == "0.0" else scanner.NEEDED, 0
        if value >= 2**63:
            return scanner.NEEDED, 0
        return cells.TRUTH if isinstance(value, bool) else cells.WHOLE, int(value)
