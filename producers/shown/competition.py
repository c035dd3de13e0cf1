"""All that a log of shown ads says of its competition, and how that is learnt in one pass."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, NamedTuple, Self, get_type_hints

import numpy as np
import pyarrow as pa

from pacer.model.campaigns import Campaign
from pacer.model.draws import keys_of
from pacer.model.settings import Settings
from pacer.units import Array, Floats, Ints
from producers.log.pacing_record import RECORDED, PacingRecord, Steps, no_steps, rows_of
from producers.paced.auction import LoggedAuction, log_calendar
from producers.shown.ads import Ads, logarithm, look_up, mean_by
from producers.shown.bidders.activity import Activity, ActivityCounts
from producers.shown.bidders.levels import Rates, learn_rates, search_levels
from producers.shown.bidders.likelihood import POOL, Bidders, Evidence, fit_bidders
from producers.shown.bidders.obstacles import Obstacles
from producers.shown.conventions import Conventions, listing_keys
from producers.shown.pages import GAP, Pages
from producers.shown.ranked import Cuts, ads_of, cuts_of, in_rank_units, logged_units, pages_of
from producers.shown.sample import MOST_CANDIDATES, NamedSample

MOST_LISTINGS = 200
"""Of one query. Those that are shown least join its pool."""
MOST_LISTED = 1_000
"""The same, in a log that lists its losers."""


class Listings(NamedTuple):
    """What goes with each of the Bidders' listings to make a candidate of it."""

    key: Ints
    ad: Ints
    """A number in `ads`."""
    bid: Floats
    pctr: Floats
    pcvr: Floats
    per_impression: Array


class Units(NamedTuple):
    """Each listing's usual values as the log gives them, where Listings has them in ranks."""

    bid: Floats
    pctr: Floats
    quality: Floats


class Names(NamedTuple):
    """Keys are in order. Texts are UTF-8 with offsets, since only arrays can be stored."""

    campaigns: Ints
    campaign_bounds: Array
    campaign_text: Array
    ads: Ints
    item_bounds: Array
    item_text: Array
    usual_query: Ints
    """For each ad: the query that shows it most, which stands in for one that is rare."""
    queries: Ints
    searches: Ints
    """For each query, in the sample."""


