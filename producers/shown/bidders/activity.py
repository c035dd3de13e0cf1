"""When each campaign left the log's auctions on each day, and whether its budget was the cause."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from pacer.model.calendar import Calendar, to_datetime
from pacer.model.campaigns import ALWAYS, Campaign
from pacer.model.draws import keys_of
from pacer.units import Array, Floats, Ints
from producers.log.pacing_record import PacingRecord, values_at
from producers.shown.ads import Ads, find

NEVER = ALWAYS[1]
_SURE_TO_SHOW = 20
"""A campaign has stopped if it would have had this many more impressions by going on."""
_AVERAGE_DAY, _AVERAGE_MONTH = 2.0, 30.4


class Activity(NamedTuple):
    days: Ints
    """The start of each budget day that has a search."""
    start: Ints
    end: Ints
    """By campaign: its dates."""
    last: Ints
    """By day and campaign: the time of its last auction, or NEVER if it stayed."""
    ran_out: Array


@dataclass(frozen=True)
class _Day:
    """A row for each campaign that was shown, in order of key."""

    key: Ints
    shown: Floats
    charges: Floats
    spend: Floats
    last: Ints
    searches_by_then: Ints
    searches: int


class ActivityCounts:
    """Takes a log's ads in time order."""

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self._days: dict[int, _Day] = {}

    def add(self, ads: Ads) -> None:
        first = 0
        while first < len(ads.ts):
            day = self._calendar.day_of(int(ads.ts[first]))
            stop = int(ads.ts.searchsorted(day.end))
            whole = stop - first == len(ads.ts)
            self._add(day.start, ads if whole else ads.take(np.arange(first, stop)))
            first = stop

    def _add(self, day: int, ads: Ads) -> None:
        nothing: Array = np.empty(0, np.int64)
        old = self._days.get(day, _Day(nothing, nothing, nothing, nothing, nothing, nothing, 0))
        key, at = np.unique(np.append(old.key, ads.campaign), return_inverse=True)
        search, cost = ads.search, ads.cost()

        def total(before: Array, amounts: Array) -> Array:
            return np.bincount(at, np.append(before, amounts), len(key))

        def latest(before: Ints, values: Ints) -> Ints:
            highest = np.full(len(key), ALWAYS[0])
            np.maximum.at(highest, at, np.append(before, values))
            return highest

        self._days[day] = _Day(
            key=key,
            shown=total(old.shown, np.ones(len(cost))),
            charges=total(old.charges, cost > 0),
            spend=total(old.spend, np.rint(cost * 1e6)),
            last=latest(old.last, ads.ts[search]),
            searches_by_then=latest(
                old.searches_by_then, old.searches + ads.ts.searchsorted(ads.ts, "right")[search]
            ),
            searches=old.searches + len(ads.ts),
        )

    def activity(
        self, campaigns: Ints, rows: Sequence[Campaign], record: PacingRecord, lists_losers: bool
    ) -> Activity:
        """For the `campaigns` with these keys. Those that have no row never run out.

        One that stopped while the log's pacer was holding it back counts as having run out.
        """
        row_keys = keys_of([row.campaign for row in rows])
        place = find(campaigns, row_keys)
        start, end = (np.full(len(campaigns) + 1, edge) for edge in ALWAYS)
        start[place] = [ALWAYS[0] if row.start is None else row.start for row in rows]
        end[place] = [ALWAYS[1] if row.end is None else row.end for row in rows]

        days = sorted(self._days)
        last = np.full((len(days), len(campaigns) + 1), NEVER)
        ran_out = np.zeros(last.shape, bool)
        budgets = _Budgets(rows, self._calendar)
        priced = any(day.spend.any() for day in self._days.values())
        for number, opening in enumerate(days):
            day = self._days[opening]
            to_come = day.shown * (day.searches / day.searches_by_then - 1)
            stopped = np.flatnonzero(to_come > _SURE_TO_SHOW)
            last[number, find(campaigns, day.key[stopped])] = day.last[stopped]
            held = _held_back(record, day.key[stopped], day.last[stopped], day.last.max(initial=0))
            ran_out[number, find(campaigns, day.key[stopped[held]])] = True
            at = find(day.key, row_keys)
            spend, charges = (np.append(each, 0)[at] for each in (day.spend, day.charges))
            seen = np.append(day.last, opening - 1)[at]
            if priced:
                out, since = budgets.close_day(opening, spend / 1e6, charges, seen)
            else:  # Nothing says what was spent, so stopping early is the only sign.
                out, since = np.isin(at, stopped), seen
            if lists_losers:  # Some servers go on listing a campaign that has nothing left.
                out &= np.isin(at, stopped)
            last[number, place[out]], ran_out[number, place[out]] = since[out], True
        return Activity(np.array(days), start[:-1], end[:-1], last[:, :-1], ran_out[:, :-1])


def _held_back(record: PacingRecord, campaigns: Ints, since: Ints, until: int) -> Array:
    """Return which campaigns had a throttle or a multiplier below 1 at either of two times."""
    held = np.zeros(len(campaigns), bool)
    for steps in record.values():
        for ts in (since, np.full(len(since), until)):
            held |= values_at(steps, campaigns, ts) < 1
    return held


class _Budgets:
    """Follows the logged spend of each campaign, or of its group, against its limits."""

    def __init__(self, rows: Sequence[Campaign], calendar: Calendar) -> None:
        numbers: dict[tuple[str | None, str], int] = defaultdict(lambda: len(numbers))
        self._account = np.array(
            [numbers[row.budget_group, "" if row.budget_group else row.campaign] for row in rows],
            np.int64,
        )
        self._budget = np.array([row.budget for row in rows])
        self._kind = np.array([row.budget_type for row in rows], str)
        self._spent = np.array([row.spent_before or 0.0 for row in rows])
        self._calendar = calendar
        self._month: tuple[int, int] | None = None

    def close_day(
        self, opening: int, spend: Floats, charges: Floats, seen: Ints
    ) -> tuple[Array, Ints]:
        """Which campaigns had nothing left by the day's end, and when their money was last used."""
        date = to_datetime(opening).astimezone(ZoneInfo(self._calendar.timezone))
        if self._month not in (None, (date.year, date.month)):
            self._spent[self._kind != "total"] = 0
        self._month = date.year, date.month

        account, kind = self._account, self._kind
        spend, charges = (
            np.bincount(account, each)[account].astype(float) for each in (spend, charges)
        )
        left = np.where(kind == "daily", self._budget, self._budget - self._spent)
        monthly = _AVERAGE_MONTH * self._budget - self._spent
        left = np.where(kind == "average", np.minimum(_AVERAGE_DAY * self._budget, monthly), left)
        self._spent += spend
        # Some servers stop a campaign that cannot pay for one more click.
        margin = np.clip(spend / np.maximum(charges, 1), 0.005 * left, 0.1 * left)
        since = np.full(len(account), ALWAYS[0])
        np.maximum.at(since, account, seen)
        return (spend >= left - margin) & (self._budget > 0), since[account]
