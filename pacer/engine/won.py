"""What each campaign won in a window, with its spend split into billed and overdelivery."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pacer.engine.postings import Postings
from pacer.model.tally import CLICKS, SPEND, WIN_COLUMNS, WIN_UNITS, Tally
from pacer.units import CLICK, MAX_SUM, MICROS, Array, Ints

COLUMNS = (*WIN_COLUMNS, "overdelivery")
UNITS = (*WIN_UNITS, MICROS)
OVERDELIVERY = len(WIN_COLUMNS)


@dataclass(frozen=True)
class Won:
    campaign: Array
    """In order, each once."""
    counts: Array
    """By COLUMNS, in their UNITS. Spend is billed spend.

    From postings, clicks, spend and overdelivery may be negative. All are floats in a live run's
    window where one passes MAX_SUM.
    """

    def __len__(self) -> int:
        return len(self.campaign)

    @classmethod
    def billed(cls, tally: Tally, billed: Ints) -> Self:
        counts = _counts_of(tally)
        counts[:, OVERDELIVERY] = counts[:, SPEND] - billed
        counts[:, SPEND] = billed
        return cls(tally.wins.campaign, counts)

    @classmethod
    def posted(cls, tally: Tally, postings: Postings) -> Self:
        wins, gross = tally.wins, _counts_of(tally)
        campaign = np.union1d(wins.campaign, postings.campaign).astype(np.int32)
        rows = np.searchsorted(campaign, postings.campaign)
        columns = {
            CLICKS: (postings.clicks, CLICK),
            SPEND: (postings.spend, 1),
            OVERDELIVERY: (np.rint(postings.overdelivery), 1),
        }
        fits = all(
            np.bincount(rows, np.abs(amounts), 1).max() * unit <= MAX_SUM
            for amounts, unit in columns.values()
        )
        counts = np.zeros((len(campaign), len(COLUMNS)), gross.dtype if fits else float)
        counts[np.searchsorted(campaign, wins.campaign)] = gross
        for column, (amounts, unit) in columns.items():
            counts[:, column] = 0
            np.add.at(counts[:, column], rows, amounts.astype(counts.dtype) * unit)
        return cls(campaign, counts)


def _counts_of(tally: Tally) -> Array:
    wins, excess = tally.wins, tally.excess
    counts = np.zeros((len(wins), len(COLUMNS)), float if len(excess.campaign) else np.int64)
    counts[:, :OVERDELIVERY] = wins.counts
    if len(excess.campaign):
        rows = np.searchsorted(wins.campaign, excess.campaign)
        np.add.at(counts[:, :OVERDELIVERY], rows, excess.counts)
    return counts
