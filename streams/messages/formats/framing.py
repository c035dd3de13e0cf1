"""Sorts messages by their format, which each one's own bytes tell.

Confluent's framing is a zero byte and a schema's number in four. Protobuf then has the path to
its message type. No JSON and no plain Protobuf starts with a zero byte, nor with the 3
of AWS Glue's framing.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from io import BytesIO
from threading import Lock
from typing import Any, Protocol

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc

from pacer.errors import InputError
from pacer.units import Array, Ints
from producers.readers.columns import Layout
from producers.readers.formats.avro.scalars import Malformed
from producers.readers.formats.avro.schema import BadSchema, Type
from producers.readers.formats.avro.values import choose, read_plain
from producers.readers.settings import ReadSettings
from streams.messages.formats import avro
from streams.messages.registry import VARIABLE, Registered, UnknownSchema

_FRAME_BYTES = 5
_MOST_PATH = 64
_GLUE_BYTES, _GLUE_VERSION, _GLUE_CODECS = 18, 3, (0, 5)
_GLUE = (
    "it is in AWS Glue Schema Registry's framing, which adpace does not read. Write it in "
    "Confluent's framing, or as plain JSON or Protobuf"
)


class Format(Protocol):
    name: str
    """The name of the record or message type, if it has one."""
    title: str

    def to_json(self, data: bytes) -> bytes:
        """Decode one message, and write it as JSON. Raises Malformed."""


class Schemas(Protocol):
    def schema(self, number: int) -> Registered:
        """Fetch a schema by its id. Raises UnknownSchema or RegistryError."""


class Json:
    name, title = "", "JSON"

    def to_json(self, data: bytes) -> bytes:
        return data


JSON = Json()


@dataclass(frozen=True)
class Group:
    """Messages of one format, or of none."""

    format: Format | str
    """A text says why they cannot be read."""
    places: Ints
    skip: int = 0
    """The bytes of framing before each."""
    schema: int | None = None


def spans(values: pa.BinaryArray) -> tuple[Array, Ints, Ints]:
    """Return all the bytes, and where each message starts and ends in them. A null is empty."""
    _, offsets, data = values.buffers()
    bounds = np.frombuffer(offsets, np.int32, len(values) + 1, values.offset * 4).astype(np.int64)
    starts, ends = bounds[:-1], bounds[1:]
    if values.null_count:
        ends = np.where(values.is_null().to_numpy(zero_copy_only=False), starts, ends)
    flat = np.frombuffer(data or b"\0", np.uint8)
    flat.flags.writeable = False  # Numba would compile once more for bytes that can be written.
    return flat, starts, ends


class Formats:
    """The formats on one topic. A schema is fetched once, since the registry never changes one."""

    def __init__(self, options: ReadSettings, layout: Layout, registry: Schemas | None) -> None:
        self._registry, self._layout = registry, layout
        self._schemas: dict[int, Any] = {}
        self._formats: dict[Any, Format | str] = {}
        self._lock = Lock()
        self._plain: Format | None = None
        if options.proto_file:
            from streams.messages.formats import descriptors, protobuf

            found = descriptors.from_file(options.proto_file, options.proto_message)
            self._plain = protobuf.Protobuf(found)
        elif options.proto_message:
            raise InputError("input.proto_message needs input.proto_file")

    def sort(self, values: pa.BinaryArray) -> Iterator[Group]:
        """Put each message in the group of its format. Raises RegistryError."""
        data, starts, ends = spans(values)
        first = data[np.minimum(starts, len(data) - 1)]
        framed = (first == 0) & (ends - starts >= _FRAME_BYTES)
        glued = (first == _GLUE_VERSION) & (ends - starts >= _GLUE_BYTES)
        glued[glued] = np.isin(data[starts[glued] + 1], _GLUE_CODECS)
        if glued.any():
            yield Group(_GLUE, np.flatnonzero(glued))
        is_json = ~(framed | glued)
        if self._plain is not None:
            plain = is_json & (ends > starts) & (first != ord("{"))
            plain[_spaced_json(values, plain & np.isin(first, list(b" \t\r\n\xef")))] = False
            is_json &= ~plain
            if plain.any():
                yield Group(self._plain, np.flatnonzero(plain))
        if is_json.any():
            yield Group(JSON, np.flatnonzero(is_json))
        places = np.flatnonzero(framed)
        numbers = data[starts[places, None] + np.arange(1, _FRAME_BYTES)].view(">i4").ravel()
        for number in np.unique(numbers).tolist():
            yield from self._framed(values, places[numbers == number], number)

    def _framed(self, values: pa.BinaryArray, places: Ints, number: int) -> Iterator[Group]:
        schema = self._schema(number)
        if isinstance(schema, str | Json):
            yield Group(schema, places, _FRAME_BYTES, number)
        elif isinstance(schema, Type) and schema.kind != "union":
            yield Group(self._format(schema, number), places, _FRAME_BYTES, number)
        else:  # The next bytes choose one of the schema's types.
            most = _FRAME_BYTES + 2 * _MOST_PATH
            heads = pc.binary_slice(values, _FRAME_BYTES, most).take(places)
            while len(places):
                head = BytesIO(heads[0].as_py())
                alike = np.arange(len(places)) == 0
                try:
                    chosen = self._format(_chosen(schema, head), number)
                    starts = pc.starts_with(heads, head.getvalue()[: head.tell()])
                    alike = starts.to_numpy(zero_copy_only=False)
                except Malformed:
                    chosen = f"it names no type of message in schema {number}"
                yield Group(chosen, places[alike], _FRAME_BYTES + head.tell(), number)
                places, heads = places[~alike], heads.filter(~alike)

    def _format(self, chosen: Any, number: int) -> Format | str:
        with self._lock:
            if chosen not in self._formats and isinstance(chosen, Type):
                try:
                    self._formats[chosen] = avro.Avro(chosen)
                except BadSchema as error:
                    self._formats[chosen] = f"cannot read schema {number}: {error}"
            elif chosen not in self._formats:
                from streams.messages.formats.protobuf import Protobuf

                self._formats[chosen] = Protobuf(chosen)
            return self._formats[chosen]

    def _schema(self, number: int) -> Any:
        """JSON, an Avro type, a Protobuf file, or the reason why there is none."""
        if self._registry is None:
            return (
                f"it starts as a message with schema {number} does. To read those, give "
                f"--schema-registry URL or set {VARIABLE}"
            )
        if number < 0:
            return f"the schema registry does not know schema {number}"
        with self._lock:
            if number not in self._schemas:
                try:
                    self._schemas[number] = self._fetch(self._registry, number)
                except UnknownSchema as error:
                    return str(error)  # It is not remembered, since it may yet be registered.
                except BadSchema as error:
                    self._schemas[number] = f"cannot read schema {number}: {error}"
            return self._schemas[number]

    def _fetch(self, registry: Schemas, number: int) -> Any:
        found = registry.schema(number)
        if found.type == "JSON":
            return JSON
        if found.type == "AVRO":
            return avro.from_registry(found.text, found.references, self._layout)
        if found.type != "PROTOBUF":
            raise BadSchema(f"its type is {found.type[:40]}, and not Avro, Protobuf or JSON Schema")
        from streams.messages.formats import descriptors

        return descriptors.from_registry(found.text, found.references)


def _chosen(schema: Any, head: BytesIO) -> Any:
    """Read which branch of an Avro union, or which message of a Protobuf file, follows."""
    if isinstance(schema, Type):
        return choose(schema.parts, "branch", read_plain(head, "long"))
    types, steps = list(schema.message_types_by_name.values()), read_plain(head, "long")
    if not types or not 0 <= steps <= _MOST_PATH:
        raise Malformed
    chosen = types[0]
    for _ in range(steps):
        chosen = choose(types, "message", read_plain(head, "long"))
        types = chosen.nested_types
    return chosen


def _spaced_json(values: pa.BinaryArray, where: Array) -> list[int]:
    """Find the messages that are JSON after white space. Protobuf may start with a line feed."""
    if not where.any():
        return []
    likely = pc.match_substring_regex(values, r'^(?:\s|\xef\xbb\xbf)+\{\s*"').fill_null(False)
    found = []
    for place in np.flatnonzero(where & likely.to_numpy(zero_copy_only=False)).tolist():
        try:
            orjson.loads(values[place].as_py().removeprefix(b"\xef\xbb\xbf"))
        except orjson.JSONDecodeError:
            continue
        found.append(place)
    return found
