"""Every version of each campaign, or of the settings, in columns.

Of each field, the change with the latest timestamp holds. A version is never altered: each change
appends one, which points to the version before it in time. A backdated change also appends new
versions for the changes stamped after it, and these replace the old ones.
"""

from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from operator import attrgetter
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import orjson

from pacer.errors import InputError
from pacer.ledger.timeline import BEGINNING
from pacer.model.settings import Checked
from pacer.units import Array, Ints

Fields = dict[str, Any]
Value = TypeVar("Value", bound=Checked)


class Change(NamedTuple):
    fields: Fields
    offset: int = -1
    stamp: int = BEGINNING
    """Its Kafka timestamp, in microseconds."""
    edge: int = BEGINNING
    """The first window edge after that."""


class Version(NamedTuple):
    offset: int
    stamp: int
    edge: int
    number: int
    """Its campaign's. The settings have number 0."""
    previous: int
    """The version before it in time, or -1."""
    highest_offset: int
    """Among it and all the versions before it."""


_CHANGES_A_LINE = 10_000
_WIDTH = len(Version._fields)
_VERSION = np.dtype([(name, np.int64) for name in Version._fields])


class History(Generic[Value]):
    def __init__(self, apply: Callable[[Value, Fields], Value]) -> None:
        """`apply` returns a value with some fields changed, or raises InputError."""
        self._apply = apply
        self.latest: list[Value] = []
        """By number, as are the next three."""
        self._originals: list[Value] = []
        self._first_version, self._last_version = array("q"), array("q")
        self._versions = array("q")
        """The cells of each Version, one after another."""
        self._fields: list[str] = []
        """By version: its change's, as JSON."""
        self._columns: dict[str, list[Any]] = {}
        """By version. A field gets a column only once some change has set it."""
        self._out_of_order: set[int] = set()
        self.replaced: list[int] = []
        """Versions that are no longer part of any history."""
        self.last_stamp = BEGINNING
        """The latest of any change."""

    def __len__(self) -> int:
        return len(self._fields)

    def table(self) -> Array:
        """Return a view of all versions. Nothing can be added while it is held."""
        return np.frombuffer(self._versions, _VERSION)

    def firsts(self) -> Array:
        """Return the version with which each campaign was created."""
        return self.table()[self._first_version]

    def last(self, number: int) -> Version:
        return self._version(self._last_version[number])

    def create(self, value: Value, change: Change) -> None:
        """Begin the history of the next number."""
        self._originals.append(value)
        self.latest.append(value)
        version = self._append(len(self.latest) - 1, -1, change, value)
        self._first_version.append(version)
        self._last_version.append(version)

    def add(self, number: int, change: Change, value: Value | None = None) -> None:
        """Enter a change at its place in time. `value`, if known, is the latest one with it."""
        version, later = self._last_version[number], []
        while (known := self._version(version)).stamp > change.stamp:
            if known.previous < 0:  # Nothing comes before the campaign's creation.
                return self.add(number, change._replace(stamp=known.stamp, edge=known.edge), value)
            later.append(version)
            version = known.previous
        if not later and value is not None:
            self._last_version[number] = self._append(number, version, change, value)
            self.latest[number] = value
            return None
        self.replaced += later
        self._last_version[number], self.latest[number] = version, self.value(version)
        return self.extend(number, [change, *map(self.change, reversed(later))])

    def extend(self, number: int, changes: Sequence[Change]) -> None:
        """Enter changes that are in order of time, and later than all the others."""
        for change, value in zip(changes, self._folded(self.latest[number], changes), strict=True):
            previous = self._last_version[number]
            self._last_version[number] = self._append(number, previous, change, value)
            self.latest[number] = value

    def at(self, offset: int, until: int, as_written: bool) -> Ints:
        """Return the version of each campaign that was created before this offset.

        It has the changes before the offset that are in force by `until`. They apply in order of
        time, or in that of the topic if `as_written`.
        """
        count = np.count_nonzero(self.firsts()["offset"] < offset)
        versions, numbers = np.array(self._last_version[:count], np.int64), np.arange(count)
        while len(numbers):
            found = self.table()[versions[numbers]]
            too_new = (found["offset"] >= offset) | (found["edge"] > until)
            back = too_new & (found["previous"] >= 0)
            numbers = numbers[back]
            versions[numbers] = found["previous"][back]
        # Some versions hold a backdated change that must not count yet, or not in that order.
        unsure = set(np.flatnonzero(self.table()["highest_offset"][versions] >= offset).tolist())
        if as_written:
            unsure |= {number for number in self._out_of_order if number < count}
        for number in unsure:
            changes = map(self.change, self.versions_of(number)[1:])
            chosen = [each for each in changes if each.offset < offset and each.edge <= until]
            if as_written:
                chosen.sort(key=attrgetter("offset"))
            *_, value = self._originals[number], *self._folded(self._originals[number], chosen)
            versions[number] = self._append(number, -1, Change({}), value)
            self.replaced.append(int(versions[number]))
        return versions

    def cells(self, name: str, versions: Ints) -> Iterator[Any]:
        """Return one field of these versions."""
        if name in self._columns:
            return map(self._columns[name].__getitem__, versions.tolist())
        numbers = self.table()["number"][versions].tolist()
        return map(attrgetter(name), map(self._originals.__getitem__, numbers))

    def value(self, version: int) -> Value:
        cells = {name: column[version] for name, column in self._columns.items()}
        return self._originals[self._version(version).number].model_copy(update=cells)

    def versions_of(self, number: int) -> list[int]:
        """Return one campaign's versions, in order of time."""
        versions = [self._last_version[number]]
        while (previous := self._version(versions[-1]).previous) >= 0:
            versions.append(previous)
        return versions[::-1]

    def changed_after(self, stamp: int) -> list[int]:
        """Return the numbers that have a change with a later timestamp."""
        if stamp >= self.last_stamp:
            return []
        return [*np.unique(self.table()["number"][self.table()["stamp"] > stamp]).tolist()]

    def versions_since(self, number: int, stamp: int) -> list[int]:
        """Return the last version that is stamped by then, or else the first, and all after it."""
        versions = [self._last_version[number]]
        while (known := self._version(versions[-1])).stamp > stamp and known.previous >= 0:
            versions.append(known.previous)
        return versions[::-1]

    def as_json(self, names: Iterable[str]) -> Iterator[str]:
        """Yield `[name, fields, offset, stamp, edge]` for each change, some thousands at a time."""
        quoted, versions = [orjson.dumps(name).decode() for name in names], self._in_order()
        versions = versions[self.table()["offset"][versions] != -1]
        for start in range(0, len(versions), _CHANGES_A_LINE):
            part = versions[start : start + _CHANGES_A_LINE]
            cells = zip(part.tolist(), self.table()[part].tolist(), strict=True)
            yield ",".join(
                f"[{quoted[number]},{self._fields[version]},{offset},{stamp},{edge}]"
                for version, (offset, stamp, edge, number, _, _) in cells
            )

    def forget(self, offset: int, before: int) -> None:
        """Drop the changes that others had wholly overwritten by then, and renumber the rest."""
        versions = self._in_order()
        table, needed = self.table()[versions], np.ones(len(versions), bool)
        old = (table["offset"] < offset) & (table["edge"] <= before) & (table["previous"] >= 0)
        overwritten: dict[int, set[str]] = defaultdict(set)
        for row in np.flatnonzero(old)[::-1].tolist():
            names = orjson.loads(self._fields[versions[row]]).keys()
            needed[row] = not names <= overwritten[table["number"][row]]
            overwritten[table["number"][row]].update(names)
        table, kept = table[needed], versions[needed].tolist()
        is_first = table["previous"] < 0
        table["previous"] = np.where(is_first, -1, np.arange(len(kept)) - 1)
        self._first_version = array("q", np.flatnonzero(is_first).tolist())
        self._last_version = array("q", np.flatnonzero(np.roll(is_first, -1)).tolist())
        self._versions, self.replaced = array("q", table.tobytes()), []
        for column in (self._fields, *self._columns.values()):
            column[:] = map(column.__getitem__, kept)

    def _in_order(self) -> Ints:
        """Return the versions that are not replaced, by campaign and then by time."""
        versions = np.delete(np.arange(len(self)), np.array(self.replaced, np.int64))
        return versions[np.argsort(self.table()["number"][versions], kind="stable")]

    def _version(self, version: int) -> Version:
        return Version._make(self._versions[version * _WIDTH : (version + 1) * _WIDTH])

    def change(self, version: int) -> Change:
        return Change(orjson.loads(self._fields[version]), *self._version(version)[:3])

    def _append(self, number: int, previous: int, change: Change, value: Value) -> int:
        # The last cell of a Version is its highest_offset.
        highest = self._versions[(previous + 1) * _WIDTH - 1] if previous >= 0 else -1
        if highest > change.offset:
            self._out_of_order.add(number)
        for name in change.fields if previous >= 0 else ():
            field = "tables" if "." in name else name  # A pacer's own setting has a dotted name.
            if field not in self._columns:
                self._columns[field] = list(self.cells(field, np.arange(len(self))))
        for name, column in self._columns.items():
            column.append(getattr(value, name))
        self.last_stamp = max(self.last_stamp, change.stamp)
        self._versions.extend((*change[1:], number, previous, max(highest, change.offset)))
        self._fields.append(orjson.dumps(change.fields).decode())
        return len(self._fields) - 1

    def _folded(self, value: Value, changes: Iterable[Change]) -> Iterator[Value]:
        """Yield the value after each change. One that does not fit yet waits for the next."""
        waiting: Fields = {}
        for change in changes:
            waiting |= change.fields
            with suppress(InputError):
                value, waiting = self._apply(value, waiting), {}
            yield value
