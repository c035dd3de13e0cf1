"""Guesses, from a sample of messages, the settings under which a topic would be read."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from pacer.model.events import EVENT_TYPES, KINDS
from producers.readers.columns import Layout, words_in
from producers.readers.formats.columnar import Path
from producers.readers.settings import ReadSettings
from streams.messages.compiled.roles import COLUMN, LIST, RANK, Roles
from streams.messages.searches import parse_time

Fields = dict[Path, list[Any]]
"""Each field's values, without the nulls."""
_WORDS = {
    "type": "type kind action event name",
    "campaign": "campaign camp cmp campaignid lineitem",
    "ts": "ts timestamp time at datetime date when occurred created",
    "id": "event click impression request search auction uuid id key",
    "bid": "bid cpc",
    "price": "price cost cpc charge charged paid spend amount",
    "pctr": "pctr ctr probability prob",
    "pcvr": "pcvr cvr",
    "value": "value revenue",
    "reserve": "reserve floor",
    "slots": "slots",
    "shown_at": "position slot",
    "clicked": "clicked",
    "query": "query term keyword q",
    "item": "item sku product asin",
}
"""In the order in which columns choose a field, each with its likeliest word first."""
_NOT_AN_ID = {"user", "session", "device", "customer", "account", "advertiser"}
_TYPE_WORDS = {each.name: f"{each.name} {each.hints}" for each in reversed(EVENT_TYPES)}
"""A later type is tried first: `click_refund` is a refund."""
_FROM_2000 = 946_684_800 * 10**6
_MOST_FIELDS, _MOST_DEPTH, _TRIED = 500, 6, 50


def fields_of(records: Iterable[Any]) -> Fields:
    def walk(record: dict[str, Any], above: Path) -> Iterator[tuple[Path, Any]]:
        for key, value in record.items():
            if isinstance(value, dict) and len(above) < _MOST_DEPTH:
                yield from walk(value, (*above, key))
            elif value is not None:
                yield (*above, key), value

    found: Fields = {}
    for record in records:
        for path, value in walk(record, ()) if isinstance(record, dict) else ():
            if path in found or len(found) < _MOST_FIELDS:
                found.setdefault(path, []).append(value)
    return found


def candidates_in(fields: Fields) -> Path | None:
    """Return the path of the list of objects that have a bid, if there is one."""
    for path, values in fields.items():
        names = {word for inner in fields_of(items_of(values)) for word in _words(inner)}
        if not names.isdisjoint(("bid", "cpc", "price")) and "quantity" not in names:
            return path
    return None


def items_of(lists: Iterable[Any]) -> list[Any]:
    return [item for each in lists if isinstance(each, list) for item in each[:_TRIED]]


def columns_read(layout: Layout, outer: Fields) -> tuple[dict[str, Path], Fields, Fields]:
    """Return each column's field, then the unused fields of a message and of a candidate."""
    roles, found = Roles(layout), dict[str, Path]()

    def unused(fields: Fields, listed: bool) -> Fields:
        names = list(roles.shape.listed if listed else roles.shape.paths)
        uses = {path: roles.of(path, listed) for path in fields}
        for path, (role, slot) in sorted(uses.items(), key=lambda use: use[1][1] // RANK):
            if role in (COLUMN, LIST):
                found.setdefault(names[slot % RANK] if role == COLUMN else "candidates", path)
        return {path: fields[path] for path, use in uses.items() if use[0] not in (COLUMN, LIST)}

    spare = unused(outer, False)
    inner = fields_of(items_of(outer.get(found.get("candidates", ()), ())))
    return found, spare, unused(inner, True)


def propose(
    layout: Layout, outer: Fields, names: Sequence[str], options: ReadSettings
) -> tuple[dict[str, Any], dict[str, list[str]]]:
    """Propose a topic's table and `input.types`. `names` are the topic's and its schemas'."""
    columns: dict[str, str] = {}
    if "candidates" in layout.columns and "candidates" not in columns_read(layout, outer)[0]:
        columns = {"candidates": ".".join(path)} if (path := candidates_in(outer)) else {}
        layout = layout.mapped({**layout.mapping, **columns})
    found, spare, listed = columns_read(layout, outer)
    for name in _WORDS:
        ours = "search_id" if name == "id" and "search_id" in layout.columns else name
        if ours in layout.columns and ours not in found:
            fields = listed if layout.columns[ours].listed else spare
            if (path := _best(name, layout.columns[ours].kind, fields, options)) is not None:
                columns[name], found[ours] = ".".join(path), path
                del fields[path]
    table: dict[str, Any] = {"columns": columns} if columns else {}
    money = {word for name in ("bid", "price") for word in _words(found.get(name, ()))}
    for unit in {"micros", "cents"} & money - {options.money_unit}:
        table["money_unit"] = unit
    if "type" in layout.columns and "type" not in found:
        table |= next(({"type": kind} for kind in map(_type_of, names) if kind), {})
    known = {
        *KINDS,
        *(word.strip().casefold() for each in options.types.values() for word in each),
    }
    types: dict[str, list[str]] = {}
    for word in sorted({str(each).strip() for each in outer.get(found.get("type", ()), ())}):
        if word.casefold() not in known and (kind := _type_of(word)):
            types.setdefault(kind, []).append(word)
    return table, types


def _words(path: Path) -> list[str]:
    return [word for key in path for word in words_in(key)]


def _best(name: str, kind: str, fields: Fields, options: ReadSettings) -> Path | None:
    wanted, scored = _WORDS[name].split(), []
    for path, values in fields.items():
        words = _words(path)
        if not any("." in key for key in path) and _suits(name, kind, words, values, options):
            rank = min((wanted.index(word) for word in words if word in wanted), default=None)
            if rank is not None or kind == "time" or name == "type":
                scored.append((len(wanted) if rank is None else rank, "id" not in words, path))
    return min(scored, key=lambda each: each[:2])[2] if scored else None


def _suits(
    name: str, kind: str, words: list[str], values: list[Any], options: ReadSettings
) -> bool:
    tried = values[:_TRIED]
    if any(isinstance(value, list | dict) for value in tried):
        return False
    if name == "type":
        return len(set(map(str, values))) <= 20 and any(_type_of(str(each)) for each in tried)
    if name == "id":
        differ = len(set(map(str, values))) > len(values) / 2
        return differ and not _NOT_AN_ID & set(words) and bool({"id", "uuid", "key"} & set(words))
    fitting = 0
    for value in tried:
        with suppress(ValueError, OverflowError):
            if kind == "time":
                fitting += "id" not in words and parse_time(value, options, "UTC") > _FROM_2000
            elif kind == "number":
                fitting += 0 <= float(value) <= (1 if name in ("pctr", "pcvr") else 1e18)
            else:
                fitting += kind == "flag" or not isinstance(value, float | bool)
    return fitting > len(tried) / 2


def _type_of(name: str) -> str | None:
    words = words_in(name)
    for kind, starts in _TYPE_WORDS.items():
        if any(word.startswith(tuple(starts.split())) for word in words):
            return kind
    return None
