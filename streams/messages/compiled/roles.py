"""What each key of a message is for, by the JSON reader's own rules of spelling."""

from collections.abc import Iterator
from typing import Any

from producers.readers.columns import Layout, plain
from producers.readers.formats.columnar import Path
from producers.readers.formats.json.shape import Shape
from producers.readers.formats.rows import Reading

IGNORED, COLUMN, OBJECT, LIST, CANDIDATE, UNSURE = range(6)
"""OBJECT leads to a column, and LIST holds the candidates."""
RANK = 16
"""A slot is a column's number, plus this much for each better spelling that the column has."""
Role = tuple[int, int]
"""With the slot, if it is a COLUMN."""


class Roles:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.reading = layout, Reading("a message", "JSON")
        self.shape = Shape.of(layout, self.reading)
        self.needs_list = self.shape.candidates is not None

    def of(self, path: Path, listed: bool) -> Role:
        """Return the role of a key. `path` starts at the message, or at a candidate if `listed`."""
        found = set(self._uses(path, listed))
        return found.pop() if len(found) == 1 else (UNSURE if found else IGNORED, 0)

    def _uses(self, path: Path, listed: bool) -> Iterator[Role]:
        shape, spelled = self.shape.with_keys(path), tuple(map(plain, path))
        paths = dict(shape.listed if listed else shape.paths)
        if shape.candidates and not listed:
            paths["candidates"] = shape.candidates
        record: Any = 1
        for key in reversed(path):
            record = {key: record}
        for column, (name, own) in enumerate(paths.items()):
            others = shape.others.get(name)
            forms = others.forms if others else ()
            if path == own:
                yield (LIST, 0) if name == "candidates" else (COLUMN, column)
            elif others and spelled in forms and any(others.within(record)):
                rank = 1 + forms.index(spelled)
                if name == "candidates":
                    yield LIST if rank == 1 else UNSURE, 0
                else:
                    usable = others.same_unit(path) and rank < RANK
                    yield (COLUMN, column + rank * RANK) if usable else (UNSURE, 0)
            # Whether the keys below are spelled another way is not known yet.
            if len(path) < len(own) and spelled == tuple(map(plain, own[: len(path)])):
                yield OBJECT, 0
