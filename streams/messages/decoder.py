"""Decodes a topic's messages into a batch, whichever format each of them is in."""

from typing import Protocol

import numpy as np
import pyarrow as pa

from pacer.units import Array, Ints
from producers.readers.columns import LOG
from producers.readers.formats.avro.scalars import Malformed
from producers.readers.searches import SearchCheck
from producers.readers.settings import ReadSettings
from streams.messages.compiled.avro import AvroScanner
from streams.messages.compiled.cells import Table, new_table
from streams.messages.compiled.columns import as_rows
from streams.messages.compiled.json import JsonScanner
from streams.messages.compiled.roles import Roles
from streams.messages.event_check import EventCheck
from streams.messages.formats.avro import Avro
from streams.messages.formats.framing import JSON, Format, Formats, Group, Schemas, spans
from streams.messages.registry import Registry, RegistryError
from streams.messages.searches import Decoded, decode_messages, merged

__all__ = ["Decoded", "Decoder", "RegistryError", "decoder_for"]

_FEW = 32
"""Fewer messages gain nothing from a scanner, and need not wait for one to be compiled."""
_MOST_SCANNED_BYTES = 1 << 20
"""The largest message to scan. It is well within the careful path's own limits."""


class Scanner(Protocol):
    constants: bytes

    def scan(self, data: Array, starts: Ints, ends: Ints, table: Table) -> int:
        """Fill the table, and return how many messages it took."""


def decoder_for(options: ReadSettings, timezone: str, topic: str, events: bool) -> "Decoder":
    own = options.topics.get(topic)
    if own is not None:
        given = own.model_dump(exclude={"type"}, exclude_none=True)
        options = options.model_copy(update=given | {"columns": options.columns | own.columns})
    registry = Registry.from_environment(topic)
    if events:
        return Decoder(EventCheck(options, timezone, own.type if own else None), registry)
    return Decoder(SearchCheck(options, timezone), registry)


class Decoder:
    """Decodes messages, on any thread. Bad data never raises, and spoils no other message."""

    def __init__(self, check: EventCheck | SearchCheck, registry: Schemas | None) -> None:
        self.check, options = check, check.options
        self.layout = check.layout if isinstance(check, EventCheck) else options.layout(LOG)
        self.formats, self._roles = Formats(options, self.layout, registry), Roles(self.layout)
        self._scanners: dict[Format, Scanner] = {JSON: JsonScanner(self._roles)}

    def __call__(self, values: pa.BinaryArray) -> Decoded:
        """Decode with the scanners, and what they leave carefully. Raises RegistryError."""
        if len(values) < _FEW:
            return self.carefully(values)
        parts = self.quickly(values)
        if sum(len(part.origins) for part, _ in parts) < len(values):
            others = np.ones(len(values), bool)
            for part, places in parts:
                others[places[part.origins]] = False
            parts.append((self.carefully(values.filter(others)), np.flatnonzero(others)))
        return merged(parts)

    def quickly(self, values: pa.BinaryArray) -> list[tuple[Decoded, Ints]]:
        """Decode the messages that a scanner is sure of, in parts as `merged` takes them."""
        data, starts, ends = spans(values)
        parts = []
        for group in self.formats.sort(values):
            if isinstance(group.format, str):
                continue
            places = group.places[(ends - starts)[group.places] <= _MOST_SCANNED_BYTES]
            own = starts[places] + group.skip, ends[places]
            if decoded := self._scanned(self._scanner(group.format), data, *own):
                parts.append((decoded, places))
        return parts

    def carefully(self, values: pa.BinaryArray) -> Decoded:
        """Decode a message at a time. This defines the result, and each bad message's reason."""
        texts, faults = self.as_json(values)
        if isinstance(self.check, EventCheck):
            decoded = self.check.decode(texts)
        else:
            decoded = decode_messages(texts, self.check.options, self.check.timezone)
        return Decoded(
            decoded.batch, decoded.origins, list((dict(decoded.faults) | faults).items())
        )

    def as_json(self, values: pa.BinaryArray) -> tuple[list[bytes | None], dict[int, str]]:
        """Turn each message into JSON. One that cannot be read is None, and has its reason."""
        texts, faults = values.to_pylist(), {}
        for group in self.formats.sort(values):
            if group.format is JSON and not group.skip:
                continue
            for place in group.places.tolist():
                try:
                    texts[place] = _to_json(group, texts[place])
                except Malformed as error:
                    texts[place], faults[place] = None, str(error)
        return texts, faults

    def _scanned(self, scanner: Scanner, data: Array, starts: Ints, ends: Ints) -> Decoded | None:
        roles, check = self._roles, self.check
        columns = max(len(roles.shape.paths), len(roles.shape.listed))
        size = int((ends - starts).sum())
        table = new_table(columns, len(starts), size, roles.needs_list, scanner.constants)
        if not (kept := scanner.scan(data, starts, ends, table)):
            return None
        rows, unsure = as_rows(table, kept, roles, check.options, check.timezone)
        checked = check(rows)
        good = np.arange(kept) if checked.kept is None else checked.kept
        if unsure.any():
            sure = ~unsure[good]
            return Decoded(checked.batch.filter(sure), table.places[good[sure]], [])
        return Decoded(checked.batch, table.places[good], [])

    def _scanner(self, format: Format) -> Scanner:
        if format not in self._scanners and isinstance(format, Avro):
            self._scanners[format] = AvroScanner(format.root, self._roles)
        elif format not in self._scanners:
            # Protobuf's library takes time to import, and most topics do without.
            from streams.messages.compiled.proto_fields import ProtobufScanner
            from streams.messages.formats.protobuf import Protobuf

            assert isinstance(format, Protobuf)
            self._scanners[format] = ProtobufScanner(format.descriptor, self._roles)
        return self._scanners[format]


def _to_json(group: Group, value: bytes) -> bytes:
    if isinstance(group.format, str):
        raise Malformed(group.format)
    try:
        return group.format.to_json(value[group.skip :])
    except Malformed as error:
        schema = "" if group.schema is None else f" (schema {group.schema})"
        raise Malformed(f"not valid {group.format.title}{schema}: {error}") from None
