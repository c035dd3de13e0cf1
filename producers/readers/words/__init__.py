"""The ad platforms' words, from a TOML file for each platform and language.

docs/reference/formats.md describes the files. Words stand under the `input.revision` that first
read them, so that a stored run takes up none by itself.
"""

import re
import tomllib
from collections.abc import Iterator
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

Words = dict[str, list[str]]
"""By our word for a thing, the platforms' words for it."""


@cache
def _files() -> list[dict[str, Any]]:
    paths = sorted(Path(__file__).parent.glob("*/*.toml"))
    paths.sort(key=lambda path: path.parent.name != "common")
    return [tomllib.loads(path.read_text("utf-8")) for path in paths]


def _tables(names: str, revision: int) -> Iterator[Words]:
    for number, file, name in product(range(1, revision + 1), _files(), names.split()):
        table = file.get("revision", {}).get(str(number), {})
        for key in name.split("."):
            table = table.get(key, {})
        yield table


@cache
def words(tables: str, revision: int) -> Words:
    """Merge these tables of every file, oldest first. A word that is listed again moves back."""
    merged: Words = {}
    for each in _tables(tables, revision):
        for ours, theirs in each.items():
            merged[ours] = [word for word in merged.get(ours, ()) if word not in theirs] + theirs
    return merged


@cache
def patterns(table: str) -> dict[str, re.Pattern[str]]:
    """Return a table of patterns that every revision shares. Each matches what any file's does."""
    merged: Words = {}
    for file in _files():
        for name, each in file.get(table, {}).items():
            merged.setdefault(name, []).extend(each)
    return {name: re.compile("|".join(each)) for name, each in merged.items()}


def notice_for(header: str) -> str | None:
    """Return what to say of a sheet's column that is not read. `header` is in lower-case words."""
    found = (
        k for k, each in patterns("unread").items() if re.search(rf"\b({each.pattern})\b", header)
    )
    said = {kind: text for file in _files() for kind, text in file.get("says", {}).items()}
    return said.get(next(found, ""))
