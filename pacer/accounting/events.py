"""Steering mode: a tally of auctions that the user's own ad server ran."""

from dataclasses import dataclass

import numpy as np

from pacer import tally as column
from pacer.campaigns import RIVAL, Campaigns
from pacer.rules import Rules
from pacer.tally import WIN_UNITS, Sparse, Tally
from pacer.units import MAX_SUM, Array, Floats, Ints, sum_too_large

KINDS = ("search", "impression", "click")
SEARCH, IMPRESSION, CLICK = range(3)


@dataclass(frozen=True)
class Events:
    kind: Array
    campaign: Array
    """RIVAL for a search, or for a campaign that the run does not know."""
    price: Floats
    """Of a click, or of an impression if the campaign is billed so."""
    pctr: Floats
    value: Floats
    """NaN where the event does not say."""
    slots: Ints

    def chargeable(self, campaigns: Campaigns) -> Array:
        """The events that count however late they come: clicks, and impressions that are billed."""
        return (self.kind == CLICK) | ((self.kind == IMPRESSION) & self._per_impression(campaigns))

    def tally(self, campaigns: Campaigns, rules: Rules) -> Tally:
        shown, clicked = self.kind == IMPRESSION, self.kind == CLICK
        per_impression = self._per_impression(campaigns)
        amounts = np.zeros((len(self.kind), len(WIN_UNITS)))
        amounts[:, column.IMPRESSIONS], amounts[:, column.CLICKS] = shown, clicked
        amounts[:, column.SPEND] = np.where(np.where(per_impression, shown, clicked), self.price, 0)

        expected = np.where(per_impression, self.price, self.price * self.pctr)[shown]
        # The price is at most the score, so this is the least that the win can have been worth.
        multiplier = rules.columns(len(campaigns))["multiplier"][self.campaign[shown]]
        least = expected / np.where(multiplier > 0, multiplier, 1)
        amounts[shown, column.EXPECTED_CLICKS] = self.pctr[shown]
        amounts[shown, column.EXPECTED_SPEND] = expected
        amounts[shown, column.VALUE] = np.where(
            np.isnan(self.value[shown]), least, self.value[shown]
        )

        units = np.rint(amounts * WIN_UNITS)[self.campaign != RIVAL]
        if (units.sum(0) > MAX_SUM).any():
            raise sum_too_large()
        winners, rows = np.unique(self.campaign[self.campaign != RIVAL], return_inverse=True)
        counts = np.zeros((len(winners), len(WIN_UNITS)), np.int64)
        np.add.at(counts, rows, units.astype(np.int64))
        searches = int(np.count_nonzero(self.kind == SEARCH))
        # In the order of pacer.curves. Every ad shown is a candidate whose rate is known.
        impressions, clicks = np.count_nonzero(shown), np.count_nonzero(clicked)
        rates = np.array(
            [impressions, clicks, impressions, counts[:, column.EXPECTED_CLICKS].sum()]
        )
        return Tally(
            wins=Sparse(winners, counts),
            searches=searches,
            slots=int(self.slots.sum()),
            rates=rates,
        )

    def _per_impression(self, campaigns: Campaigns) -> Array:
        return np.append(campaigns.per_impression, False)[self.campaign]
