"""Where the columns stand in a JSON record, and which types to expect there."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import pyarrow as pa

from pacer.errors import InputError
from producers.readers.columnar import Path
from producers.readers.layout import Layout, plain
from producers.readers.rows import MAX_NESTING, Reading

_USUAL = {"number": pa.float64(), "flag": pa.bool_()}
_TYPES = {str: pa.string(), int: pa.int64(), float: pa.float64(), bool: pa.bool_()}


@dataclass(frozen=True)
class Shape:
    """Where each column stands in a record, or in a candidate."""

    layout: Layout
    paths: dict[str, Path]
    listed: dict[str, Path]
    candidates: Path | None
    distinct: frozenset[str] = frozenset()
    """Keys seen beside a column's own, which are thus not other spellings of it."""
    others: dict[str, list[Path]] = field(default_factory=dict)
    """Where else to look, in order, when a column's own key gives nothing."""

    @classmethod
    def of(cls, layout: Layout, reading: Reading, sample: Sequence[Any] | None = None) -> Self:
        """From the keys in a file's first records. With no sample, keys are spelled as ours."""
        found, nested = _found(layout, reading, sample) if sample else ({}, True)
        nested = nested and "candidates" in layout.columns
        for name in layout.columns:
            if name not in found and layout.spellings(name):
                own = "id" if name == "search_id" and nested else name
                found[name] = tuple(layout.mapping.get(name, own).split("."))
        if not sample:
            reading.headers = {name: ".".join(path) for name, path in found.items()}
        candidates = found.pop("candidates", None)
        listed = {n: p for n, p in found.items() if nested and layout.columns[n].listed}
        paths = {name: path for name, path in found.items() if name not in listed}
        shape = cls(layout, paths, listed, candidates if nested else None)
        return shape._fitted(sample, reading) if sample else shape

    def with_keys(self, keys: Iterable[str]) -> Self:
        """For records that have these keys, at any depth. Some may spell a column another way."""
        own = self._own_paths()
        spelled: dict[str, list[str]] = {}
        for key in sorted(set(keys) - self.distinct - {path[-1] for path in own.values()}):
            spelled.setdefault(plain(key), []).append(key)
        others = {}
        for name, (*above, last) in own.items():
            names = map(plain, [last] if above else [last, *self.layout.spellings(name)])
            found = [key for each in dict.fromkeys(names) if each for key in spelled.get(each, ())]
            # Under a key with a percent sign, numbers have another unit.
            if paths := [(*above, key) for key in found if ("%" in key) == ("%" in last)]:
                others[name] = paths
        return replace(self, others=others)

    def spread(self, paths: dict[str, Path]) -> dict[str, Path]:
        """`paths` and their `others`, each of those under its column's name and a number."""
        others = ((name, enumerate(self.others.get(name, ()))) for name in paths)
        return paths | {f"{name} {at}": path for name, each in others for at, path in each}

    def _own_paths(self) -> dict[str, Path]:
        lists = {"candidates": self.candidates} if self.candidates else {}
        return self.paths | self.listed | lists

    def _fitted(self, sample: Sequence[Any], reading: Reading) -> Self:
        inner = _candidates_in(sample, self.candidates) if self.candidates else []
        together = {tuple(each) for each in (*sample, *inner) if isinstance(each, dict)}
        keys = {key for each in together for key in each if isinstance(key, str)}
        own = self._own_paths()
        distinct = frozenset(
            path[-1]
            for name, paths in self.with_keys(keys).others.items()
            for path in paths
            if any(path[-1] in each and own[name][-1] in each for each in together)
        )
        shape = replace(self, distinct=distinct).with_keys(keys)
        read = {
            ".".join(path)
            for name, paths in shape.others.items()
            for path in paths
            if any(lenient(each, path) for each in (inner if name in self.listed else sample))
        }
        reading.ignored = [key for key in reading.ignored if key not in read]
        return shape

    def schema(self, sample: Sequence[Any]) -> pa.Schema:
        """The types that these records have, for Arrow to expect of the rest."""

        def tree(paths: dict[str, Path], records: Sequence[Any]) -> dict[Path, pa.DataType]:
            types = {}
            for name, path in self.spread(paths).items():
                kind = self.layout.columns[name.split()[0]].kind
                seen = {type(lenient(record, path)) for record in records}
                known = [arrow for python, arrow in _TYPES.items() if python in seen]
                types[path] = _USUAL.get(kind, pa.string())
                if str in seen or (kind != "number" and known == [pa.int64()]):
                    types[path] = known[0]
                elif kind == "time" and float in seen:
                    types[path] = pa.float64()
            return types

        types = tree(self.paths, sample)
        if self.candidates is not None:
            inner = _candidates_in(sample, self.candidates, 10)
            types[self.candidates] = pa.list_(_struct(tree(self.listed, inner)))
        return pa.schema(_struct(types))


