"""What a log's columns mean, and the usual values that stand in for those it leaves out."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pacer.model.settings import Settings
from pacer.units import MAX_SLOTS, Floats, Ints
from producers.shown.ads import Ads, logarithm, look_up, mean_by, pair_keys
from producers.shown.pages import GAP, Pages, Shown, lay_out

_PRIOR_CLICKS = 5
"""A campaign's click rate is as if it also had this many clicks at the whole log's rate."""


@dataclass(frozen=True)
class Conventions:
    first_price: bool
    """Prices are the ads' own bids, and say nothing of the score below."""
    cost_only: bool
    """A price of 0 means only that there was no click."""
    lists_rivals: bool
    """Every shown ad has a row, so no slot holds a rival that is left out."""
    has_pctr: bool

    campaigns: Ints
    click_rate: Floats
    campaign_price: Floats
    """Like `click_rate`: one for each of `campaigns`, and then the whole log's."""
    queries: Ints
    query_slots: Ints

    markup: float = 1.25
    """A bid over its price."""
    step: float = 0.2
    """The logarithm of one slot's score over the next one's."""
    query_score: Floats = field(default_factory=lambda: np.empty(0))
    """Of the best rival: one for each of `queries`, and then the whole log's."""
    listings: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    listing_bid: Floats = field(default_factory=lambda: np.empty(0))
    """For those of `listings` whose bid is not logged, but which a price implies."""

    @classmethod
    def learn(cls, ads: Ads, settings: Settings) -> Self:
        campaigns, campaign = np.unique(ads.campaign, return_inverse=True)
        queries, query = np.unique(ads.query, return_inverse=True)
        slots = np.zeros(len(queries), np.int64)
        np.maximum.at(slots, query, highest_slots(ads))

        factors = np.array(settings.slot_factors or (1.0,))
        exposure = factors[np.clip(ads.slot - 1, 0, len(factors) - 1)]
        rate = (ads.clicked.sum() + 0.5) / (exposure.sum() + 1)
        clicks, exposures = (
            np.bincount(campaign, each, len(campaigns)) for each in (ads.clicked, exposure)
        )
        rates = (clicks + _PRIOR_CLICKS) / (exposures + _PRIOR_CLICKS / rate)
        prices = logarithm(ads.price)
        price = _mean(prices, 0.0)

        paid = (ads.price > 0) & (ads.bid > 0)
        unpaid = ~ads.clicked & ~ads.per_impression
        rough = cls(
            first_price=bool(np.isclose(ads.price, ads.bid, 1e-4)[paid].mean() > 0.95)
            if paid.any()
            else settings.pricing == "first",
            cost_only=not (ads.price[unpaid] > 0).any(),
            lists_rivals=not ads.ours.all() or not _has_gaps(ads, slots[query]),
            has_pctr=not np.isnan(ads.pctr[ads.ours]).any(),
            campaigns=campaigns,
            click_rate=np.minimum(np.append(rates, rate), 1),
            campaign_price=np.exp(np.append(mean_by(campaign, prices, len(rates), price), price)),
            queries=queries,
            query_slots=slots,
            query_score=np.ones(len(queries) + 1),
        )
        return rough._with_implied(ads, query, rough.pages(ads, settings))

    def slots(self, ads: Ads, settings: Settings) -> Ints:
        """A search's own number, or else the most that the settings or its query show."""
        usual = np.maximum(look_up(self.queries, self.query_slots, ads.query, 0), settings.slots)
        return np.maximum(np.where(ads.slots < 0, usual, ads.slots), highest_slots(ads))

    def pages(self, ads: Ads, settings: Settings, seed: int = 0) -> Pages:
        price, pctr = ads.price, ads.pctr
        if self.cost_only:
            price = np.where((price == 0) & ~ads.clicked & ~ads.per_impression, np.nan, price)
        if not self.has_pctr:  # The reader gives a rival with no click rate the rate 1.
            pctr = np.where(ads.ours, pctr, np.nan)
        usual_bid = usual_pctr = np.zeros(len(price))
        if np.isnan(ads.bid).any():
            usual_bid = self._usual_bids(ads, price)
        if np.isnan(pctr).any():
            rates = self.click_rate
            usual_pctr = look_up(self.campaigns, rates[:-1], ads.campaign, rates[-1])
            usual_pctr = usual_pctr**settings.squashing
        scores = self.query_score
        shown = Shown(
            key=ads.key,
            offsets=ads.offsets,
            slots=self.slots(ads, settings),
            lists_rivals=np.full(len(ads.key), self.lists_rivals),
            usual_score=look_up(self.queries, scores[:-1], ads.query, scores[-1]),
            slot=ads.slot,
            ours=ads.ours,
            per_impression=ads.per_impression,
            bid=ads.bid,
            pctr=pctr,
            price=np.full(len(price), np.nan) if self.first_price else price,
            usual_bid=usual_bid,
            usual_pctr=usual_pctr,
        )
        return lay_out(shown, self.step, seed)

    def _usual_bids(self, ads: Ads, price: Floats) -> Floats:
        prices = self.campaign_price
        usual = look_up(self.campaigns, prices[:-1], ads.campaign, prices[-1])
        marked_up = np.where(price > 0, price, usual) * (1 if self.first_price else self.markup)
        listed = look_up(self.listings, self.listing_bid, listing_keys(ads), np.nan)
        return np.where(np.isnan(listed), marked_up, listed)

    def _with_implied(self, ads: Ads, query: Ints, pages: Pages) -> Self:
        """The usual values, from the slots whose score a first look at the prices gives."""
        search = np.repeat(np.arange(len(ads.key)), np.diff(pages.offsets))
        scores = logarithm(np.where(pages.guessed & self.has_pctr, np.nan, pages.score))
        scores[pages.guessed & (pages.ad == GAP)] = np.nan
        steps = -np.diff(scores)[np.diff(search) == 0]
        level = _mean(scores, _mean(logarithm(pages.score[pages.ad != GAP]), 0.0))
        rivals = np.where(pages.ad == GAP, scores, np.nan)

        exact = np.flatnonzero((pages.ad != GAP) & ~pages.guessed)
        exact = exact[np.isnan(ads.bid[pages.ad[exact]])]
        bids = logarithm(pages.bid[exact])
        listings, listing = np.unique(listing_keys(ads)[pages.ad[exact]], return_inverse=True)
        markups = bids - logarithm(ads.price[pages.ad[exact]])
        by_query = mean_by(query[search], rivals, len(self.queries), level)
        step = max(_mean(steps, self.step), 0.01)
        return replace(
            self,
            markup=float(np.exp(_mean(markups, np.log(self.markup)))),
            step=step,
            query_score=np.exp(np.append(by_query, level) + step),
            listings=listings,
            listing_bid=np.exp(mean_by(listing, bids, len(listings))),
        )


def highest_slots(ads: Ads) -> Ints:
    """For each search: its last ad's slot, and at least the number of its ads."""
    sizes = np.diff(ads.offsets)
    last = np.append(0, ads.slot)[ads.offsets[1:]] * (sizes > 0)
    return np.minimum(np.maximum(last, sizes), MAX_SLOTS)


def listing_keys(ads: Ads) -> Ints:
    return pair_keys(ads.query[ads.search], ads.ad)


def _has_gaps(ads: Ads, usual_slots: Ints) -> bool:
    """Whether a slot with no row lies above an ad, or below one that paid for beating it."""
    sizes, highest = np.diff(ads.offsets), highest_slots(ads)
    paid = np.append(False, ads.price > 0)[ads.offsets[1:]] & (sizes > 0)
    slots = np.where(ads.slots < 0, usual_slots, ads.slots)
    return bool(((highest > sizes) | (paid & (highest < slots))).any())


def _mean(values: Floats, absent: float) -> float:
    given = values[np.isfinite(values)]
    return float(given.mean()) if len(given) else absent
