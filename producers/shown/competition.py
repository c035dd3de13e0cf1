"""All that a log of shown ads says of its competition, and how that is learnt in one pass."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self, get_type_hints

import numpy as np
import pyarrow as pa

from pacer.model.calendar import Calendar
from pacer.model.campaigns import Campaign
from pacer.model.draws import keys_of
from pacer.model.settings import Settings
from pacer.units import Array, Floats, Ints
from producers.shown.activity import Activity, ActivityCounts
from producers.shown.ads import Ads, logarithm, look_up, mean_by, told_apart
from producers.shown.conventions import Conventions, listing_keys
from producers.shown.levels import Rates, learn_rates, search_levels
from producers.shown.likelihood import POOL, Bidders, Evidence, fit_bidders
from producers.shown.pages import GAP, Pages
from producers.shown.sample import NamedSample

MOST_LISTINGS = 200
"""Of one query. Those that are shown least join its pool."""
_ROUNDING = 1.0001


class Listings(NamedTuple):
    """What goes with each of the Bidders' listings to make a candidate of it."""

    key: Ints
    ad: Ints
    """A number in `ads`."""
    bid: Floats
    pctr: Floats
    pcvr: Floats
    per_impression: Array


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

    def as_arrays(self) -> dict[str, Array]:
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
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
            }
        )


def log_calendar(settings: Settings) -> Calendar:
    """The log's own budget days. `wrap_day` moves the reset of a log that had it at midnight."""
    reset = 0 if settings.wrap_day else settings.reset_minute
    return Calendar(settings.window_seconds, settings.timezone, reset)


def billed_per_impression(rows: Sequence[Campaign]) -> Ints:
    return keys_of([row.campaign for row in rows if row.billing == "impression"])


def fit(
    batches: Iterable[pa.RecordBatch],
    rows: Sequence[Campaign],
    settings: Settings,
    per_impression: Ints,
) -> Competition:
    """`batches` are a log's searches in time order, of which there is at least one."""
    sample, counts = NamedSample(), ActivityCounts(log_calendar(settings))
    for given in batches:
        batch, ads = told_apart(given, per_impression)
        counts.add(ads)
        sample.add_from(batch, ads)
    ads = sample.ads()
    conventions = Conventions.learn(ads, settings)
    pages = conventions.pages(ads, settings)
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
    first, wins = first[rank < MOST_LISTINGS], wins[rank < MOST_LISTINGS]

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
    activity = counts.activity(campaigns, rows)
    evidence = _evidence(ads, pages, query, listing, rates, activity, settings)
    offsets = query_of_ad[first].searchsorted(np.arange(len(queries) + 1))
    bidders = fit_bidders(evidence, offsets, campaign, activity)
    return Competition(conventions, names, rates, listings, bidders, activity)


def cuts_of(pages: Pages) -> Floats:
    """The score that no ad without a slot was above."""
    lowest = np.append(0.0, pages.score)[pages.offsets[1:]] * (np.diff(pages.offsets) > 0)
    return np.fmin(pages.runner_up, lowest)


def with_runner_up(ads: Ads, pages: Pages, cut: Floats, settings: Settings) -> Array:
    """The searches whose last price was set by a bidder, and not by the reserve."""
    reserve = np.where(np.isnan(ads.reserve), settings.reserve, ads.reserve)
    return (pages.runner_up > reserve * _ROUNDING) & (cut > 0)


def days_of(activity: Activity, ts: Ints) -> Ints:
    return np.maximum(activity.days.searchsorted(ts, "right") - 1, 0)


def _evidence(
    ads: Ads,
    pages: Pages,
    query: Ints,
    listing: Ints,
    rates: Rates,
    activity: Activity,
    settings: Settings,
) -> Evidence:
    level = search_levels(ads, pages, ads.query, rates)
    cut, scored = cuts_of(pages), pages.score > 0
    scores = logarithm(pages.score) - np.repeat(level, np.diff(pages.offsets))
    return Evidence(
        query=query,
        ts=ads.ts,
        day=days_of(activity, ads.ts),
        cut=np.log(np.maximum(cut, 1e-12)) - level,
        has_runner_up=with_runner_up(ads, pages, cut, settings),
        offsets=np.append(0, np.cumsum(scored))[pages.offsets],
        listing=listing[scored],
        score=scores[scored],
    )


def _packed(texts: pa.ChunkedArray) -> tuple[Array, Array]:
    encoded = [text.encode() for text in texts.to_pylist()]
    bounds = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return bounds, np.frombuffer(b"".join(encoded), np.uint8)
