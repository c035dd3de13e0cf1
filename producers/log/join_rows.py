"""Makes searches of rows: scattered rows are joined, and a repeated id or shown ad counts once."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from pacer.auction.searches import DEFAULT_SLOTS
from pacer.compiling import cached
from pacer.errors import InputError
from pacer.units import MAX_CANDIDATES, MAX_SLOTS, Array, Floats, Ints
from producers.log.batch import candidates_of, named, optional, text_keys, with_candidates

OVERLAP = "so any outside rivals that lost in them bid twice. Do parts of the log overlap?"


def settle(
    batch: pa.RecordBatch, edges: Ints, partial: Array
) -> tuple[pa.RecordBatch, Ints, Ints, int]:
    """Settle whole windows, in time order. Window i is the rows `edges[i]:edges[i + 1]`.

    `partial` marks the rows that came from a table. Returns the searches, their edges, each
    window's count of duplicates, and how many runs of rows were joined to a copy of themselves.
    """
    first = first_with_id(batch["id"], edges)
    repeats = np.flatnonzero(first != np.arange(len(first)))
    if len(repeats) == 0:
        return batch, edges, np.zeros(len(edges) - 1, np.int64), 0

    ts = batch["ts"].to_numpy()
    joins = partial[repeats] & partial[first[repeats]] & (ts[repeats] == ts[first[repeats]])
    dropped = repeats[~joins]
    # A duplicate whose own rows are scattered is still one duplicate.
    identity = np.stack([first[dropped], ts[dropped], np.where(partial[dropped], -1, dropped)], 1)
    duplicates = np.diff(np.searchsorted(np.unique(identity, axis=0)[:, 0], edges))

    kept = np.delete(np.arange(len(first)), dropped)
    kept = kept[np.argsort(first[kept], kind="stable")]
    heads = np.flatnonzero(first[kept] == kept)
    rows = batch.take(kept)
    searches = _join(rows, heads) if joins.any() else rows
    copies = count_copies(first[kept], run_sums(rows)) if "candidates" in rows.schema.names else 0
    return searches, np.searchsorted(kept[heads], edges), duplicates, copies


def run_sums(batch: pa.RecordBatch) -> Floats:
    """A checksum of each row that has a campaign, and a rival or a slot. NaN for any other."""
    offsets, columns = candidates_of(batch)
    sizes = np.diff(offsets)
    row = np.repeat(np.arange(len(batch)), sizes)
    ours = np.bincount(row, named(columns["campaign"]), len(batch))
    slot, terms = columns["shown_at"].to_numpy(), columns["bid"].to_numpy()
    terms = np.nan_to_num(terms) + np.pi * np.nan_to_num(columns["pctr"].to_numpy()) + np.e * slot
    telling = (ours > 0) & ((ours < sizes) | (np.bincount(row, slot, len(batch)) > 0))
    return np.where(telling, np.bincount(row, terms, len(batch)), np.nan)


def count_copies(searches: Ints, sums: Floats) -> int:
    """How many rows have the `run_sums` of another row of their search."""
    searches, sums = searches[~np.isnan(sums)], sums[~np.isnan(sums)]
    order = np.lexsort((sums, searches))
    return int(((np.diff(searches[order]) == 0) & (np.diff(sums[order]) == 0)).sum())


def first_with_id(ids: pa.StringArray, edges: Ints) -> Ints:
    """For each row, the first row of its window that has its id."""
    first = _first_with_key(text_keys(ids), edges)
    repeats = np.flatnonzero(first != np.arange(len(first)))
    if len(repeats) and not ids.take(repeats).equals(ids.take(first[repeats])):
        # Two ids with one 64-bit key: decide by the texts themselves.
        return _first_with_key(ids.dictionary_encode().indices.to_numpy().astype(np.int64), edges)
    return first


def _join(rows: pa.RecordBatch, heads: Ints) -> pa.RecordBatch:
    """One search from each run of rows that starts at one of `heads`."""
    searches = rows.select([name for name in rows.schema.names if name != "candidates"]).take(heads)
    if "candidates" not in rows.schema.names:
        return searches
    for name, absent in (("slots", DEFAULT_SLOTS), ("reserve", np.nan), ("min_cpc", np.nan)):
        if name not in rows.schema.names:
            continue
        given = np.where(rows[name].to_numpy() == absent, np.nan, rows[name].to_numpy())
        low, high = np.fmin.reduceat(given, heads), np.fmax.reduceat(given, heads)
        for at in np.flatnonzero(low < high):
            raise InputError(
                f"the rows of search {searches['id'][at].as_py()!r} disagree on {name}: "
                f"{low[at]:g} and {high[at]:g}"
            )
        column = pa.array(np.where(np.isnan(high), absent, high)).cast(searches[name].type)
        searches = searches.set_column(searches.schema.get_field_index(name), name, column)

    offsets, columns = candidates_of(rows)
    offsets = offsets[np.append(heads, len(rows))]
    for at in np.flatnonzero(np.diff(offsets) > MAX_CANDIDATES):
        raise InputError(
            f"search {searches['id'][at].as_py()!r} has more than {MAX_CANDIDATES:,} candidates"
        )
    placeholder = searches.append_column("candidates", pa.nulls(len(searches)))
    return with_candidates(placeholder, offsets, columns)


def _crowded(offsets: Array, columns: Mapping[str, pa.Array]) -> tuple[Ints, Ints]:
    """Return the shown ads that share a place, and those places. With no slot it is the ad's."""
    slot = columns["shown_at"].to_numpy()
    shown = slot > 0
    if "price" in columns:
        shown |= (columns["price"].to_numpy() >= 0) & named(columns["campaign"])
    rows = np.flatnonzero(shown)
    own = MAX_SLOTS + 1 + columns["campaign"].indices.to_numpy()[rows].astype(np.int64)
    places = (np.searchsorted(offsets, rows, "right") << 32) + np.where(slot[rows], slot[rows], own)
    ordered = np.sort(places)
    shared = np.isin(places, ordered[1:][ordered[1:] == ordered[:-1]])
    return rows[shared], places[shared]


