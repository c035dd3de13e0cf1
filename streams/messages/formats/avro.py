"""Avro messages, read into what JSON would hold."""

from collections.abc import Sequence

import orjson

from producers.readers.columns import Layout, plain
from producers.readers.formats.avro.scalars import Malformed
from producers.readers.formats.avro.schema import Type, parse_schema
from producers.readers.formats.avro.values import Values


class Avro:
    def __init__(self, root: Type) -> None:
        self.root, self.name = root, root.name
        self.title = f"Avro {root.name}".strip()
        self.keys = [field.name for field in root.fields]

    def to_json(self, data: bytes) -> bytes:
        values = Values(data)
        record = values.read(self.root)
        if values.at < len(data):  # It was most likely written with another schema.
            raise Malformed("bytes are left over")
        return orjson.dumps(record)


def from_registry(text: str, references: Sequence[tuple[str, str]], layout: Layout) -> Type:
    """A field that was renamed goes by its alias, if only that means something to `layout`."""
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
