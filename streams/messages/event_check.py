"""Steering mode's messages: what the user's own ad server did."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacer.errors import InputError
from pacer.model.events import EVENT_TYPES, KINDS, of_type
from pacer.units import MAX_SLOTS, Array, Floats
from producers.log.batch import NAME, named
from producers.readers.columns import EVENTS, Layout, plain
from producers.readers.formats.cells import MISSING, Cells
from producers.readers.formats.rows import Rows
from producers.readers.searches import Checked
from producers.readers.settings import MONEY_DIGITS, ReadSettings
from streams.messages.searches import Decoded, merged, parse_messages, verdicts

SCHEMA = pa.schema(
    [
        ("id", pa.string()),
        ("ts", pa.int64()),
        ("kind", pa.int8()),
        ("campaign", NAME),
        *((name, pa.float64()) for name in ("price", "pctr", "value")),
        ("slots", pa.int64()),
    ]
)
_UNKNOWN = -1


@dataclass(frozen=True)
class EventCheck:
    """Raw cells as a batch of events. A field that an event's type lacks may hold anything."""

    options: ReadSettings
    timezone: str
    type: str | None = None
    """Of every event, if the topic's settings say. The messages' own are then not read."""

    def __post_init__(self) -> None:
        self._kind_by_word  # noqa: B018 (bad settings are refused before the first message)

    @cached_property
    def layout(self) -> Layout:
        given = {"id" if n == "search_id" else n: its for n, its in self.options.columns.items()}
        mapping = {name: its for name, its in given.items() if name in EVENTS.columns}
        # With price = "value.amount", `value` is an object of the user's and no column of ours.
        parents = {plain(its.split(".")[0]) for its in mapping.values() if "." in its}
        names = [name for name in EVENTS.columns if name in mapping or name not in parents]
        layout = replace(EVENTS, columns={n: EVENTS.columns[n] for n in names}, mapping=mapping)
        if self.type is None:
            return layout
        return _only(layout, ("id", "ts", *EVENT_TYPES[KINDS.index(self.type)].fields))

    @cached_property
    def _kind_by_word(self) -> dict[str, int]:
        own: dict[str, int] = {}
        for name, words in self.options.types.items():
            for word in words:
                kind = own.setdefault(_spelled(word), KINDS.index(name))
                if KINDS[kind] != name:
                    raise InputError(f"input.types has {word!r} for {KINDS[kind]} and for {name}")
        return {name: kind for kind, name in enumerate(KINDS)} | own

    def decode(self, values: Sequence[bytes | None]) -> Decoded:
        """Decode JSON. Bad data never raises, and no message's verdict depends on another."""
        rows, origins = parse_messages(values, self.layout)
        decoded = verdicts(self(rows), origins, len(values))
        again = np.array([fault.line for fault in rows.unreadable if fault.column], np.int64)
        if self.type or not len(again):
            return decoded
        # A list or an object was in the way, perhaps under a key that this type does not use.
        rows, typed = parse_messages([values[at] for at in again], _only(self.layout, ("type",)))
        kinds = self._kinds(Cells.of(rows, self.options))
        settled = set(again[typed[kinds != _UNKNOWN]].tolist())
        decoded = replace(decoded, faults=[f for f in decoded.faults if f[0] not in settled])
        parts = [(decoded, np.arange(len(values)))]
        for kind in np.unique(kinds[kinds != _UNKNOWN]):
            places = again[typed[kinds == kind]]
            one_type = replace(self, type=KINDS[kind])
            parts.append((one_type.decode([values[at] for at in places]), places))
        return merged(parts)

    def __call__(self, rows: Rows) -> Checked:
        cells = Cells.of(rows, self.options)
        kind = self._kinds(cells)

        def uses(name: str) -> Array:
            return of_type(kind, lambda its: name in its.fields)

        def require(name: str, missing: Array) -> None:
            cells.refuse(name, missing & of_type(kind, lambda its: name in its.required), MISSING)

        cells.columns = {
            name: column if name in EVENTS.required else _kept(column, uses(name))
            for name, column in rows.columns.items()
        }
        ids, ts = cells.texts("id", required=True), cells.times("ts", self.timezone)
        campaign = cells.names("campaign")
        require("campaign", ~named(campaign))
        price, pctr = self._money(cells, "price"), cells.numbers("pctr", 1, optional=False)
        require("price", np.isnan(price))
        if self.options.default_pctr is not None:
            pctr = np.where(uses("pctr") & np.isnan(pctr), self.options.default_pctr, pctr)
        require("pctr", np.isnan(pctr))
        value = self._money(cells, "value")
        require("value", np.isnan(value))
        slots = cells.counts("slots", MAX_SLOTS, 1).astype(np.int64) * uses("slots")

        columns = [ids, ts, kind, campaign, price, pctr, value, slots]
        batch = pa.RecordBatch.from_arrays(columns, schema=SCHEMA)
        kept = np.flatnonzero(cells.good_rows()) if cells.notes else None
        return Checked(batch if kept is None else batch.take(kept), kept, cells.faults(rows), rows)

    def _kinds(self, cells: Cells) -> Array:
        if self.type:
            return np.full(cells.size, KINDS.index(self.type), np.int8)
        words = cells.names("type")
        known = [self._kind_by_word.get(_spelled(w), _UNKNOWN) for w in words.dictionary.tolist()]
        kind = np.array(known, np.int8)[words.indices.to_numpy()]
        if (unknown := kind == _UNKNOWN).any():
            hint = " (input.topics.NAME.type gives all events of a topic one)"
            cells.refuse("type", ~named(words), MISSING + hint)
            reason = f"should be {', '.join(KINDS[:-1])} or {KINDS[-1]}, or a word in input.types"
            cells.refuse("type", unknown, reason)
        return kind

    def _money(self, cells: Cells, name: str) -> Floats:
        """Read a column of money, with no upper limit: the ledger has its own, and counts."""
        first = len(cells.notes)
        most = float(np.finfo(float).max)
        money = cells.numbers(name, most, MONEY_DIGITS[self.options.money_unit], optional=False)
        for at, note in enumerate(cells.notes[first:], first):
            if note.reason.startswith("should be a number from"):
                cells.notes[at] = replace(note, reason="should be a finite number, 0 or more")
        return money


def _spelled(word: str) -> str:
    return word.strip().casefold()


def _only(layout: Layout, names: Sequence[str]) -> Layout:
    return replace(layout, columns={n: c for n, c in layout.columns.items() if n in names})


def _kept(column: pa.Array, where: Array) -> pa.Array:
    """Return the column with nulls in the other rows."""
    if column.null_count == len(column) or where.all():
        return column
    if pa.types.is_dictionary(column.type):
        codes = _kept(column.indices, where)
        return pa.DictionaryArray.from_arrays(codes, column.dictionary, safe=False)
    return pc.if_else(where, column, None)