def may_have_repeats(batch: pa.RecordBatch) -> bool:
    return len(_crowded(*candidates_of(batch))[0]) > 0


def without_repeats(batch: pa.RecordBatch) -> tuple[pa.RecordBatch, Ints, int]:
    """Keep the highest bid of each shown ad's rows, clicked if any of them was.

    A repeat has the search, slot, campaign and item of another row. Where it lacks a slot or a
    campaign, its bid, pctr and price must be the same too. Also returns the search of each
    repeat, and how many ads are left in a slot that another has.
    """
    offsets, columns = candidates_of(batch)
    rows, places = _crowded(offsets, columns)
    if not len(rows):
        return batch, rows, 0
    slotted = columns["shown_at"].to_numpy()[rows] > 0
    is_sure = slotted & named(columns["campaign"])[rows]
    bid, pctr, price = (
        np.nan_to_num(values[rows], nan=-1)
        for values in (
            columns["bid"].to_numpy(),
            columns["pctr"].to_numpy(),
            optional(columns, "price"),
        )
    )
    names = [columns[name].indices.to_numpy()[rows] for name in ("campaign", "item")]
    keys = [places, *names, *(values * ~is_sure for values in (bid, pctr, price))]
    order = np.lexsort((-price, -bid, *keys[::-1]))
    is_first = np.append(True, np.any([np.diff(key[order]) != 0 for key in keys], 0))
    kept, repeats = order[is_first], np.sort(rows[order[~is_first]])
    sharing = int(slotted[kept].sum()) - len(np.unique(places[kept][slotted[kept]]))
    clicked = columns["clicked"].to_numpy().copy()
    clicked[rows[kept]] = np.maximum.reduceat(clicked[rows[order]], np.flatnonzero(is_first))
    left = np.delete(np.arange(len(clicked)), repeats)
    columns = {n: each.take(left) for n, each in (columns | {"clicked": pa.array(clicked)}).items()}
    batch = with_candidates(batch, offsets - np.searchsorted(repeats, offsets), columns)
    return batch, np.searchsorted(offsets, repeats, "right") - 1, sharing


@cached()
def _first_with_key(keys: Ints, edges: Ints) -> Ints:
    first = np.arange(len(keys))
    size = 2
    for window in range(len(edges) - 1):  # np.diff takes seconds to compile.
        while size < 4 * (edges[window + 1] - edges[window]):
            size *= 2
    # Open addressing. An entry from an earlier window is below `start`, and so counts as free.
    table = np.full(size, -1)
    for window in range(len(edges) - 1):
        start = edges[window]
        for row in range(start, edges[window + 1]):
            at = keys[row] & (size - 1)
            while table[at] >= start and keys[table[at]] != keys[row]:
                at = (at + 1) & (size - 1)
            if table[at] < start:
                table[at] = row
            first[row] = table[at]
    return first