def _found(layout: Layout, reading: Reading, sample: Sequence[Any]) -> tuple[dict[str, Path], bool]:
    """The columns that these records have, and whether a record is a whole search."""

    def match(records: Iterable[Any], listed: bool | None) -> tuple[dict[str, Path], list[Path]]:
        paths = _paths(records)
        places = layout.match(reading.file, [".".join(path) for path in paths], listed)
        return {name: paths[at] for name, at in places.items()}, paths

    found, outer = match(sample, None)
    nested = "candidates" in found or found.keys().isdisjoint({"campaign", "bid"})
    nested, inner = nested and "candidates" in layout.columns, list[Path]()
    # A record may leave a key out, so few are missed merely because the first records lack them.
    excused = {name for name in layout.mapping if name not in layout.required}
    if nested:
        found = {name: path for name, path in found.items() if not layout.columns[name].listed}
        if "candidates" in found:
            listed, inner = match(_candidates_in(sample, found["candidates"]), True)
            found |= listed
        else:
            _refuse_other_lists(layout, reading, sample, outer)
        needed = {"bid", *layout.mapping} if inner else set()
        excused |= {n for n, column in layout.columns.items() if column.listed and n not in needed}
    keys = [".".join(path) for path in outer + inner]
    reading.headers = {name: ".".join(path) for name, path in found.items()}
    reading.ignored = [key for key in keys if key not in reading.headers.values()]
    layout.require(reading.file, dict.fromkeys(excused) | found, keys)
    return found, nested


def _candidates_in(records: Sequence[Any], path: Path, most: int | None = None) -> list[Any]:
    cells = (lenient(record, path) for record in records)
    return [each for cell in cells if isinstance(cell, list) for each in cell[:most]]


def _refuse_other_lists(
    layout: Layout, reading: Reading, sample: Sequence[Any], paths: list[Path]
) -> None:
    for path in paths if "bid" in layout.required else ():
        if any(isinstance(each, dict) for each in _candidates_in(sample, path, 1)):
            raise InputError(
                f"{reading.file} has no field {layout.spellings('candidates')[0]!r}. If "
                f"{'.'.join(path)!r} holds them, set input.columns.candidates={'.'.join(path)}"
            )


def lenient(record: Any, path: Path) -> Any:
    for key in path:
        record = record.get(key) if isinstance(record, dict) else None
    return record


def _paths(records: Iterable[Any]) -> list[Path]:
    def walk(record: dict[Any, Any], above: Path) -> Iterator[Path]:
        for key, value in record.items():
            if isinstance(value, dict) and len(above) < MAX_NESTING:
                yield from walk(value, (*above, str(key)))
            else:
                yield (*above, str(key))

    return list({p: 0 for record in records if isinstance(record, dict) for p in walk(record, ())})


def _struct(types: dict[Path, pa.DataType]) -> pa.StructType:
    fields = []
    for key in dict.fromkeys(path[0] for path in types):
        below = {path[1:]: kind for path, kind in types.items() if path[0] == key and path[1:]}
        fields.append((key, _struct(below) if below else types[(key,)]))
    return pa.struct(fields)
