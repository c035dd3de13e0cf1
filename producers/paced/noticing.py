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
_NEARLY, _SPENT, _OVER = 0.58, 0.85, 1.3
"""Shares of a budget. Far above it, the sheet's budget was not the log's."""
_EARLIER, _LATE, _THE_END = 0.54, 0.8, 0.9
"""Shares of the day's searches that had passed at a campaign's last ad."""
_FEWEST_CHARGES = 8
"""With fewer in a day, when a budget ends is luck under any pacer."""
_FEWEST_CAMPAIGNS = 3


@dataclass(frozen=True)
class Lasting:
    """Counts of days of a campaign, or of a group, with a daily budget."""

    campaigns: int
    spent: int
    """It spent its budget."""
    late: int
    to_the_end: int
    """It spent its budget, and still had ads late in the day, or at its very end."""
    nearby: int
    """It wanted somewhat less than a `late` one and nearly spent it, or more and stopped earlier.

    With no pacer, each of those is about as common as being `late`.
    """

    @property
    def shows_pacing(self) -> bool:
        """Whether most that spend their budgets last all day, or too many do beside the nearby."""
        most_last = _clearly_above(self.to_the_end, self.spent, 0.65)
        pile_up = _clearly_above(self.late, self.late + self.nearby, 0.45)
        pile_up &= self.late > 1.5 * self.nearby
        return self.campaigns >= _FEWEST_CAMPAIGNS and (most_last or pile_up)


def _clearly_above(count: int, total: int, share: float) -> bool:
    """Return whether the count is two standard errors above this share of the total."""
    return bool(count > share * total + 2 * (total * share * (1 - share)) ** 0.5)


def lasting(
    batches: Iterable[pa.RecordBatch], first: int, rows: Sequence[Campaign], calendar: Calendar
) -> Lasting:
    """Count them in a log's first days. Each batch is in time order, and `first` is the start."""
    campaigns = Campaigns.unchecked(rows, Settings())
    days = [calendar.day_of(first)]
    while len(days) < _MOST_DAYS:
        days.append(calendar.day_of(days[-1].end))
    starts = np.array([day.start for day in days])
    searches = np.zeros((len(days), _STEPS))
    spend, last = np.zeros((len(days), len(rows))), np.zeros((len(days), len(rows)), np.int64)
    charges = np.zeros(spend.shape)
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
        np.add.at(charges.reshape(-1), cell[cost > 0], 1)
        np.maximum.at(last.reshape(-1), cell, step[search])

    so_far = searches.cumsum(1) / np.maximum(searches.sum(1, keepdims=True), 1)
    share = spend / np.maximum(campaigns.budget, 1e-9)
    passed = np.take_along_axis(so_far, last, 1)
    telling = np.isin(campaigns.budget_type, ("daily", "average")) & (charges >= _FEWEST_CHARGES)
    spent = telling & (share >= _SPENT) & (share <= _OVER)
    nearly = telling & (share >= _NEARLY) & (share < _SPENT)
    earlier = spent & (passed >= _EARLIER) & (passed < _LATE)
    counted = spent.any(0), spent, spent & (passed >= _LATE), spent & (passed >= _THE_END)
    return Lasting(*(int(each.sum()) for each in (*counted, nearly | earlier)))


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
