"""Notices that a log was made under a pacer, though it has no record of one.

With no pacer, a campaign that spends its budget stops when it has, at any time of day. Under one,
nearly all such campaigns last until the evening.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pacer.model.calendar import Calendar
from pacer.model.campaigns import Campaign, Campaigns
from pacer.model.settings import Settings
from pacer.units import SECOND, Floats, Ints
from producers.log.batch import candidates_of, text_keys

_MOST_DAYS = 14
_STEP = 600 * SECOND
_STEPS = 25 * 6
"""A day's traffic is counted in steps of ten minutes."""
_SPENT = 0.85, 1.3
"""The share of its budget that counts as spending it. Far above, it was not the log's budget."""
_LATE = 0.8
"""A campaign lasted if it had an ad after this share of the day's searches."""
_LASTING_UNPACED = 0.55
"""The share that may last with no pacer, where budgets are about what campaigns can spend."""
_STANDARD_ERRORS = 2.0
_FEWEST_CAMPAIGNS = 3


@dataclass(frozen=True)
class Lasting:
    """Counts of days on which a campaign, or a group, spent its daily budget."""

    spent: int
    lasted: int
    campaigns: int

    @property
    def shows_pacing(self) -> bool:
        expected = _LASTING_UNPACED * self.spent
        error = (expected * (1 - _LASTING_UNPACED)) ** 0.5
        enough = self.campaigns >= _FEWEST_CAMPAIGNS
        return enough and self.lasted > expected + _STANDARD_ERRORS * error


def lasting(
    batches: Iterable[pa.RecordBatch], first: int, rows: Sequence[Campaign], calendar: Calendar
) -> Lasting:
    """Count them in a log's first days. Each batch is in time order, and `first` is the start."""
    campaigns = Campaigns.from_cells(lambda name: (getattr(row, name) for row in rows), Settings())
    days = [calendar.day_of(first)]
    while len(days) < _MOST_DAYS:
        days.append(calendar.day_of(days[-1].end))
    starts = np.array([day.start for day in days])
    searches = np.zeros((len(days), _STEPS))
    spend, last = np.zeros((len(days), len(rows))), np.zeros((len(days), len(rows)), np.int64)
    for whole in batches:
        batch = whole.slice(0, int(whole["ts"].to_numpy().searchsorted(days[-1].end)))
        if len(batch) == 0:
            continue
        ts = batch["ts"].to_numpy()
        day = starts.searchsorted(ts, "right") - 1
        step = np.minimum((ts - starts[day]) // _STEP, _STEPS - 1)
        np.add.at(searches, (day, step), 1)
        search, campaign, cost = _shown_ads(batch, campaigns)
        cell = day[search] * len(rows) + campaigns.holder[campaign]
        np.add.at(spend.reshape(-1), cell, cost)
        np.maximum.at(last.reshape(-1), cell, step[search])

    so_far = searches.cumsum(1) / np.maximum(searches.sum(1, keepdims=True), 1)
    share = spend / np.maximum(campaigns.budget, 1e-9)
    daily = np.isin(campaigns.budget_type, ("daily", "average"))
    spent = daily & (share >= _SPENT[0]) & (share <= _SPENT[1])
    lasted = spent & (np.take_along_axis(so_far, last, 1) >= _LATE)
    return Lasting(int(spent.sum()), int(lasted.sum()), int(spent.any(0).sum()))


def _shown_ads(batch: pa.RecordBatch, campaigns: Campaigns) -> tuple[Ints, Ints, Floats]:
    """Return the search, campaign and cost of each ad that was shown for one of the campaigns."""
    offsets, columns = candidates_of(batch)
    shown = columns["shown_at"].to_numpy() > 0
    if "price" in columns:
        shown |= columns["price"].to_numpy() > 0
    rows = np.flatnonzero(shown)
    search = np.repeat(np.arange(len(batch)), np.diff(rows.searchsorted(offsets)))
    names = columns["campaign"]
    campaign = campaigns.find(text_keys(names.dictionary))[names.indices.to_numpy()[rows]]
    rows, search, campaign = (each[campaign >= 0] for each in (rows, search, campaign))
    flat = campaigns.per_impression[campaign]
    billed = np.flatnonzero(flat | (columns["clicked"].to_numpy()[rows] > 0))
    cost = np.zeros(len(rows))
    if "price" in columns:
        cost[billed] = np.nan_to_num(columns["price"].to_numpy()[rows[billed]])
    else:
        billed = billed[~flat[billed]]
        cost[billed] = _second_prices(offsets, columns, rows[billed], search[billed])
    return search, campaign, cost


def _second_prices(offsets: Ints, columns: dict[str, pa.Array], rows: Ints, search: Ints) -> Floats:
    """Return what a click on each of these rows cost, by the best score below its own."""
    bid, pctr = columns["bid"].to_numpy(), columns["pctr"].to_numpy()
    sizes = offsets[search + 1] - offsets[search]
    owner = np.repeat(np.arange(len(rows)), sizes)
    others = np.arange(len(owner)) + np.repeat(offsets[search] - (sizes.cumsum() - sizes), sizes)
    scores, below = bid[others] * pctr[others], np.zeros(len(rows))
    lower = scores < (bid[rows] * pctr[rows])[owner]
    np.maximum.at(below, owner[lower], scores[lower])
    return np.nan_to_num(below / np.maximum(pctr[rows], 1e-12))
