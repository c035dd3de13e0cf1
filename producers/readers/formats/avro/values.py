"""Avro's binary encoding, read into what JSON would hold.

A topic may hold any bytes, so every index, length and depth is checked: the libraries take a
negative index from the end, and follow a count or a recursion for as long as it goes.
"""

import struct
from collections.abc import Callable, Iterator
from typing import Any

from producers.readers.formats.avro import scalars
from producers.readers.formats.avro.scalars import Malformed
from producers.readers.formats.avro.schema import Type
from producers.readers.formats.rows import MAX_NESTING

_DAY = 86_400 * 10**6
_SPARE_STEPS = 10_000


class Values:
    """Reads one value after another from `data`. Bad bytes raise Malformed."""

    def __init__(self, data: bytes, at: int = 0) -> None:
        self.data, self.at = data, at
        # Nulls and empty records take no bytes, so the bytes alone do not bound the work.
        self._steps = _SPARE_STEPS + 16 * len(data)

    def read(self, of: Type, depth: int = 0) -> Any:
        self._steps -= 1
        if depth > 2 * MAX_NESTING or self._steps < 0:
            raise Malformed("it is nested too deeply, or has more values than it has bytes")
        return _READERS[of.kind](self, of, depth + 1)

    def long(self) -> int:
        data, zigzag = self.data, 0
        for shift in range(0, 70, 7):
            if self.at >= len(data):
                raise Malformed("it ends too soon")
            byte = data[self.at]
            self.at += 1
            zigzag |= (byte & 127) << shift
            if byte < 128 and zigzag < 2**64:
                return (zigzag >> 1) ^ -(zigzag & 1)
        raise Malformed("a number is too long")

    def take(self, size: int) -> bytes:
        if not 0 <= size <= len(self.data) - self.at:
            raise Malformed("a length is negative" if size < 0 else "it ends too soon")
        self.at += size
        return self.data[self.at - size : self.at]

    def string(self, *_: object) -> str:
        try:
            return self.take(self.long()).decode()
        except UnicodeDecodeError:
            raise Malformed("a string is not UTF-8") from None

    def items(self) -> Iterator[int]:
        """One step for each item of an array or a map."""
        while count := self.long():
            if count < 0:
                self.long()  # The block's size in bytes.
            yield from range(abs(count))

    def _index(self, count: int, what: str) -> int:
        if not 0 <= (index := self.long()) < count:
            raise Malformed(f"there is no {what} number {index}")
        return index

    def _whole(self, of: Type, _: int) -> Any:
        value = self.long()
        if not of.logical:
            return value
        if of.logical == "date":
            return scalars.moment(value * _DAY, "")
        return scalars.moment(value * 10**6 // 10**of.digits, "Z" * (of.logical == "timestamp"))

    def _binary(self, of: Type, _: int) -> Any:
        raw = self.take(of.size if of.kind == "fixed" else self.long())
        if of.logical:
            return scalars.decimal(raw, of.digits)
        return scalars.binary(raw, of.kind == "fixed")

    def _boolean(self, *_: object) -> bool:
        if (byte := self.take(1)[0]) > 1:
            raise Malformed("a boolean is neither 0 nor 1")
        return byte == 1

    def _record(self, of: Type, depth: int) -> dict[str, Any]:
        return {field.name: self.read(field.type, depth) for field in of.fields}

    def _union(self, of: Type, depth: int) -> Any:
        return self.read(of.parts[self._index(len(of.parts), "union branch")], depth)


_READERS: dict[str, Callable[[Values, Type, int], Any]] = {
    "null": lambda *_: None,
    "boolean": Values._boolean,
    "int": Values._whole,
    "long": Values._whole,
    "float": lambda values, *_: scalars.single(*struct.unpack("<f", values.take(4))),
    "double": lambda values, *_: scalars.double(*struct.unpack("<d", values.take(8))),
    "bytes": Values._binary,
    "fixed": Values._binary,
    "string": Values.string,
    "enum": lambda values, of, _: of.symbols[values._index(len(of.symbols), "enum symbol")],
    "record": Values._record,
    "union": Values._union,
    "array": lambda values, of, depth: [values.read(of.parts[0], depth) for _ in values.items()],
    "map": lambda values, of, depth: {
        values.string(): values.read(of.parts[0], depth) for _ in values.items()
    },
}
