"""Random settings, a random shape of message that mostly suits them, and values to fill it."""

from dataclasses import dataclass, field
from random import Random
from typing import Any

from producers.readers.columns import EVENTS, LOG

NOW = 1_772_445_600
WORDS = ("search", "impression", "click", "refund", "CLICK", "tap", " view ", "other")
_TEXTS = ("", " a ", "é", "日本", "😀", 'a"b\\c', "\n", "\0x", "\u2028", "null", "007", "x" * 5000)
_NUMBERS = (0.0, -0.0, -1.5, 1e-7, 1e22, 1e300, 5e-324, 1.234, 2.0**53, float("nan"), float("inf"))
_WHOLES = (0, -1, 2, 127, 128, 2**31, 2**53 + 1, 2**63 - 1, -(2**63), 10**18, 20260302091504)
_SPELLED = ("1,234", "1.234", "0,5", "$1", " 1", "1e2", "+1", "01", ".5", "5%", "nan", "-0", "true")
_TIMES = (
    *("2026-03-02 09:15:04", "2026-03-29T02:30:00", "2026-10-25T02:30:00", "2026-03-02"),
    *("2026-03-02T09:15:04+05:30", "2026-02-30T00:00:00Z", "03/04/2026 10:00", "1772445600.5"),
    *("2026-03-02T09:15:04.123456789Z", "1969-12-31T23:59:59Z", "1772445600", "2026-03-02T09Z"),
)
_KINDS = {
    "text": ("string", "string", "long"),
    "name": ("string", "string", "long", "enum"),
    "number": ("double", "double", "float", "long", "string", "decimal"),
    "time": ("string", "long", "double", "time", "time"),
    "flag": ("boolean", "boolean", "long"),
}
_SCALARS = ("string", "long", "double", "float", "boolean", "enum", "time", "decimal", "bytes")


@dataclass
class Shape:
    kind: str
    """One of _SCALARS, or record, array, map, maybe or either."""
    column: str = ""
    variant: int = 0
    """Chooses among the ways that a format has of writing this kind."""
    fields: list[tuple[str, "Shape"]] = field(default_factory=list)
    parts: list["Shape"] = field(default_factory=list)


def settings(random: Random, events: bool) -> dict[str, Any]:
    names = [name for name in (EVENTS if events else LOG).columns if random.random() < 0.15]
    places = ("my_{}", "meta.{}", "meta.deep.{}", "{}.amount", "Own{}")
    table: dict[str, Any] = {"columns": {n: random.choice(places).format(n) for n in names}}
    for key, choices in {
        "money_unit": ("cents", "micros"),
        "time_unit": ("s", "s", "ms", "digits"),
        "decimal": (",", "."),
        "default_pctr": (0.05,),
        "repeated_hour": ("first", "second"),
        "types": ({"click": ["tap", "1"], "impression": ["view"]},),
    }.items():
        if random.random() < 0.2:
            table[key] = random.choice(choices)
    return table


def message_shape(random: Random, events: bool, mapping: dict[str, str]) -> Shape:
    layout, root, candidate = EVENTS if events else LOG, Shape("record"), Shape("record")
    for name, column in layout.columns.items():
        needed = name in (*layout.required, "candidates") or events
        if random.random() > (0.99 if needed else 0.5):
            continue
        spellings = (name, *column.aliases, name.upper(), name.title().replace("_", ""))
        for again in range(1 + (random.random() < 0.1)):
            path = mapping.get(name, name if random.random() < 0.7 else random.choice(spellings))
            if again or random.random() < 0.05:
                others = (*spellings, path.upper(), path.replace(".", "_"), f"{path} %")
                path = random.choice(others)
            if column.kind == "list":
                leaf = Shape("array", name, parts=[_perhaps(random, candidate, 0.05)])
            else:
                kinds = _KINDS[column.kind] if random.random() < 0.97 else _SCALARS
                leaf = Shape(random.choice(kinds), name, random.randrange(60))
                if random.random() < 0.1:
                    other = Shape(random.choice(kinds), name, random.randrange(60))
                    leaf = Shape("either", parts=[leaf, other])
            _place(candidate if column.listed else root, path, _perhaps(random, leaf, 0.25))
    for record in (root, candidate):
        for number in range(random.randrange(3)):
            record.fields.append((f"extra{number}", _unused(random, 0)))
        random.shuffle(record.fields)
    return root


def _perhaps(random: Random, shape: Shape, share: float) -> Shape:
    return (
        Shape("maybe", "", random.randrange(2), [], [shape]) if random.random() < share else shape
    )


def _place(record: Shape, path: str, leaf: Shape) -> None:
    key, _, rest = path.partition(".")
    held = dict(record.fields).get(key)
    if held is None:
        record.fields.append((key, held := Shape("record") if rest else leaf))
    if rest and held.kind == "record":
        _place(held, rest, leaf)


def _unused(random: Random, depth: int) -> Shape:
    kind = random.choice((*_SCALARS, *("record", "array", "map", "maybe") * 2 * (depth < 3)))
    if kind == "record":
        return Shape(kind, fields=[(key, _unused(random, depth + 1)) for key in ("id", "bid")])
    parts = [] if kind in _SCALARS else [_unused(random, depth + 1)]
    return Shape(kind, "", random.randrange(60), parts=parts)


def scalar(random: Random, shape: Shape, odd: float) -> Any:
    """`odd` is the share of values from the edges. A time is in microseconds, and a decimal in
    thousandths."""
    kind, column, strange = shape.kind, shape.column, random.random() < odd
    if kind == "boolean":
        return random.random() < 0.5
    if kind == "enum":
        return random.randrange(len(WORDS) + 1 if strange else 4)
    if kind == "bytes":
        return random.choice((b"abc", random.randbytes(16)))
    if kind in ("time", "decimal", "long") and strange:
        return random.choice(_WHOLES)
    if kind in ("double", "float") and strange:
        return random.choice(_NUMBERS)
    if kind == "time":
        return NOW * 10**6 + random.randrange(10**13)
    if kind == "decimal":
        return (
            random.randrange(3) * 1000 if column in ("slots", "shown_at") else random.randrange(999)
        )
    if kind == "string" and strange:
        return random.choice(random.choice((_TEXTS, _SPELLED, _TIMES if column == "ts" else WORDS)))
    if column == "ts":
        seconds = NOW + random.randrange(10**7) / 1000
        if kind == "string":
            return f"2026-03-02T09:{random.randrange(60):02}:04{random.choice(('', '.25'))}Z"
        return seconds if kind != "long" else int(seconds * random.choice((1, 10**3, 10**9)))
    if kind == "long":
        return random.randrange(2 if column in ("pctr", "pcvr", "clicked") else 9)
    number = round(random.random(), random.choice((2, 3, 6, 17)))
    number = float(random.randrange(4)) if column in ("slots", "shown_at") else number
    if kind != "string":
        return number
    if column in ("search_id", "id", "query", "campaign", "item", ""):
        return random.choice(("c", "c", "ü")) + str(random.randrange(20))
    return random.choice(WORDS[:4]) if column == "type" else str(number)
