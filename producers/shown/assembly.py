"""Puts a batch's logged candidates and the drawn ones together, as one batch."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacer.compiling import NO_ALLOCATION, cached
from pacer.units import MAX_BID, MAX_SLOTS, Array, Floats, Ints
from producers.log.batch import candidates_of, optional, with_candidates
from producers.shown.ads import Ads
from producers.shown.bidders.likelihood import POOL
from producers.shown.bidders.losers import Losers
from producers.shown.competition import Competition
from producers.shown.pages import GAP, Pages
from producers.shown.ranked import as_rivals, bids_and_rates, logged_units

_OF_A_RIVAL = {"pcvr": np.nan, "shown_at": 0, "clicked": 0, "quality": 1.0, "multiplier": 1.0}


class _Part(NamedTuple):
    """Some candidates of every search. Campaigns and items are codes of `_Names`."""

    offsets: Ints
    columns: dict[str, Array]


class _Names:
    """One dictionary of the batch's names and the learnt ones, for campaigns and for items."""

    def __init__(self, logged: dict[str, pa.Array], competition: Competition) -> None:
        names = competition.names
        learnt = {
            "campaign": (names.campaign_bounds, names.campaign_text, competition.bidders.campaign),
            "item": (names.item_bounds, names.item_text, competition.listings.ad),
        }
        self.texts, self.logged, self.listings = {}, {}, {}
        """The codes of the batch's candidates and of the listings each end with that of ""."""
        for name, (bounds, text, of_listing) in learnt.items():
            self.texts[name], codes, nameless = _joined(bounds, text, logged[name])
            own = len(logged[name].dictionary)
            self.logged[name] = np.append(codes[logged[name].indices.to_numpy()], nameless)
            self.listings[name] = np.append(codes[own:][of_listing], nameless)


def with_pages_and_losers(
    batch: pa.RecordBatch,
    logged: Ads,
    ranked: Ads,
    pages: Pages,
    losers: Losers,
    competition: Competition,
) -> pa.RecordBatch:
    """Return each search's slots in order, any losers that the log has, and those drawn."""
    offsets, columns = candidates_of(batch)
    names = _Names(columns, competition)
    unshown = np.ones(offsets[-1], bool)
    unshown[logged.row] = False
    kept_offsets = np.append(0, np.cumsum(unshown))[offsets]
    kept = _as_logged(columns, names, np.flatnonzero(unshown), competition)

    shown = _as_logged(columns, names, np.append(logged.row, GAP)[pages.ad], competition)
    search = np.repeat(np.arange(len(batch)), np.diff(pages.offsets))
    slot = np.arange(len(search)) - pages.offsets[search] + 1
    # A rival with no click rate says nothing of how likely a click in its slot was.
    slot *= np.append(logged.ours, False)[pages.ad] | (pages.pctr < 1)
    bid, pctr = pages.bid.copy(), np.minimum(pages.pctr, 1)
    if not (auction := competition.auction).plain:
        ads, gaps = np.flatnonzero(pages.ad != GAP), np.flatnonzero(pages.ad == GAP)
        bid[ads], pctr[ads] = logged_units(logged, ranked, pages, ads, auction)
        bid[gaps], pctr[gaps] = as_rivals(pages.score[gaps], search[gaps], logged, auction)
        shown["multiplier"][ads] = ranked.multiplier[pages.ad[ads]]
    shown |= {"bid": np.minimum(bid, MAX_BID), "pctr": pctr}
    shown["shown_at"] = (slot * (slot <= MAX_SLOTS)).astype(np.int8)
    drawn = _drawn(logged, losers, names, competition)
    return _together(batch, names, [_Part(pages.offsets, shown), _Part(kept_offsets, kept), drawn])


def with_losers_added(
    batch: pa.RecordBatch, logged: Ads, losers: Losers, competition: Competition
) -> pa.RecordBatch:
    """Return a log's own candidates, and those of its campaigns that were kept out of it."""
    offsets, columns = candidates_of(batch)
    names = _Names(columns, competition)
    own = _as_logged(columns, names, np.arange(offsets[-1]), competition)
    ours = losers.listing != POOL
    ends = np.append(0, np.cumsum(ours))[losers.offsets]
    drawn = _drawn(logged, Losers(ends, *(each[ours] for each in losers[1:])), names, competition)
    return _together(batch, names, [_Part(offsets.astype(np.int64), own), drawn])


