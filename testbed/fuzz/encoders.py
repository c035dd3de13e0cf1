"""A shape as a schema and as messages, with every freedom that its format leaves to a writer."""

import json
import re
import struct
from base64 import b64encode
from itertools import count
from random import Random
from typing import Any

import numpy as np
from google.protobuf.descriptor_pb2 import FieldDescriptorProto as Field
from google.protobuf.descriptor_pb2 import FileDescriptorProto

from streams.messages.registry import Registered
from testbed.fuzz.shapes import WORDS, Shape, scalar

_SYMBOLS = [word.strip() for word in WORDS]
_WHOLES = [f"{n}{bits}" for bits in (64, 32) for n in ("int", "uint", "sint", "sfixed", "fixed")]
_WRAPPERS = {"double": "Double", "float": "Float", "string": "String", "boolean": "Bool"}
_ODD_JSON = (
    *("null", "[]", "{}", "true", "1E2", "1e-400", "1e400", "-0", "0.10", "1.0", "0e0", "[null]"),
    *('"\\ud800"', '"\\ud83d\\ude00"', '"\\u0000"', '"\\/"', "NaN", "18446744073709551615", "1e+2"),
    *("0." + "3" * 30, "9" * 19, "9007199254740993.0", "[" * 70 + "]" * 70, "1e", "-", "1."),
)


def _varint(value: int) -> bytes:
    value %= 2**64
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _varint(value >> 7)


def _zigzag(value: int) -> bytes:
    return _varint(value << 1 ^ value >> 63)


def _single(value: float) -> bytes:
    with np.errstate(over="ignore"):
        return np.float32(value).tobytes()


class Encoder:
    frame = b"\0\0\0\0\1"

    def __init__(self, random: Random, root: Shape, odd: float) -> None:
        self.random, self.root, self.odd = random, root, odd

    def schema(self, number: int) -> Registered:
        raise NotImplementedError

    def value(self, shape: Shape) -> bytes:
        raise NotImplementedError

    def _strange(self) -> bool:
        return self.random.random() < self.odd

    def _items(self) -> range:
        return range(self.random.randrange(4))

    def _muddled(self, members: list[Any]) -> list[Any]:
        """Now and then in another order, with one left out or one twice."""
        if members and self._strange():
            members = [*members, self.random.choice(members)]
            self.random.shuffle(members)
            del members[: self.random.randrange(3)]
        return members


class Json(Encoder):
    frame = b""

    def schema(self, number: int) -> Registered:
        return Registered("JSON", "{}", ())

    def value(self, shape: Shape) -> bytes:
        random, kind = self.random, shape.kind
        if self._strange():
            return random.choice(_ODD_JSON).encode()
        comma, colon = random.choice(((b",", b":"), (b", ", b": "), (b" ,\r\n\t", b" :\n")))
        if kind in ("record", "map"):
            fields = shape.fields or [
                (f"k{n}", part) for part in shape.parts for n in self._items()
            ]
            members = [self._key(key) + colon + self.value(of) for key, of in self._muddled(fields)]
            return b"{" + comma.join(members) + b"}"
        if kind == "array":
            return b"[" + comma.join(self.value(shape.parts[0]) for _ in self._items()) + b"]"
        if shape.parts:
            gap = kind == "maybe" and random.random() < 0.1
            return b"null" if gap else self.value(random.choice(shape.parts))
        value = scalar(random, shape, self.odd)
        if kind == "enum":
            value = (*WORDS, "?")[value]
        elif kind in ("bytes", "decimal"):
            value = value.hex() if kind == "bytes" else value / 1000
        return json.dumps(value, ensure_ascii=random.random() < 0.5).encode()

    def _key(self, key: str) -> bytes:
        return (f'"\\u{ord(key[0]):04x}{key[1:]}"' if self._strange() else f'"{key}"').encode()


