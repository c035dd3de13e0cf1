"""Reads Avro values with fastavro, as Python objects.

fastavro checks each length against the bytes that are left. But it takes a negative index from
the end, follows a count of empty values without end, and crashes on deep recursion. So it is given
a schema with the same encoding, whose types call back here through a logical type of our own.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from io import BytesIO
from typing import Any

import fastavro

from producers.readers.formats.avro import scalars
from producers.readers.formats.avro.scalars import Malformed
from producers.readers.formats.avro.schema import BadSchema, Type
from producers.readers.formats.rows import MAX_NESTING

_SPARE_STEPS, _STEPS_A_BYTE = 10_000, 16
_MOST_TYPES = 100_000
_MAY_BE_EMPTY = ("null", "fixed", "record")
_budget = threading.local()

for _kind in ("null", "long", "float", "bytes", "fixed", "record"):
    fastavro.read.LOGICAL_READERS[f"{_kind}-adpace"] = lambda value, of, _: of["then"](value)


def read_plain(stream: BytesIO, schema: Any) -> Any:
    """Read one value of a schema that needs no more guards. Raises Malformed."""
    try:
        return fastavro.schemaless_reader(stream, schema, None)
    except (EOFError, OverflowError):
        raise Malformed("it ends too soon") from None
    except UnicodeDecodeError:
        raise Malformed("a string is not UTF-8") from None


def choose(choices: Sequence[Any], what: str, index: int) -> Any:
    if not 0 <= index < len(choices):
        raise Malformed(f"there is no {what} number {index}")
    return choices[index]


class ValueReader:
    """Reads the values of one schema, on any thread."""

    def __init__(self, root: Type) -> None:
        self._names: dict[tuple[Type, int], str] = {}
        self._types = 0
        fields = [{"name": "value", "type": self._translate(root, 0)}]
        self._schema = fastavro.parse_schema({"type": "record", "name": "Root", "fields": fields})
        _guard_unions(self._schema)

    def read(self, data: bytes, count: int = 1) -> Iterator[Any]:
        """Yield the `count` values that fill `data`. Raises Malformed."""
        stream, steps = BytesIO(data), _SPARE_STEPS + _STEPS_A_BYTE * len(data)
        for _ in range(count):
            _budget.steps = steps
            value = read_plain(stream, self._schema)["value"]
            steps = _budget.steps
            yield value
        if stream.tell() < len(data):  # It was most likely written with another schema.
            raise Malformed("bytes are left over")

    def _translate(self, of: Type, depth: int) -> Any:
        """Return fastavro's schema. A record is declared anew at each depth, so none recurses."""
        self._types += 1
        if self._types > _MOST_TYPES:
            raise BadSchema(f"written out, it has more than {_MOST_TYPES:,} types")
        name, inner = f"T{self._types}", partial(self._translate, depth=depth + 1)
        if depth > 2 * MAX_NESTING:
            return _then(_too_deep, "null")
        match of.kind:
            case "record" if (of, depth) in self._names:
                return self._names[of, depth]
            case "record":
                self._names[of, depth] = name
                fields = [{"name": field.name, "type": inner(field.type)} for field in of.fields]
                if any(field.type.kind not in _MAY_BE_EMPTY for field in of.fields):
                    return {"type": "record", "name": name, "fields": fields}
                return _then(_counted, "record", name=name, fields=fields)
            case "union":  # Its index takes a byte, so a null in it need not be counted.
                return ["null" if part.kind == "null" else inner(part) for part in of.parts]
            case "array":
                return {"type": "array", "items": inner(of.parts[0])}
            case "map":
                return {"type": "map", "values": inner(of.parts[0])}
            case "null":
                return _then(_counted, "null")
            case "enum":
                return _then(partial(choose, of.symbols, "enum symbol"), "long")
            case "boolean":
                return _then(_boolean, "fixed", name=name, size=1)
            case "float":
                return _then(scalars.single, "float")
            case "bytes" | "fixed":
                return _then(partial(_binary, of), of.kind, name=name, size=of.size)
        return _then(partial(_whole, of), "long") if of.logical or of.unknown else of.kind


class _Branches(list[Any]):
    def __len__(self) -> int:
        """Cython adds this to a negative index before `__getitem__` sees it."""
        return 0

    def __getitem__(self, index: Any) -> Any:
        if not 0 <= index < list.__len__(self):
            raise Malformed(f"there is no union branch number {index}")
        return list.__getitem__(self, index)


def _guard_unions(schema: Any) -> Any:
    if isinstance(schema, list):
        return _Branches(map(_guard_unions, schema))
    if isinstance(schema, dict):
        for field in schema.get("fields", ()):
            _guard_unions(field)
        for key in schema.keys() & {"type", "items", "values"}:
            schema[key] = _guard_unions(schema[key])
    return schema


def _then(convert: Callable[[Any], Any], kind: str, **properties: Any) -> dict[str, Any]:
    return {"type": kind, "logicalType": "adpace", "then": convert, **properties}


def _counted(value: Any) -> Any:
    """Count a value that may take no bytes, since the bytes then do not bound the work."""
    _budget.steps -= 1
    if _budget.steps < 0:
        raise Malformed("it has more values than it has bytes")
    return value


def _too_deep(_: None) -> None:
    raise Malformed("it is nested too deeply")


def _boolean(byte: bytes) -> bool:
    if byte[0] > 1:
        raise Malformed("a boolean is neither 0 nor 1")
    return byte[0] == 1


def _whole(of: Type, value: int) -> Any:
    if of.unknown:
        cause = f"adpace does not know the logical type {of.unknown!r} on a whole number"
        return scalars.undecoded(cause, str(value))
    if of.logical == "date":
        return scalars.moment(value * 86_400 * 10**6, "")
    return scalars.moment(value * 10**6 // 10**of.digits, "Z" * (of.logical == "timestamp"))


def _binary(of: Type, raw: bytes) -> Any:
    _counted(raw)
    if of.logical == "big-decimal":
        return _big_decimal(raw)
    if of.logical:
        return scalars.decimal(raw, of.digits)
    return scalars.binary(raw, of.kind == "fixed", of.unknown)


def _big_decimal(raw: bytes) -> Any:
    """Read a decimal that carries its own scale: the unscaled bytes, and then an int."""
    with suppress(Malformed):
        stream = BytesIO(raw)
        unscaled, scale = read_plain(stream, "bytes"), read_plain(stream, "int")
        if stream.tell() == len(raw):
            return scalars.decimal(unscaled, scale)
    return scalars.undecoded("its bytes are not those of a big-decimal")
