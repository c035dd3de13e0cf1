"""Avro messages, read into what JSON would hold."""

import re
from collections.abc import Sequence
from typing import Any

import orjson

from producers.readers.columns import Layout, plain
from producers.readers.formats.avro import scalars
from producers.readers.formats.avro.schema import Type, parse_schema
from producers.readers.formats.avro.values import ValueReader

_INFINITY = re.compile(rb"\0\0\0\0\0\0\xf0[\x7f\xff]")


class Avro:
    def __init__(self, root: Type) -> None:
        self.root, self.name = root, root.name
        self.title = f"Avro {root.name}".strip()
        self._reader = ValueReader(root)

    def to_json(self, data: bytes) -> bytes:
        [record] = self._reader.read(data)
        return orjson.dumps(_spell_infinities(record) if _INFINITY.search(data) else record)


def _spell_infinities(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _spell_infinities(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_spell_infinities, value))
    return scalars.double(value) if isinstance(value, float) else value


def from_registry(text: str, references: Sequence[tuple[str, str]], layout: Layout) -> Type:
    """Parse a registered schema. A field goes by its alias, if `layout` knows only that."""
    named: dict[str, Type] = {}
    for _, referred in references:
        parse_schema(referred, named)
    root = parse_schema(text, named)
    spellings = (spelling for name in layout.columns for spelling in layout.spellings(name))
    known = {plain(key) for spelling in spellings for key in spelling.split(".")}
    for record in named.values():
        for field in record.fields:
            free = known - {plain(other.name) for other in record.fields}
            if plain(field.name) not in known:
                field.name = next((a for a in field.aliases if plain(a) in free), field.name)
    return root