class Avro(Encoder):
    def schema(self, number: int) -> Registered:
        self._numbers = count()
        return Registered("AVRO", json.dumps(self._type(self.root)), ())

    def _type(self, shape: Shape) -> Any:
        kind, name, variant = shape.kind, f"T{next(self._numbers)}", shape.variant
        parts = [self._type(part) for part in shape.parts]
        if kind == "record":
            fields = [{"name": key, "type": self._type(of)} for key, of in shape.fields]
            return {"type": kind, "name": name, "fields": fields}
        if kind in ("array", "map"):
            return {"type": kind, "items" if kind == "array" else "values": parts[0]}
        if parts:
            return parts if kind == "either" else ["null", *parts][:: 1 - 2 * (variant % 2)]
        if kind == "time":
            unit = ("millis", "micros", "nanos")[variant % 3]
            return {"type": "long", "logicalType": "local-" * (variant > 45) + f"timestamp-{unit}"}
        if kind == "decimal":
            base = {"type": "fixed", "name": name, "size": 9} if variant % 2 else {"type": "bytes"}
            return base | {"logicalType": kind, "scale": 3}
        return {"type": kind, "name": name, "symbols": _SYMBOLS} if kind == "enum" else kind

    def value(self, shape: Shape) -> bytes:
        random, kind, variant = self.random, shape.kind, shape.variant
        if kind == "record":
            return b"".join(self.value(of) for _, of in shape.fields)
        if kind in ("array", "map"):
            key, blocks = b"\2k" * (kind == "map"), b""
            while items := [key + self.value(shape.parts[0]) for _ in self._items()]:
                sized = _zigzag(-len(items)) + _zigzag(sum(map(len, items)))
                blocks += random.choice((_zigzag(len(items)), sized)) + b"".join(items)
                if random.random() < 0.8:
                    break
            return blocks + b"\0"
        if kind == "maybe":
            gap = random.random() < 0.1
            return _zigzag(variant % 2 == gap) + (b"" if gap else self.value(shape.parts[0]))
        if kind == "either":
            return _zigzag(branch := random.randrange(2)) + self.value(shape.parts[branch])
        value = scalar(random, shape, self.odd)
        if kind == "time":
            return _zigzag((value // 1000, value, value * 1000 + 7)[variant % 3])
        if kind == "decimal":
            size = 9 if variant % 2 else value.bit_length() // 8 + 1
            return _zigzag(size) * (1 - variant % 2) + value.to_bytes(size, signed=True)
        if kind in ("string", "bytes"):
            raw = value.encode() if kind == "string" else value
            return _zigzag(len(raw)) + raw
        if kind in ("double", "float"):
            return struct.pack("<d", value) if kind == "double" else _single(value)
        return bytes([value]) if kind == "boolean" else _zigzag(value)


class Protobuf(Encoder):
    frame = Encoder.frame + b"\0"

    def schema(self, number: int) -> Registered:
        self._file = file = FileDescriptorProto(syntax="proto3" if self._is_three else "proto2")
        imports = ("protobuf/timestamp", "protobuf/wrappers", "type/money")
        file.dependency.extend(f"google/{name}.proto" for name in imports)
        words = file.enum_type.add(name="Word")
        for at, symbol in enumerate(_SYMBOLS):
            words.value.add(name=symbol if symbol != "CLICK" else "click_", number=at)
        self._message(self.root)
        return Registered("PROTOBUF", b64encode(file.SerializeToString()).decode(), ())

    @property
    def _is_three(self) -> bool:
        return len(self.root.fields) % 4 > 0

    @staticmethod
    def _inner(shape: Shape) -> Shape:
        """A list's item, or an optional value. What Protobuf cannot nest goes in a message."""
        inner = shape.parts[0] if shape.parts else shape
        if shape.kind == "maybe" and inner.kind == "array":
            inner = inner.parts[0]
        return Shape("record", fields=[("part", inner)]) if inner.parts else inner

    @staticmethod
    def _repeats(shape: Shape) -> bool:
        return "array" in (shape.kind, *(p.kind for p in shape.parts)) or shape.kind == "map"

    def _message(self, record: Shape) -> str:
        message = self._file.message_type.add(name=f"M{len(self._file.message_type)}")
        for at, (key, shape) in enumerate(record.fields):
            name = re.sub(r"\W", "_", key) + "_" * at * (key.lower() != key or "%" in key)
            field = message.field.add(name=name, json_name=f"j{at}", number=at * at * 3 + 1)
            field.label = Field.LABEL_REPEATED if self._repeats(shape) else Field.LABEL_OPTIONAL
            inner = self._inner(shape)
            named = {"enum": "Word", "time": "google.protobuf.Timestamp"}.get(inner.kind)
            if inner.kind in ("record", "decimal"):
                named = self._message(inner) if inner.kind == "record" else "google.type.Money"
            elif self._is_wrapped(shape):
                named = f"google.protobuf.{_WRAPPERS[inner.kind]}Value"
            if named:
                field.type = Field.TYPE_ENUM if inner.kind == "enum" else Field.TYPE_MESSAGE
                field.type_name = f".{named}"
            else:
                field.type = getattr(Field, f"TYPE_{self._scalar_type(inner).upper()}")
            if shape.kind in ("maybe", "either") and not self._repeats(shape):
                if shape.kind == "maybe" or not message.field[at - 1].HasField("oneof_index"):
                    message.oneof_decl.add(name=f"choice{at}")
                field.oneof_index = len(message.oneof_decl) - 1
        return message.name

    def _is_wrapped(self, shape: Shape) -> bool:
        return shape.kind == "maybe" and shape.variant and shape.parts[0].kind in _WRAPPERS

    def _scalar_type(self, shape: Shape) -> str:
        if shape.kind == "long":
            return _WHOLES[shape.variant % (5 if shape.column == "ts" else 10)]
        return shape.kind.replace("boolean", "bool")

    def value(self, shape: Shape) -> bytes:
        members = []
        for at, (_, of) in self._muddled(list(enumerate(shape.fields))):
            number, once = at * at * 3 + 1, of.kind != "maybe" or self.random.random() > 0.1
            times = self._items() if self._repeats(of) else range(once)
            items = [self._encoded(self._inner(of)) for _ in times]
            if self._is_wrapped(of):
                items = [self._delimited(self._field(1, *item)) for item in items]
            if self._repeats(of) and items and items[0][0] != 2 and self.random.random() < 0.5:
                items = [self._delimited(b"".join(raw for _, raw in items))]
            elif not self._repeats(of) and items and not any(items[0][1]) and self._is_three:
                items *= self.random.random() < 0.2
            members += [self._field(number, *item) for item in items]
        if self._strange():
            unknown = self._encoded(Shape(self.random.choice(("long", "string", "float"))))
            members.append(self._field(self.random.choice((1, 2, 4, 2**28)), *unknown))
        return b"".join(members)

    @staticmethod
    def _field(number: int, wire: int, raw: bytes) -> bytes:
        return _varint(number << 3 | wire) + raw

    @staticmethod
    def _delimited(raw: bytes) -> tuple[int, bytes]:
        return 2, _varint(len(raw)) + raw

    def _encoded(self, shape: Shape) -> tuple[int, bytes]:
        """With its wire type."""
        if shape.kind == "record":
            return self._delimited(self.value(shape))
        kind, value = self._scalar_type(shape), scalar(self.random, shape, self.odd)
        if kind == "time":
            nanos = value % 10**6 * 1000 + 7
            return self._delimited(b"\x08" + _varint(value // 10**6) + b"\x10" + _varint(nanos))
        if kind == "decimal":
            units, nanos = _varint(value // 1000), _varint(value % 1000 * 10**6)
            return self._delimited(b"\n\3USD\x10" + units + b"\x18" + nanos)
        if kind in ("string", "bytes"):
            return self._delimited(value.encode() if kind == "string" else value)
        if kind in ("double", "float"):
            return (1, struct.pack("<d", value)) if kind == "double" else (5, _single(value))
        if "fixed" in kind:
            size = int(kind[-2:]) // 8
            return 1 if size == 8 else 5, (value % 256**size).to_bytes(size, "little")
        return 0, _zigzag(value) if kind.startswith("sint") else _varint(value)
