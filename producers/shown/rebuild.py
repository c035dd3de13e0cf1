"""A batch of shown ads in, and a batch with every candidate out."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacer.compiling import cached
from pacer.model.settings import Settings
from pacer.units import MAX_BID, MAX_SLOTS, Array, Floats, Ints
from producers.log.batch import candidates_of, with_candidates
from producers.shown.ads import Ads, find, look_up, told_apart
from producers.shown.competition import Competition, cuts_of, days_of, log_calendar, with_runner_up
from producers.shown.levels import search_levels
from producers.shown.losers import Auctions, Losers, draw_losers
from producers.shown.pages import GAP, Pages

RARE_QUERY = 5
"""A query with fewer searches than this takes the listings of a similar one."""


def rebuild(
    batch: pa.RecordBatch,
    competition: Competition,
    settings: Settings,
    per_impression: Ints,
    logged_ts: Ints | None = None,
) -> pa.RecordBatch:
    """Each search's result depends on no other. `logged_ts` has the times before `wrap_day`."""
    batch, ads = told_apart(batch, per_impression)
    conventions = competition.conventions
    ts = ads.ts if logged_ts is None else logged_ts.copy()
    pages = conventions.pages(ads, settings, settings.seed)
    slots = np.minimum(
        np.maximum(conventions.slots(ads, settings), np.diff(pages.offsets)), MAX_SLOTS
    )
    query = _queries(ads, competition)
    stand_in = np.append(competition.names.queries, 0)[query]
    cut = cuts_of(pages)
    auctions = Auctions(
        key=ads.key,
        query=query,
        ts=ts,
        window_start=log_calendar(settings).window_starts(ts),
        day=days_of(competition.activity, ts),
        level=search_levels(ads, pages, stand_in, competition.rates, settings.seed),
        # With a slot to spare there was no loser.
        cut=cut * (np.diff(pages.offsets) >= slots),
        has_runner_up=with_runner_up(ads, pages, cut, settings),
        slots=slots,
        offsets=ads.offsets,
        ad=ads.ad,
    )
    losers = draw_losers(
        auctions,
        competition.bidders,
        competition.names.ads[competition.listings.ad],
        competition.activity,
        conventions.step,
        settings.seed,
    )
    batch = batch.set_column(
        batch.schema.get_field_index("slots"), "slots", pa.array(slots.astype(np.int32))
    )
    return _assembled(batch, ads, pages, losers, competition)


def _queries(ads: Ads, competition: Competition) -> Ints:
    """Each search's query, or for a rare one the query on which its best ad is shown most."""
    names = competition.names
    query = find(names.queries, ads.query)
    rare = np.append(names.searches, 0)[query] < RARE_QUERY
    if rare.any():
        similar = look_up(names.ads, names.usual_query, ads.ad, -1)
        search = ads.search
        usable = np.flatnonzero(
            rare[search] & (np.append(names.searches, 0)[similar] >= RARE_QUERY)
        )
        searches, best = np.unique(search[usable], return_index=True)
        query[searches] = similar[usable[best]]
    return query


def _assembled(
    batch: pa.RecordBatch, ads: Ads, pages: Pages, losers: Losers, competition: Competition
) -> pa.RecordBatch:
    """Each search's slots in order, any losers that the log has, and those that were drawn."""
    names, listings = competition.names, competition.listings
    offsets, logged = candidates_of(batch)
    campaigns, campaign, rival = _joined(
        names.campaign_bounds, names.campaign_text, logged["campaign"]
    )
    items, item, nameless = _joined(names.item_bounds, names.item_text, logged["item"])
    unshown = np.ones(offsets[-1], bool)
    unshown[ads.row] = False
    kept = np.flatnonzero(unshown)
    kept_offsets = np.append(0, np.cumsum(unshown))[offsets]

    row = np.append(ads.row, GAP)[pages.ad]
    slot = np.arange(len(row)) - np.repeat(pages.offsets[:-1], np.diff(pages.offsets)) + 1
    # A rival with no click rate says nothing of how likely a click in its slot was.
    slot *= np.append(ads.ours, False)[pages.ad] | (pages.pctr < 1)
    # An ad that is billed per impression bids its score. A rival's bid is its score too.
    flat = np.append(listings.per_impression, True)[losers.listing]
    bid = np.where(flat, losers.score, np.append(listings.bid, 1.0)[losers.listing])
    bid = np.maximum(bid, losers.score)
    pctr = np.where(flat, np.append(listings.pctr, 1.0)[losers.listing], losers.score / bid)

    def of_rows(values: Array, absent: float) -> tuple[Array, Array]:
        return np.append(values, np.array(absent, values.dtype))[row], values[kept]

    def of_losers(values: Array, absent: float, kind: type) -> Array:
        return np.append(values, absent).astype(kind)[losers.listing]

    def own(name: str) -> Floats:
        return np.nan_to_num(logged[name].to_numpy()[kept])

    nothing = np.zeros(len(bid), np.int8)
    parts = {
        "campaign": (
            *of_rows(campaign[logged["campaign"].indices.to_numpy()], rival),
            of_losers(
                campaign[len(logged["campaign"].dictionary) :][competition.bidders.campaign],
                rival,
                np.int32,
            ),
        ),
        "item": (
            *of_rows(item[logged["item"].indices.to_numpy()], nameless),
            of_losers(item[len(logged["item"].dictionary) :][listings.ad], nameless, np.int32),
        ),
        "bid": (np.minimum(pages.bid, MAX_BID), own("bid"), np.minimum(bid, MAX_BID)),
        "pctr": (np.minimum(pages.pctr, 1), own("pctr"), pctr),
        "pcvr": (
            *of_rows(logged["pcvr"].to_numpy(), np.nan),
            of_losers(listings.pcvr, np.nan, float),
        ),
        "shown_at": (
            (slot * (slot <= MAX_SLOTS)).astype(np.int8),
            np.zeros(len(kept), np.int8),
            nothing,
        ),
        "clicked": (*of_rows(logged["clicked"].to_numpy(), 0), nothing),
    }
    bounds = np.stack([pages.offsets, kept_offsets, losers.offsets])
    order = np.empty(bounds[:, -1].sum(), np.int64)
    _interleave(bounds, order)
    columns = {name: np.concatenate(values)[order] for name, values in parts.items()}
    arrays = {name: pa.array(values) for name, values in columns.items()}
    for name, texts in (("campaign", campaigns), ("item", items)):
        arrays[name] = pa.DictionaryArray.from_arrays(arrays[name], texts, safe=False)
    return with_candidates(batch, bounds.sum(0), arrays)


def _joined(bounds: Array, text: Array, logged: pa.DictionaryArray) -> tuple[pa.Array, Array, int]:
    """One dictionary; the codes in it of the batch's names and then the learnt ones; and of ""."""
    learnt = pa.StringArray.from_buffers(len(bounds) - 1, pa.py_buffer(bounds), pa.py_buffer(text))
    coded = pc.dictionary_encode(pa.concat_arrays([logged.dictionary, learnt, pa.array([""])]))
    codes = coded.indices.to_numpy()
    return coded.dictionary, codes[:-1], int(codes[-1])


@cached(_nrt=False)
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
