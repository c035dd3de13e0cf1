"""Protobuf messages, read into what JSON would hold."""

from typing import Any

import orjson
from google.protobuf.descriptor import Descriptor
from google.protobuf.descriptor import FieldDescriptor as Field
from google.protobuf.message import DecodeError, Message
from google.protobuf.message_factory import GetMessageClass
from google.protobuf.unknown_fields import UnknownFieldSet

from producers.readers.formats.avro import scalars
from producers.readers.formats.avro.scalars import Malformed

TIMESTAMP = "google.protobuf.Timestamp"
MONEY = "google.type.Money"
DECIMAL = "confluent.type.Decimal"


def is_wrapper(message: Descriptor) -> bool:
    """Whether it stands for its one field, `value`."""
    return (
        message.file.name == "google/protobuf/wrappers.proto"
        or message.full_name == "google.type.Decimal"
    )


def is_repeated(field: Field) -> bool:
    return (
        field.is_repeated if hasattr(field, "is_repeated") else field.label == Field.LABEL_REPEATED
    )


def has_default(field: Field) -> bool:
    """Whether it has a value though it was not sent. Protobuf sends no zero of a plain field."""
    return not field.has_presence or field.has_default_value


class Protobuf:
    def __init__(self, descriptor: Descriptor) -> None:
        self.descriptor, self.name = descriptor, descriptor.name
        self.title = f"Protobuf {descriptor.full_name}"
        self._class = GetMessageClass(descriptor)

    def to_json(self, data: bytes) -> bytes:
        try:
            return orjson.dumps(_fields(self._class.FromString(data)))
        except (DecodeError, UnicodeDecodeError):
            raise Malformed("the bytes do not parse") from None
        except (orjson.JSONEncodeError, RecursionError):
            raise Malformed("it is nested too deeply") from None


def _fields(message: Message) -> dict[str, Any]:
    described, cells = message.DESCRIPTOR, dict[str, Any]()
    # The library sets such a field aside, and it would then read as 0.
    for unknown in UnknownFieldSet(message):
        field = described.fields_by_number.get(unknown.field_number)
        if field is not None and not (field.enum_type and unknown.wire_type == 0):
            raise Malformed(f"{field.name} was written as another type")
    for field in described.fields:
        value = getattr(message, field.name)
        if field.message_type and field.message_type.GetOptions().map_entry:
            inner = field.message_type.fields_by_name["value"]
            cells[field.name] = {str(key): _value(inner, value[key]) for key in value}
        elif is_repeated(field):
            cells[field.name] = [_value(field, each) for each in value]
        elif has_default(field) or message.HasField(field.name):
            cells[field.name] = _value(field, value)
    return cells


def _value(field: Field, value: Any) -> Any:
    if field.message_type:
        return _message(value)
    if field.enum_type:
        known = field.enum_type.values_by_number.get(value)
        return value if known is None else known.name
    if isinstance(value, float):
        return scalars.single(value) if field.type == Field.TYPE_FLOAT else scalars.double(value)
    return scalars.binary(value) if isinstance(value, bytes) else value


def _message(message: Any) -> Any:
    cells, name = _fields(message), message.DESCRIPTOR.full_name
    if is_wrapper(message.DESCRIPTOR):
        return cells["value"]
    if name == TIMESTAMP:
        if not 0 <= message.nanos < 10**9:
            return scalars.undecoded(f"it is a Timestamp with {message.nanos} nanos")
        return scalars.moment(message.seconds * 10**6 + message.nanos // 1000)
    if name == MONEY:
        if abs(message.nanos) >= 10**9 or message.units * message.nanos < 0:
            return scalars.undecoded(f"it is {message.units} units and {message.nanos} nanos")
        return scalars.number(message.units * 10**9 + message.nanos, 9)
    if name == DECIMAL:
        return scalars.decimal(message.value or b"\0", message.scale)
    return cells
