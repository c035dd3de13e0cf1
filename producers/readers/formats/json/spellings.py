"""Finds a column in a JSON record that spells its key another way than the first records did."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from producers.readers.columns import Layout, plain
from producers.readers.formats.columnar import Path

_MOST_FOR_ARROW = 4


@dataclass(frozen=True)
class Spellings:
    own: Path
    forms: tuple[Path, ...]
    """The paths that stand for the column, best first, with each key `plain`."""
    foreign: frozenset[str]
    """Keys that hold something else."""
    by_arrow: tuple[Path, ...] | None
    """Every other spelling in these records, in order. None if each record must be searched."""

    def within(self, record: Any) -> Iterator[tuple[Path, Any]]:
        """Each of the record's values under another spelling, and where it stands."""
        for form in self.forms:
            for path, value in _reached(record, form):
                new = set(path) - set(self.own if len(path) == len(self.own) else ())
                if new and self.foreign.isdisjoint(new):
                    yield path, value

    def same_unit(self, path: Path) -> bool:
        return ("%" in path[-1]) == ("%" in self.own[-1])


def spellings_among(
    keys: Iterable[str], layout: Layout, paths: Mapping[str, Path], distinct: frozenset[str]
) -> dict[str, Spellings]:
    """For each column that records with these keys, at any depth, may spell another way."""
    foreign = distinct | {key for path in paths.values() for key in path}
    spelled: dict[str, list[str]] = {}
    for key in sorted(set(keys) - foreign):
        spelled.setdefault(plain(key), []).append(key)
    found = {}
    for name, own in paths.items():
        flat = [(plain(each),) for each in layout.spellings(name)]
        forms = tuple(each for each in dict.fromkeys([(*map(plain, own),), *flat]) if all(each))
        if others := [key for form in forms for part in form for key in spelled.get(part, ())]:
            percent = any("%" in key for key in (*others, *own))
            simple = not percent and len(own) == 1 and name != "candidates"
            quick = simple and len(others) <= _MOST_FOR_ARROW
            by_arrow = tuple((key,) for key in others) if quick else None
            found[name] = Spellings(own, forms, foreign, by_arrow)
    return found


def _reached(record: Any, form: Path) -> Iterator[tuple[Path, Any]]:
    if not form and record is not None:
        yield (), record
    elif isinstance(record, dict):
        for key in sorted(k for k in record if isinstance(k, str) and plain(k) == form[0]):
            for below, value in _reached(record[key], form[1:]):
                yield (key, *below), value
