"""One pass over a log as it was written, for its own figures and the evidence of its rules."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from adpace.validation.outcomes import Outcome
from pacer.model.campaigns import RIVAL, Campaign, Campaigns
from pacer.model.settings import Settings
from pacer.units import MAX_SLOTS, Floats
from producers.log.batch import candidates_of
from producers.log.log import Log
from producers.log.schedule import Schedule
from producers.shown.ads import Ads
from producers.shown.sample import Sample

_LOWEST_KEPT = 1_000


class Logged:
    def __init__(
        self, log: Log, rows: Sequence[Campaign], settings: Settings, shown_only: bool
    ) -> None:
        self.kind, self.shown_only, self.settings = log.kind, shown_only, settings
        self.campaigns = Campaigns.of(rows, settings)
        self.outcome = Outcome.empty(len(rows))
        self.has_queries = False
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
        flat_rate, sample = self.campaigns.key[self.campaigns.per_impression], Sample()
        for span in Schedule(log, settings.calendar).spans():
            ads = Ads.of(span.batch, flat_rate, whole=not shown_only)
            self._add(ads)
            self.has_queries |= span.batch["query"].null_count < len(span.batch)
            sample.add(ads)
            if log.kind.losers:
                self._add_losers(span.batch, ads)
        self.sample = sample.ads()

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
        free = np.isnan(ads.reserve)
        self.lowest_shown = np.nanmin(ads.scores()[free[ads.search]], initial=self.lowest_shown)
        slots = np.where(ads.slots < 0, self.settings.slots, ads.slots)
        unused = np.repeat(free & (np.diff(ads.offsets) < slots), np.diff(offsets))
        unused[ads.row] = False
        scores = columns["bid"].to_numpy()[unused] * columns["pctr"].to_numpy()[unused]
        self.passed_over = np.sort(np.append(self.passed_over, scores[scores > 0]))[:_LOWEST_KEPT]