@dataclass(frozen=True)
class Competition:
    conventions: Conventions
    names: Names
    rates: Rates
    listings: Listings
    bidders: Bidders
    activity: Activity
    auction: LoggedAuction = field(default_factory=LoggedAuction)
    throttles: Steps = field(default_factory=no_steps)
    multipliers: Steps = field(default_factory=no_steps)
    units: Units = field(default_factory=lambda: Units(np.empty(0), np.empty(0), np.empty(0)))
    """Like the three before it, it is neither needed nor stored for a plain auction."""

    def as_arrays(self) -> dict[str, Array]:
        stored = (
            each
            for each in fields(self)
            if each.default_factory is MISSING or not self.auction.plain
        )
        parts = {each.name: getattr(self, each.name) for each in stored}
        return {
            f"{part}.{name}": np.atleast_1d(getattr(values, name))
            for part, values in parts.items()
            for name in get_type_hints(type(values))
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        def value(key: str, kind: Any) -> Any:
            # A copy is writable and contiguous, as the kernels were compiled for.
            return kind(arrays[key][0]) if kind in (bool, float) else arrays[key].copy()

        return cls(
            **{
                part: kind(**{n: value(f"{part}.{n}", t) for n, t in get_type_hints(kind).items()})
                for part, kind in get_type_hints(cls).items()
                if any(key.startswith(f"{part}.") for key in arrays)
            }
        )

    @staticmethod
    def lists_losers(arrays: Mapping[str, Array]) -> bool:
        """Return whether the stored arrays were learnt from a log that lists its losers."""
        return bool(np.any(arrays.get("auction.lists_losers", False)))

    def obstacles(self) -> Obstacles:
        known = self.names.campaigns, self.listings, self.units
        return obstacles_of(self.auction, *known, self.throttles, self.multipliers)


def billed_per_impression(rows: Sequence[Campaign]) -> Ints:
    return keys_of([row.campaign for row in rows if row.billing == "impression"])


def fit(
    batches: Iterable[pa.RecordBatch],
    rows: Sequence[Campaign],
    settings: Settings,
    per_impression: Ints,
    auction: LoggedAuction,
    record: PacingRecord,
) -> Competition:
    """`batches` are a log's searches in time order, of which there is at least one."""
    sample = NamedSample(MOST_CANDIDATES if auction.lists_losers else np.inf)
    counts = ActivityCounts(log_calendar(settings))
    for given in batches:
        batch, ads = ads_of(given, auction, settings, per_impression)
        counts.add(ads)
        sample.add_from(batch, ads)
    logged = sample.ads()
    ads, ceiling = in_rank_units(logged, auction, settings)
    conventions = Conventions.learn(ads, settings)
    pages = pages_of(ads, conventions, auction, settings)
    rates = learn_rates(ads, pages)
    queries, query, searches = np.unique(ads.query, return_inverse=True, return_counts=True)

    slots = np.flatnonzero((pages.ad != GAP) & (pages.score > 0))
    slots = slots[ads.ours[pages.ad[slots]]]
    query_of_ad, keys = query[ads.search], listing_keys(ads)
    _, first, wins = np.unique(keys[pages.ad[slots]], return_index=True, return_counts=True)
    first = pages.ad[slots[first]]
    order = np.lexsort((-wins, query_of_ad[first]))
    first, wins = first[order], wins[order]
    rank = np.arange(len(first)) - query_of_ad[first].searchsorted(query_of_ad[first])
    modelled = rank < (MOST_LISTED if auction.lists_losers else MOST_LISTINGS)
    first, wins = first[modelled], wins[modelled]

    listing = np.full(len(pages.ad), POOL)
    by_key = np.argsort(keys[first])
    listing[slots] = look_up(keys[first][by_key], by_key, keys[pages.ad[slots]], POOL)
    slots = slots[listing[slots] != POOL]

    def usual(values: Floats) -> Floats:
        return np.exp(mean_by(listing[slots], logarithm(values), len(first)))

    campaigns, campaign = np.unique(ads.campaign[first], return_inverse=True)
    ad_keys, ad = np.unique(ads.ad[first], return_inverse=True)
    most_shown = np.lexsort((-wins, ad))
    most_shown = most_shown[ad[most_shown].searchsorted(np.arange(len(ad_keys)))]
    one_each = first[np.unique(campaign, return_index=True)[1]]
    names = Names(
        campaigns,
        *_packed(sample.names(ads.ad[one_each])["campaign"]),
        ad_keys,
        *_packed(sample.names(ad_keys)["item"]),
        query_of_ad[first[most_shown]],
        queries,
        searches,
    )
    listings = Listings(
        key=keys[first],
        ad=ad,
        bid=usual(pages.bid[slots]),
        pctr=np.nan_to_num(usual(pages.pctr[slots])),
        pcvr=mean_by(listing[slots], ads.pcvr[pages.ad[slots]], len(first)),
        per_impression=ads.per_impression[first],
    )
    activity = counts.activity(campaigns, rows, record, auction.lists_losers)
    units = Units(np.empty(0), np.empty(0), np.empty(0))
    if not auction.plain:
        own = *logged_units(logged, ads, pages, slots, auction), logged.quality[pages.ad[slots]]
        units = Units(*(np.nan_to_num(usual(each)) for each in own))
    throttles, multipliers = (record.get(name, no_steps()) for name in RECORDED)
    cuts = cuts_of(ads, pages, ceiling, conventions.slots(ads, settings), auction, settings)
    evidence = _evidence(ads, pages, query, listing, cuts, rates, activity)
    offsets = query_of_ad[first].searchsorted(np.arange(len(queries) + 1))
    obstacles = obstacles_of(auction, campaigns, listings, units, throttles, multipliers)
    bidders = fit_bidders(evidence, offsets, campaign, activity, obstacles)
    learnt = conventions, names, rates, listings, bidders, activity
    return Competition(*learnt, auction, throttles, multipliers, units)


def obstacles_of(
    auction: LoggedAuction,
    campaigns: Ints,
    listings: Listings,
    units: Units,
    throttles: Steps,
    multipliers: Steps,
) -> Obstacles:
    return Obstacles(
        any=not auction.plain,
        throttles=throttles,
        multipliers=multipliers,
        throttle_row=rows_of(throttles, campaigns),
        multiplier_row=rows_of(multipliers, campaigns),
        advertiser=auction.advertiser_of(campaigns),
        bid=units.bid if auction.plain else np.where(listings.per_impression, np.inf, units.bid),
        max_ads=float(auction.max_ads),
        self_pricing=auction.self_pricing,
    )


def days_of(activity: Activity, ts: Ints) -> Ints:
    return np.maximum(activity.days.searchsorted(ts, "right") - 1, 0)


def _evidence(
    ads: Ads,
    pages: Pages,
    query: Ints,
    listing: Ints,
    cuts: Cuts,
    rates: Rates,
    activity: Activity,
) -> Evidence:
    level, scored = search_levels(ads, pages, ads.query, rates), pages.score > 0
    scores = logarithm(pages.score) - np.repeat(level, np.diff(pages.offsets))
    return Evidence(
        query=query,
        ts=ads.ts,
        day=days_of(activity, ads.ts),
        cut=np.log(np.maximum(cuts.seen, 1e-12)) - level,
        has_runner_up=cuts.has_runner_up,
        min_cpc=cuts.min_cpc,
        offsets=np.append(0, np.cumsum(scored))[pages.offsets],
        listing=listing[scored],
        score=scores[scored],
        shading=np.log(np.append(ads.multiplier, 1.0)[pages.ad[scored]]),
    )


def _packed(texts: pa.ChunkedArray) -> tuple[Array, Array]:
    encoded = [text.encode() for text in texts.to_pylist()]
    bounds = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return bounds, np.frombuffer(b"".join(encoded), np.uint8)
