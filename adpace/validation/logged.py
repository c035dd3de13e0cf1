"""One pass over a log as it was written, for its own figures and the evidence of its rules."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from adpace.config import Config
from adpace.inputs import is_shown_only
from adpace.validation.outcomes import Outcome
from adpace.validation.prices import paced_bids, share_at_bid
from pacer.model.campaigns import RIVAL, Campaign, Campaigns
from pacer.units import MAX_SLOTS, Floats
from producers.log.batch import candidates_of, optional, text_keys
from producers.log.log import Log
from producers.log.schedule import Schedule
from producers.shown.ads import Ads, logarithm
from producers.shown.sample import Sample

_LOWEST_KEPT = 100_000
_PAIRS_KEPT = 200_000


class Logged:
    def __init__(self, config: Config, rows: Sequence[Campaign], log: Log) -> None:
        settings, shown_only = config.settings, is_shown_only(log, config)
        self.config, self.rows, self.log = config, rows, log
        self.kind, self.shown_only, self.settings = log.kind, shown_only, settings
        self.campaigns = Campaigns.of(rows, settings)
        self.outcome = Outcome.empty(len(rows))
        self.queries: dict[int, str] = {}
        """The text of each query of the sample, by its key."""
        self.days: set[int] = set()
        self.by_slot = np.zeros((2, MAX_SLOTS + 1))
        """The campaigns' clicks, and the sum of their pctr."""
        self.strangers = 0
        """Impressions of campaigns that the sheet does not have."""
        self.stopped = np.zeros(len(rows))
        """Each campaign's impressions while the sheet has it paused, or outside its dates."""
        self.lowest_shown = np.inf
        self.passed_over: Floats = np.empty(0)
        """The lowest scores that got no slot although one was empty."""
        self.leads_over_losers: Floats = np.empty((2, 0))
        """For some losers, the logarithms of the last winner's offer and pctr over theirs."""
        flat_rate, sample = self.campaigns.key[self.campaigns.per_impression], Sample()
        for span in Schedule(log, settings.calendar).spans():
            ads = Ads.of(span.batch, flat_rate, whole=not shown_only)
            self._add(ads)
            taken, texts = sample.add(ads), span.batch["query"].drop_null().unique()
            keys = text_keys(texts)
            kept = np.isin(keys, taken.query)
            self.queries.update(
                zip(keys[kept].tolist(), texts.filter(kept).to_pylist(), strict=True)
            )
            if log.kind.losers:
                self._add_losers(span.batch, ads)
        self.sample = sample.ads()
        self.share_at_bid = share_at_bid(self.sample, log.kind.multipliers_from_table)
        self.is_first_price = (self.share_at_bid or 0) > 0.95

    def weights(self, ads: Ads) -> Floats:
        """Return each ad's score for a bid of 1, or NaN where it lacks a pctr that is needed."""
        rate = np.where(ads.pctr > 0, ads.pctr, np.nan)
        return ads.quality * rate ** (self.settings.squashing - ads.per_impression)

    def _add(self, ads: Ads) -> None:
        calendar, campaigns, search = self.settings.calendar, self.campaigns, ads.search
        windows, window = np.unique(calendar.window_starts(ads.ts), return_inverse=True)
        self.days.update(calendar.day_of(start).start for start in windows.tolist())
        hour = (calendar.local_seconds(windows) // 3600 % 24)[window]
        campaign = campaigns.find(ads.campaign)
        self.strangers += int(np.count_nonzero(ads.ours & (campaign == RIVAL)))
        own = np.flatnonzero(campaign != RIVAL)
        campaign, search, clicked = campaign[own], search[own], ads.clicked[own]
        self.outcome.add(hour[search], campaign, np.ones(len(own)), clicked, ads.cost()[own])

        ts = ads.ts[search]
        within = (campaigns.start[campaign] <= ts) & (ts < campaigns.end[campaign])
        self.stopped += np.bincount(campaign, campaigns.paused[campaign] | ~within, len(campaigns))
        slot = ads.slot[own] * ~np.isnan(ads.pctr[own])
        for sums, amounts in zip(self.by_slot, (clicked, ads.pctr[own]), strict=True):
            sums += np.bincount(slot, np.nan_to_num(amounts), len(sums))

    def _add_losers(self, batch: pa.RecordBatch, ads: Ads) -> None:
        offsets, columns = candidates_of(batch)
        search, settings = np.repeat(np.arange(len(batch)), np.diff(offsets)), self.settings
        bid = columns["bid"].to_numpy() * optional(columns, "multiplier")
        offer, pctr = bid * optional(columns, "quality"), columns["pctr"].to_numpy()
        lost = bid >= np.where(np.isnan(ads.min_cpc), settings.min_cpc, ads.min_cpc)[search]
        lost[ads.row] = False

        free, sizes = np.isnan(ads.reserve), np.diff(ads.offsets)
        shown = paced_bids(ads) * self.weights(ads)
        self.lowest_shown = np.nanmin(shown[free[ads.search]], initial=self.lowest_shown)
        unused = (
            lost & (free & (sizes < np.where(ads.slots < 0, settings.slots, ads.slots)))[search]
        )
        scores = offer[unused] * pctr[unused] ** settings.squashing
        self.passed_over = np.sort(np.append(self.passed_over, scores[scores > 0]))[:_LOWEST_KEPT]

        room = _PAIRS_KEPT - self.leads_over_losers.shape[1]
        losers = np.flatnonzero(lost & (sizes > 0)[search])[:room]
        winners = ads.row[ads.offsets[1:][search[losers]] - 1]
        leads = [logarithm(each[winners]) - logarithm(each[losers]) for each in (offer, pctr)]
        self.leads_over_losers = np.hstack([self.leads_over_losers, leads])
