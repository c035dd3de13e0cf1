"""Reads clicks from a table of their own, or takes them out of a log that has a row an event."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacer.errors import InputError
from pacer.units import MAX_BID, MAX_SLOTS, Array, Floats
from producers.log.batch import Chunk, candidates_of, with_candidates
from producers.log.spool import Spool
from producers.readers.clicks.matching import Clicks
from producers.readers.columns import CLICKS
from producers.readers.formats.cells import Cells, plain_type
from producers.readers.formats.rows import Rows
from producers.readers.formats.tables import read_rows
from producers.readers.hints import ignored_columns
from producers.readers.rejects import Fault, Rejects
from producers.readers.settings import MONEY_DIGITS, ReadSettings
from producers.readers.values.numbers import truth

_KNOWN = pa.array(["impression", "click", "other"])
_MOST_NAMED = 5
_log = logging.getLogger("adpace.input")


class ClickJoin:
    """Give `without_events` each piece of a log, and `joined` the chunks that come of them."""

    def __init__(self, options: ReadSettings, rejects: Rejects) -> None:
        self._options, self._clicks = options, Clicks()
        self._has_events = False
        self._events: set[str] = set()
        """Some of the values of the `event` column."""
        self._others: list[int] = []
        if options.clicks:
            self._read_table(options.clicks, rejects)

    def _read_table(self, source: str, rejects: Rejects) -> None:
        layout = self._options.layout(CLICKS)
        for number, rows in enumerate(read_rows(source, layout, self._options, lambda rows: rows)):
            cells = Cells.of(rows, self._options)
            ids, costs = cells.keys("impression_id", required=True), self._costs(cells)
            wanted = cells.flags("clicked") > 0 if "clicked" in rows.reading.headers else True
            wanted &= ~truth(pc.is_in(cells.texts("event"), pa.array(["impression", "other"])))
            wanted &= cells.good_rows()
            self._clicks.add({"impression_id": ids[wanted]}, costs[wanted])
            for fault in cells.faults(rows):
                rejects.add(fault)
            for hint in ignored_columns(rows.reading, layout) if number == 0 else ():
                _log.warning("%s", hint)

    def _costs(self, cells: Cells) -> Floats:
        return cells.numbers("price", MAX_BID, MONEY_DIGITS[self._options.money_unit])

    def without_events(self, rows: Rows) -> Rows:
        """Return a table's rows that are ads, and keep its clicks. It runs on several threads."""
        has_outcomes = "clicked" in rows.columns and "event" not in self._options.columns
        if rows.offsets is not None or "event" not in rows.columns or has_outcomes:
            return rows
        self._has_events = True
        events = Cells.of(rows, self._options).texts("event")
        is_view, is_click, is_other = (truth(pc.equal(events, word)) for word in _KNOWN)
        self._events.update(events.drop_null().unique()[:100].to_pylist())
        self._others.append(int(is_other.sum()))
        faults = self._take_clicks(rows.only(np.flatnonzero(is_click))) if is_click.any() else []
        if "price" in rows.columns and "shown_at" not in rows.columns:
            # Where only clicks have a cost, a view must not pass for a bid that lost.
            price = plain_type(rows.columns["price"])
            free = pa.array(is_view & truth(price.is_null()))
            rows.columns["price"] = pc.if_else(free, pa.scalar(0).cast(price.type), price)
        ads = rows.only(np.flatnonzero(~is_click & ~is_other))
        return replace(ads, unreadable=sorted(rows.unreadable + faults, key=lambda f: f.line))

    def _take_clicks(self, rows: Rows) -> list[Fault]:
        """Keep these clicks, each under whatever it says of its ad. Return the bad rows."""
        if "search_id" not in rows.columns:
            raise InputError(
                f"{rows.reading.file} has rows for clicks, and no id that tells their ads. Map one "
                "with input.columns.search_id or input.columns.impression_id"
            )
        cells = Cells.of(rows, self._options)
        names = {name: cells.keys(name) for name in ("search_id", "campaign", "item")}
        names["shown_at"] = cells.counts("shown_at", MAX_SLOTS, 0).astype(np.int64)
        names["impression_id"], costs = cells.keys("impression_id"), self._costs(cells)
        given = np.stack([keys != 0 for keys in names.values()], 1)
        given[:, 0] |= ~given[:, -1]
        for way in np.unique(given, axis=0):
            own = (given == way).all(1) & cells.good_rows()
            used = [name for name, is_given in zip(names, way, strict=True) if is_given]
            self._clicks.add({name: names[name][own] for name in used}, costs[own])
        return list(cells.faults(replace(rows, unreadable=[])))

    def joined(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """Yield the chunks with their clicks. Where those may yet come, the ads wait on disk."""
        with closing(self._clicks):
            spool, held = None, []
            for chunk in chunks:
                if not self._has_events:
                    yield replace(chunk, batch=self._join(chunk.batch))
                else:
                    spool = spool or Spool()
                    held.append((spool.put(chunk.batch, chunk.partial), chunk.done))
            for stored, done in held:
                assert spool is not None
                yield Chunk(self._join(spool.get(stored)), stored.partial, done)
            for warning in (*self._clicks.warnings(), *self._about_events()):
                _log.warning("%s", warning)

    def _join(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        offsets, columns = candidates_of(batch)
        ids: Array = np.zeros(offsets[-1], np.int64)
        if "impression_id" in columns:
            ids = columns.pop("impression_id").to_numpy()
            batch = with_candidates(batch, offsets, columns)
        return self._clicks.join(batch, ids) if self._clicks else batch

    def _about_events(self) -> Iterator[str]:
        if others := sum(self._others):
            yield f"{others:,} events are neither impressions nor clicks, and are left out"
        unknown = sorted(self._events - set(_KNOWN.to_pylist()))
        if unknown and len(unknown) < len(self._events):
            yield (
                f"the events {', '.join(map(repr, unknown[:_MOST_NAMED]))} are read as ads. List "
                "each under input.values.event.impression, .click or .other"
            )
        if self._options.clicks and self._clicks.are_all_lost:
            yield f"no ad of the log has a click in {self._options.clicks}"
        elif self._clicks.are_all_lost:
            yield (
                "if the log has one row an ad, and its event tells whether that was clicked, map "
                "input.columns.clicked to that column, and its words in input.values.clicked"
            )
