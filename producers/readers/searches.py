"""Rows as a batch of searches. A bad row is left out: in a nested log that is a whole search, and
in a table one candidate."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from heapq import merge
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacer.auction.searches import DEFAULT_SLOTS
from pacer.units import MAX_BID, MAX_CANDIDATES, MAX_SLOTS, Array, Floats
from producers.log.batch import build, candidates_of, named, with_candidates
from producers.readers.columns import LOG_FILE
from producers.readers.formats.cells import MISSING, Cells, plain_type
from producers.readers.formats.rows import Rows
from producers.readers.rejects import Fault
from producers.readers.settings import MONEY_DIGITS, ReadSettings
from producers.readers.values.numbers import truth

FACTORS = {"quality": 1e6, "throttle": 1, "multiplier": 1e6}
"""Each with its highest value. An empty cell is 1."""
_TOO_MANY = f"the search has more than the limit of {MAX_CANDIDATES:,} candidates"


@dataclass(frozen=True)
class Checked:
    batch: pa.RecordBatch
    kept: Array | None
    """The rows that were good, unless all were."""
    faults: Iterator[Fault]
    rows: Rows


@dataclass(frozen=True)
class SearchCheck:
    options: ReadSettings
    timezone: str
    needs_id: bool = True
    """If not, a search with no id gets "", for the caller to fill."""
    needs_pctr: bool = True
    """If not, a campaign's candidate with no pctr gets NaN, for the caller to fill."""
    span: tuple[int, int] | None = None
    """The first and last moment that a search may have."""
    may_lack_ids: bool = False
    """A file of shown ads need not have the column at all. A message always needs its id."""

    def __call__(self, rows: Rows) -> Checked:
        convert = self._from_table if rows.offsets is None else self._from_nested
        cells = Cells.of(rows, self.options)
        batch = convert(rows, cells)
        faults = cells.faults(rows)
        if not cells.notes:
            return Checked(batch, None, faults, rows)
        kept = np.flatnonzero(cells.good_rows())
        if rows.offsets is not None:
            return Checked(batch.take(kept), kept, faults, rows)
        # Without the bad rows the searches have other bounds, and perhaps other first rows.
        columns = {name: plain_type(column).take(kept) for name, column in rows.columns.items()}
        rest = self(Rows(rows.reading, len(kept), columns, lambda row: rows.locate(int(kept[row]))))
        faults = merge(faults, rest.faults, key=lambda fault: fault.line)
        return Checked(rest.batch, kept if rest.kept is None else kept[rest.kept], faults, rows)

    def _from_nested(self, rows: Rows, cells: Cells) -> pa.RecordBatch:
        assert rows.offsets is not None
        searches = self._identity(cells) | self._terms(cells) | {"query": cells.texts("query")}
        cells.refuse("", np.diff(rows.offsets) > MAX_CANDIDATES, _TOO_MANY)
        candidates, _ = self._candidates(cells.listed(rows), rows.offsets)
        return _built(searches, rows.offsets, candidates)

    def _from_table(self, rows: Rows, cells: Cells) -> pa.RecordBatch:
        priced_ads = self.needs_id and rows.columns.keys() >= {"campaign", "price"}
        if "bid" not in rows.columns and not priced_ads:
            # Queries alone, whatever else their report lists.
            cells.columns = {
                n: c for n, c in rows.columns.items() if not LOG_FILE.columns[n].listed
            }
        starts = np.ones(rows.size, bool)
        if "search_id" in rows.columns and rows.size:
            starts[1:] = _changes(rows.columns["search_id"]) | _changes(rows.columns["ts"])
        first = np.flatnonzero(starts)
        offsets = np.append(first, rows.size).astype(np.int32)

        # Ids, times and queries repeat down a search's rows, and are read once.
        places = dict.fromkeys(rows.columns.keys() & {"search_id", "ts"}, first)
        if cells.has("query"):
            query = rows.columns["query"]
            given = truth(query.is_valid()) if query.null_count else None
            places["query"] = first if given is None else _first_given(given, offsets)
        once = {name: _take(rows.columns[name], at) for name, at in places.items()}
        heads = replace(cells, columns=once, size=len(first), notes=[])
        searches = self._identity(heads) | {"query": heads.texts("query")}
        heads.refuse("", np.diff(offsets) > MAX_CANDIDATES, _TOO_MANY)
        for note in heads.notes:
            bad = np.repeat(np.isin(np.arange(len(first)), note.rows), np.diff(offsets))
            cells.refuse(note.name, bad, note.reason, note.ambiguous)

        for name, values in self._terms(cells).items():
            searches[name] = _agreed(cells, name, values, starts, offsets)
        candidates, empty = self._candidates(cells, None)
        if empty is not None:
            offsets = offsets - np.searchsorted(np.flatnonzero(empty), offsets).astype(np.int32)
            candidates = {
                name: column.filter(~empty) if isinstance(column, pa.Array) else column[~empty]
                for name, column in candidates.items()
            }
        return _built(searches, offsets, candidates)

    def _identity(self, cells: Cells) -> dict[str, Any]:
        excused = self.may_lack_ids and "search_id" not in cells.columns
        ids = cells.texts("search_id", required=self.needs_id and not excused)
        return {"id": ids.fill_null(""), "ts": cells.times("ts", self.timezone, self.span)}

    def _terms(self, cells: Cells) -> dict[str, Array]:
        terms = {}
        if cells.has("slots"):
            terms["slots"] = cells.counts("slots", MAX_SLOTS, DEFAULT_SLOTS)
        for name in ("reserve", "min_cpc"):
            if cells.has(name):
                terms[name] = cells.numbers(name, MAX_BID, MONEY_DIGITS[self.options.money_unit])
        return terms

    def _candidates(
        self, cells: Cells, offsets: Array | None
    ) -> tuple[dict[str, Any], Array | None]:
        """The candidates' columns, and which rows of a table only stand for an empty search.

        A nested log has `offsets`.
        """
        campaign, item = cells.names("campaign"), cells.names("item")
        digits = MONEY_DIGITS[self.options.money_unit]
        bid = cells.numbers("bid", MAX_BID, digits, optional=False)
        pctr = cells.numbers("pctr", 1, optional=False)
        columns = {"campaign": campaign, "item": item, "bid": bid, "pctr": pctr}
        if cells.has("pcvr"):
            columns["pcvr"] = cells.numbers("pcvr", 1)
        if cells.has("shown_at"):
            columns["shown_at"] = cells.counts("shown_at", MAX_SLOTS, 0)
        if cells.has("clicked"):
            columns["clicked"] = cells.flags("clicked")
        if cells.has("price"):
            columns["price"] = cells.numbers("price", MAX_BID, digits)
        for name, highest in FACTORS.items():
            if cells.has(name):
                columns[name] = np.nan_to_num(cells.numbers(name, highest), nan=1.0)
        if cells.has("impression_id"):
            columns["impression_id"] = cells.keys("impression_id")
        if cells.has("paced_bid"):
            _take_paced_bids(columns, cells.numbers("paced_bid", MAX_BID, digits))

        no_bid, no_pctr, empty = np.isnan(bid), np.isnan(pctr), None
        if no_bid.any():
            if offsets is None:
                empty = no_bid & no_pctr & ~named(campaign) & ~named(item)
                for name in columns.keys() & {"shown_at", "clicked"}:
                    empty &= columns[name] == 0
                if "price" in columns:
                    empty &= ~(columns["price"] > 0)
            no_bid &= ~self._implied("bid", cells, columns, offsets)
            cells.refuse("bid", no_bid if empty is None else no_bid & ~empty, MISSING)
        if no_pctr.any():
            ours, default = named(campaign), self.options.default_pctr
            if self.needs_pctr and default is None:
                hint = " (input.pctr_from or input.default_pctr can fill it in)"
                implied = self._implied("pctr", cells, columns, offsets)
                cells.refuse("pctr", no_pctr & ours & ~implied, MISSING + hint)
            filler = default if self.needs_pctr and default is not None else np.nan
            columns["pctr"] = np.where(no_pctr, np.where(ours, filler, 1.0), pctr)
        return columns, empty

    def _implied(
        self, name: str, cells: Cells, columns: dict[str, Any], offsets: Array | None
    ) -> Array:
        """The candidates that may lack a bid or a pctr, since prices stand in for it.

        Those are outside rivals, and campaigns' ads where none has one: in the whole of a table,
        or in their own search, as a message is judged alone. Any other gap is a bad row.
        """
        ours = named(columns["campaign"])
        price = columns.get("price", np.full(len(ours), np.nan))
        shown = ~np.isnan(price) | (columns.get("shown_at", 0) > 0)
        priced: Array | bool = "price" in cells.columns
        given: Array | bool = name in cells.columns
        if offsets is not None:
            priced = _any_in_search(~np.isnan(price), offsets) | bool(self.options.shown_only)
            given = _any_in_search(ours & ~np.isnan(columns[name]), offsets)
        return shown & priced & ~(ours & given)


