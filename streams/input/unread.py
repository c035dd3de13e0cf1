"""Estimates the money in a partition's unread records, from the last that were read."""

from dataclasses import dataclass, field

import numpy as np

from pacer.model.events import REFUND
from pacer.model.tally import EXPECTED_SPEND
from pacer.units import MAX_SUM, MICROS
from streams.input.event_tally import Sorted
from streams.records.run import Unread


@dataclass(frozen=True)
class CostSample:
    found: Sorted = field(default_factory=Sorted)
    events: int = 1

    def scaled_to(self, records: int) -> Unread:
        """Return what so many records cost, if they are like these.

        Clicks are rare, so a campaign's expected cost stands in where that is more.
        """
        if not records:
            return Unread()
        money, wins = self.found.details, self.found.tally.wins
        charged = (money.campaign >= 0) & (money.kind != REFUND)
        count = int(wins.campaign.max(initial=-1)) + 1
        cost = np.bincount(money.campaign[charged], money.price[charged] * MICROS, count) * 1.0
        cost[wins.campaign] = np.maximum(cost[wins.campaign], wins.counts[:, EXPECTED_SPEND])
        campaign = np.flatnonzero(cost)
        scaled = np.minimum(np.rint(cost[campaign] * records / self.events), MAX_SUM)
        return Unread(records, campaign, scaled.astype(np.int64))
