"""Where the columns stand in a JSON record, and which types to expect there."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import pyarrow as pa

from pacer.errors import InputError
from producers.readers.columns import Layout, plain
from producers.readers.formats.columnar import Path
from producers.readers.formats.json.spellings import Spellings, spellings_among
from producers.readers.formats.rows import MAX_NESTING, Reading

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
    others: dict[str, Spellings] = field(default_factory=dict)
    """Where else to look when a column's own key gives nothing."""

    @classmethod
    def of(cls, layout: Layout, reading: Reading, sample: Sequence[Any] | None = None) -> Self:
        """From the keys in a file's first records. With no sample, keys are spelled as ours."""
        found, nested = _found(layout, reading, sample) if sample else ({}, True)
        nested = nested and "candidates" in layout.columns
        for name in layout.columns:
            if name not in found and layout.spellings(name):
                own = "id" if name == "search_id" and nested else name
                found[name] = tuple(layout.mapping.get(name, own).split("."))
        for name in [name for name in found if layout.columns[name].extra]:
            records = sample or ()
            if nested and layout.columns[name].listed and "candidates" in found:
                records = _candidates_in(records, found["candidates"])
            is_above = any(path[:-1] and path[:1] == found[name] for path in found.values())
            if is_above or any(isinstance(_lenient(r, found[name]), list | dict) for r in records):
                del found[name]
        if not sample:
            reading.headers = {name: ".".join(path) for name, path in found.items()}
        candidates = found.pop("candidates", None)
        listed = {n: p for n, p in found.items() if nested and layout.columns[n].listed}
        paths = {name: path for name, path in found.items() if name not in listed}
        shape = cls(layout, paths, listed, candidates if nested else None)
        return shape._fitted(sample, reading) if sample else shape

    def with_keys(self, keys: Iterable[str]) -> Self:
        """For records that have these keys, at any depth. Some may spell a column another way."""
        paths = (
            self.paths | self.listed | ({"candidates": self.candidates} if self.candidates else {})
        )
        return replace(self, others=spellings_among(keys, self.layout, paths, self.distinct))

    @property
    def suits_arrow(self) -> bool:
        """Arrow cuts a name short at a NUL, and crashes if that makes it another's."""
        paths = [*self.spread(self.paths | self.listed).values(), self.candidates or ()]
        has_nul = any("\0" in key for path in paths for key in path)
        return not has_nul and all(each.by_arrow for each in self.others.values())

    def spread(self, paths: dict[str, Path]) -> dict[str, Path]:
        """`paths` and their `others`, each of those under its column's name and a number."""
        return paths | {
            f"{name} {at}": path
            for name, others in self.others.items()
            for at, path in enumerate(others.by_arrow or ())
            if name in paths
        }

    def not_a_search(self, record: dict[str, Any]) -> str | None:
        """Why a record with no candidates is something else than a search that had none."""
        bid, key = self.listed.get("bid", ("bid",))[0], (self.candidates or ("candidates",))[0]
        if _spells(record, key):
            return None
        if record.get("type") in ("impression", "click") and "price" in record:
            return 'it is an event, not a search. Those need mode = "steering"'
        if _spells(record, bid):
            return f"it has a {bid} of its own. A search lists its candidates under {key!r}"
        for name, ads in record.items():
            if isinstance(ads, list) and any(_spells(ad, bid) for ad in ads):
                hint = f"If {name!r} holds them, set input.columns.candidates={name}"
                return f"it has no field {key!r}. {hint}"
        return None

    def _fitted(self, sample: Sequence[Any], reading: Reading) -> Self:
        inner = _candidates_in(sample, self.candidates) if self.candidates else []
        keys = {key for path in _paths([*sample, *inner]) for key in path}
        distinct, read = set[str](), set[str]()
        for name, others in self.with_keys(keys).others.items():
            for record in inner if name in self.listed else sample:
                for path, _ in others.within(record):
                    read.add(".".join(path))
                    if _has(record, others.own):
                        distinct.add(".".join(path))
        reading.ignored = [key for key in reading.ignored if key not in read - distinct]
        return replace(self, distinct=frozenset(distinct)).with_keys(keys)

    def schema(self, sample: Sequence[Any]) -> pa.Schema:
        """The types that these records have, for Arrow to expect of the rest."""

        def tree(paths: dict[str, Path], records: Sequence[Any]) -> dict[Path, pa.DataType]:
            types = {}
            for name, path in self.spread(paths).items():
                kind = self.layout.columns[name.split()[0]].kind
                seen = {type(_lenient(record, path)) for record in records}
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

    def match(records: Sequence[Any], listed: bool | None) -> tuple[dict[str, Path], list[Path]]:
        paths = _paths(records)
        alike = layout.find([".".join(path) for path in paths], listed).values()
        for twins in [[paths[at] for at in places] for places in alike if len(places) > 1]:
            if all(sum(_has(record, path) for path in twins) < 2 for record in records):
                paths = [path for path in paths if path not in twins[1:]]  # One field, respelled.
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
    # A column that is only excused does not stand in for another.
    excused -= {each for others in layout.instead.values() for each in others} - set(layout.mapping)
    keys = [".".join(path) for path in outer + inner]
    reading.headers = {name: ".".join(path) for name, path in found.items()}
    reading.ignored = [key for key in keys if key not in reading.headers.values()]
    layout.require(reading.file, dict.fromkeys(excused) | found, keys)
    return found, nested


def _candidates_in(records: Sequence[Any], path: Path, most: int | None = None) -> list[Any]:
    cells = (_lenient(record, path) for record in records)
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


def _lenient(record: Any, path: Path) -> Any:
    for key in path:
        record = record.get(key) if isinstance(record, dict) else None
    return record


def _spells(record: Any, key: str) -> bool:
    return isinstance(record, dict) and (
        key in record or plain(key) in map(plain, map(str, record))
    )


def _has(record: Any, path: Path) -> bool:
    parent = _lenient(record, path[:-1])
    return isinstance(parent, dict) and path[-1] in parent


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