def _as_logged(
    columns: dict[str, pa.Array], names: _Names, rows: Ints, competition: Competition
) -> dict[str, Array]:
    """Return the candidates in these rows of the batch. The row GAP is a nameless rival."""
    values = {name: columns[name].to_numpy() for name in ("pcvr", "shown_at", "clicked")}
    if not competition.auction.plain:
        values |= {name: optional(columns, name) for name in ("quality", "multiplier")}
    taken = {name: codes[rows] for name, codes in names.logged.items()}
    for name in ("bid", "pctr"):
        taken[name] = np.nan_to_num(np.append(columns[name].to_numpy(), 0.0)[rows])
    for name, column in values.items():
        taken[name] = np.append(column, np.array(_OF_A_RIVAL[name], column.dtype))[rows]
    return taken


def _drawn(logged: Ads, losers: Losers, names: _Names, competition: Competition) -> _Part:
    listings, auction, rank = competition.listings, competition.auction, losers.score

    def of_losers(values: Array, of_a_rival: float) -> Array:
        return np.append(values, of_a_rival)[losers.listing]

    # An ad that is billed per impression bids its score. A rival's bid is its score too.
    flat = of_losers(listings.per_impression, True)
    further: dict[str, Floats] = {}
    if auction.plain:
        bid = np.maximum(np.where(flat, rank, of_losers(listings.bid, 1.0)), rank)
        pctr = np.where(flat, of_losers(listings.pctr, 1.0), rank / bid)
    else:
        usual_bid, usual_rate, quality = (of_losers(each, 1.0) for each in competition.units)
        bid, pctr = bids_and_rates(rank, usual_bid, usual_rate, quality, flat, auction)
        pool = np.flatnonzero(losers.listing == POOL)
        search = losers.offsets.searchsorted(pool, "right") - 1
        bid[pool], pctr[pool] = as_rivals(rank[pool], search, logged, auction)
        further = {"quality": quality, "multiplier": losers.multiplier}
    columns = {name: codes[losers.listing] for name, codes in names.listings.items()}
    columns |= {"bid": np.minimum(bid, MAX_BID), "pctr": pctr}
    columns["pcvr"] = of_losers(listings.pcvr, np.nan)
    columns["shown_at"] = columns["clicked"] = np.zeros(len(rank), np.int8)
    return _Part(losers.offsets, columns | further)


def _together(batch: pa.RecordBatch, names: _Names, parts: list[_Part]) -> pa.RecordBatch:
    bounds = np.stack([part.offsets for part in parts])
    order = np.empty(bounds[:, -1].sum(), np.int64)
    _interleave(bounds, order)
    arrays = {}
    for name in parts[0].columns:
        values = np.concatenate([part.columns[name] for part in parts])[order]
        arrays[name] = pa.array(values)
    for name, texts in names.texts.items():
        arrays[name] = pa.DictionaryArray.from_arrays(arrays[name], texts, safe=False)
    return with_candidates(batch, bounds.sum(0), arrays)


def _joined(
    bounds: Array, text: Array, logged: pa.DictionaryArray
) -> tuple[pa.Array, Array, np.int32]:
    """One dictionary; the codes in it of the batch's names and then the learnt ones; and of ""."""
    learnt = pa.StringArray.from_buffers(len(bounds) - 1, pa.py_buffer(bounds), pa.py_buffer(text))
    coded = pc.dictionary_encode(pa.concat_arrays([logged.dictionary, learnt, pa.array([""])]))
    codes = coded.indices.to_numpy()
    return coded.dictionary, codes[:-1], codes[-1]


@cached(**NO_ALLOCATION)
def _interleave(bounds: Ints, order: Ints) -> None:
    """The places, in some lists laid end to end, of each search's share of each list in turn."""
    at = 0
    for search in range(bounds.shape[1] - 1):
        before = 0
        for part in range(len(bounds)):
            for i in range(bounds[part, search], bounds[part, search + 1]):
                order[at] = before + i
                at += 1
            before += bounds[part, -1]