def _built(searches: dict[str, Any], offsets: Array, candidates: dict[str, Any]) -> pa.RecordBatch:
    """Build a batch. It keeps the keys of any impression ids, until the clicks are joined."""
    batch = build(searches, offsets, candidates)
    if "impression_id" not in candidates:
        return batch
    ids = {"impression_id": pa.array(candidates["impression_id"])}
    return with_candidates(batch, offsets, candidates_of(batch)[1] | ids)


def _take_paced_bids(columns: dict[str, Any], paced_bid: Floats) -> None:
    """Turn paced bids into multipliers. They hold over the log's own, which may be rounded."""
    bid, known = columns["bid"], (columns["bid"] > 0) & ~np.isnan(paced_bid)
    ratio = np.minimum(paced_bid, bid * FACTORS["multiplier"]) / np.where(known, bid, 1)
    columns["multiplier"] = np.where(known, ratio, columns.get("multiplier", 1.0))


def _any_in_search(flags: Array, offsets: Array) -> Array:
    """For each candidate, whether one of its search has the flag."""
    return np.repeat(np.diff(np.append(0, np.cumsum(flags))[offsets]) > 0, np.diff(offsets))


def _take(column: pa.Array, rows: Array) -> pa.Array:
    return (column if pa.types.is_dictionary(column.type) else plain_type(column)).take(rows)


def _changes(column: pa.Array) -> Array:
    """Whether each row but the first differs from the one above. An empty cell always does."""
    column = column.indices if pa.types.is_dictionary(column.type) else plain_type(column)
    return ~truth(pc.equal(column[1:], column[:-1]))


def _first_given(given: Array, offsets: Array) -> Array:
    """Each search's first row that has a value, or else its first row."""
    rows = np.append(np.flatnonzero(given), offsets[-1])
    found = rows[np.searchsorted(rows, offsets[:-1])]
    return np.where(found < offsets[1:], found, offsets[:-1])


def _agreed(cells: Cells, name: str, values: Array, starts: Array, offsets: Array) -> Array:
    """A search's value, which some of its rows may leave empty but none may contradict."""
    bits = values.view(np.int64) if name != "slots" else values
    if not ((bits[1:] != bits[:-1]) & ~starts[1:]).any():
        return values[offsets[:-1]]
    given = (values >= 0) & cells.good_rows()
    chosen = values[_first_given(given, offsets)]
    differs = given & (values != np.repeat(chosen, np.diff(offsets)))
    cells.refuse(name, differs, "differs from an earlier row of the same search")
    return chosen
