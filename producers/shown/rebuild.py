"""A batch of shown ads in, and a batch with every candidate out."""

import numpy as np
import pyarrow as pa

from pacer.model.settings import Settings
from pacer.units import MAX_SLOTS, Ints
from producers.log.batch import with_column
from producers.paced.auction import log_calendar
from producers.shown.ads import Ads, find, look_up
from producers.shown.assembly import with_losers_added, with_pages_and_losers
from producers.shown.bidders.levels import search_levels
from producers.shown.bidders.losers import Auctions, draw_losers
from producers.shown.competition import Competition, days_of
from producers.shown.pages import GAP
from producers.shown.ranked import ads_of, cuts_of, in_rank_units, pages_of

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
    auction, conventions = competition.auction, competition.conventions
    batch, logged = ads_of(batch, auction, settings, per_impression)
    ads, ceiling = in_rank_units(logged, auction, settings)
    ts = ads.ts if logged_ts is None else logged_ts.copy()
    pages = pages_of(ads, conventions, auction, settings, settings.seed)
    slots = np.minimum(
        np.maximum(conventions.slots(ads, settings), np.diff(pages.offsets)), MAX_SLOTS
    )
    query = _queries(ads, competition)
    stand_in = np.append(competition.names.queries, 0)[query]
    cuts = cuts_of(ads, pages, ceiling, slots, auction, settings)
    auctions = Auctions(
        key=ads.key,
        query=query,
        ts=ts,
        window_start=log_calendar(settings).window_starts(ts),
        day=days_of(competition.activity, ts),
        level=search_levels(ads, pages, stand_in, competition.rates, settings.seed),
        cut=cuts.drawn,
        has_runner_up=cuts.has_runner_up,
        min_cpc=cuts.min_cpc,
        slots=slots,
        offsets=ads.offsets,
        ad=ads.ad,
        score=pages.score[pages.ad != GAP],
    )
    losers = draw_losers(
        auctions,
        competition.bidders,
        competition.names.ads[competition.listings.ad],
        competition.activity,
        competition.obstacles(),
        conventions.step,
        settings.seed,
    )
    if auction.lists_losers:
        return with_losers_added(batch, logged, losers, competition)
    batch = with_column(batch, "slots", slots.astype(np.int32))
    return with_pages_and_losers(batch, logged, ads, pages, losers, competition)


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
