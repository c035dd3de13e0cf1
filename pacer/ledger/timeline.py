"""Each campaign as it stood at each time, and so the day that an event of it belongs to.

Times here are whole seconds. A key is a campaign's number, then TIME_BITS for such a time.
"""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import fields, replace
from typing import Any, Self

import numpy as np

from pacer.ledger.columns import among, appended, spans
from pacer.model.calendar import DAY_SECONDS
from pacer.model.campaigns import Campaign, Campaigns
from pacer.model.events import CLICK, IMPRESSION
from pacer.model.settings import Settings
from pacer.units import SECOND, Array, Ints, to_micros

TIME_BITS = 38
TIME_MASK = (1 << TIME_BITS) - 1
BEGINNING = -(1 << 62)
"""Before any time, in microseconds."""

_EARLIEST, _LATEST = 3 * DAY_SECONDS, 253_400_000_000
"""Every time zone has a day for these: early in 1970, and late in 9999."""
_TERMS = ("campaign", "billing", "start", "end", "budget_type", "budget_group", "spent_before")
"""The fields besides the budget that billing reads. Versions that agree in them share one row."""

Cells = Callable[[str, Ints], Iterable[Any]]
"""Gives one field of Campaign, for the versions with these numbers."""


def keys_at(campaign: Array, second: Ints) -> Ints:
    return campaign.astype(np.int64) << TIME_BITS | np.clip(second, 0, _LATEST)


class Timeline:
    """Every version of each campaign, by time. It never changes, so threads can share it."""

    def __init__(self, settings: Settings) -> None:
        self.calendar, self._settings = settings.calendar, settings
        self._days = replace(self.calendar, window_seconds=2 * DAY_SECONDS)
        none = np.empty(0, np.int64)
        self.created = none
        """By campaign, in microseconds."""
        self.beyond_a_day = none
        """The campaigns that have had a longer budget, or a shared one."""
        self.keys, self._version = none, none.astype(np.int32)
        """In order: when each version takes effect. A campaign's first holds from time 0."""
        self._cuts, self._replaced = none, 0
        """In order: the keys at which a change to another campaign of its group cuts one's day."""
        self.budget, self._amount, self.billed_kind = none, none.astype(float), none.astype(np.int8)
        """By version, as are the next two. `budget` is in millionths."""
        self._key, self._row = none, none.astype(np.int32)
        self._terms, self._row_of = Campaigns.of([], settings), dict[tuple[Any, ...], int]()
        self._first = self._last = self._group = none
        """By row of `_terms`."""

    @classmethod
    def of(cls, settings: Settings, rows: Sequence[Campaign]) -> Self:
        """Return the timeline of campaigns that never change."""

        def cells(name: str, versions: Ints) -> list[Any]:
            return [getattr(rows[version], name) for version in versions]

        always = np.full(len(rows), BEGINNING)
        return cls(settings).extended(np.arange(len(rows)), always, always, cells)

    def extended(
        self, campaign: Ints, edge: Ints, created: Ints, cells: Cells, replaced: Sequence[int] = ()
    ) -> Self:
        """Return a timeline with more versions, and without all those `replaced` so far.

        Versions are numbered as they come, and a campaign's come in order of time. `created` has
        the time of each campaign's creation. It and `edge` are in microseconds. Only the newest
        timeline may be extended, since they share their columns.
        """
        new, versions = copy(self), len(self.budget) + np.arange(len(campaign))
        new.created = created
        # 1. Append what each version holds.
        known = len(self._row_of)
        terms = zip(*(cells(name, versions) for name in _TERMS), strict=True)
        rows = np.array([self._row_of.setdefault(each, len(self._row_of)) for each in terms], int)
        distinct, firsts = np.unique(rows, return_index=True)
        if len(firsts := firsts[distinct >= known]):
            new._add_terms(campaign[firsts], versions[firsts], cells)
        amount = np.fromiter(cells("budget", versions), float) * self._settings.budget_scale
        kind = np.where(new._terms.per_impression[rows], IMPRESSION, CLICK)
        keys = keys_at(campaign, edge // SECOND)
        distinct, firsts = np.unique(campaign, return_index=True)
        keys[firsts[distinct >= len(self)]] &= ~TIME_MASK
        new._row, new._key = appended(self._row, rows), appended(self._key, keys)
        new._amount, new.billed_kind = (
            appended(self._amount, amount),
            appended(self.billed_kind, kind),
        )
        new.budget = appended(self.budget, to_micros(amount))
        # 2. Put their keys in order among the others.
        order = np.argsort(keys, kind="stable")
        places = self.keys.searchsorted(keys[order], "right")
        new.keys = np.insert(self.keys, places, keys[order])
        new._version = np.insert(self._version, places, versions[order])
        new._replaced = len(replaced)
        if len(replaced) > self._replaced:
            holds = np.ones(len(new.budget), bool)
            holds[replaced] = False
            kept = holds[new._version]
            new.keys, new._version = new.keys[kept], new._version[kept]
        # 3. Cut the groups' days anew, if a group may have changed.
        if np.isin(campaign, new.beyond_a_day).any():
            new._cuts = _group_cuts(new.keys, new.groups())
        return new

    def __len__(self) -> int:
        return len(self.created)

    def version_at(self, campaign: Array, second: Ints) -> Array:
        return self._version[self._place_of(campaign, second)]

    def campaigns(self, versions: Ints) -> Campaigns:
        """Return these versions as campaigns. Only the budget and `_TERMS` are their own."""
        return replace(self._terms.take(self._row[versions]), budget=self._amount[versions])

    def groups(self) -> Ints:
        """Return a number for the budget group that holds from each key, or 0 for none."""
        return self._group[self._row[self._version]]

    def moment_of(self, version: Ints, second: Ints) -> Ints:
        """Return each event's time, held to the days from its campaign's first to its last."""
        row = self._row[version]
        return np.minimum(np.maximum(second, self._first[row]), self._last[row])

    def day_of(self, second: Ints) -> Ints:
        """Return the start of each time's budget day."""
        return self._days.window_starts(np.clip(second, _EARLIEST, _LATEST) * SECOND) // SECOND

    def last_second_of(self, day: Ints) -> Ints:
        return self._day_end(day) - 1

    def stretch_of(self, campaign: Array, moment: Ints, day: Ints) -> Ints:
        """Return each stretch's start: its day's, or the last change before the moment."""
        start = self.keys[self._place_of(campaign, moment)]
        if len(self._cuts):
            place = self._cuts.searchsorted(keys_at(campaign, moment), "right")
            start = np.maximum(start, np.where(place > 0, self._cuts[place - 1], 0))
        return np.maximum(start & TIME_MASK, day)

    def differences(self, old: Self, since: int) -> tuple[Ints, Ints]:
        """Return the keys from which billing differs, and those from which events change places."""
        if self._row_of is old._row_of:  # This one extends the old, so only its new keys matter.
            keys = self._key[len(old._key) :]
        else:
            keys = np.append(self.keys, old.keys)
        keys = keys[(keys >> TIME_BITS) < len(old)]
        campaign, second = keys >> TIME_BITS, np.maximum(keys & TIME_MASK, since)
        now, before = self._billing_at(campaign, second), old._billing_at(campaign, second)
        budget, *placing = (ours != theirs for ours, theirs in zip(now, before, strict=True))
        cuts = keys[np.isin(campaign, self.beyond_a_day)]
        if len(cuts) or self._cuts is not old._cuts:
            cuts = np.append(cuts, self._cuts[(self._cuts >> TIME_BITS) < len(old)])
            cuts = cuts[~among(cuts, old.keys) & ~among(cuts, old._cuts)]
        keys = keys_at(campaign, second)
        return np.append(keys[budget], cuts[cuts & TIME_MASK > since]), keys[np.any(placing, 0)]

    def _billing_at(self, campaign: Ints, second: Ints) -> list[Array]:
        version = self.version_at(campaign, second)
        row = self._row[version]
        return [self.budget[version], self.billed_kind[version], self._first[row], self._last[row]]

    def _place_of(self, campaign: Array, second: Ints) -> Ints:
        if len(self.keys) == len(self):
            return campaign.astype(np.int64)
        return self.keys.searchsorted(keys_at(campaign, second), "right") - 1

    def _add_terms(self, campaign: Ints, versions: Ints, cells: Cells) -> None:
        more = Campaigns.from_cells(lambda name: cells(name, versions), self._settings)
        names = [field.name for field in fields(more)]
        terms = Campaigns(*(appended(getattr(self._terms, n), getattr(more, n)) for n in names))
        self._terms, self._group = terms, np.where(terms.budget_group == "", 0, terms.holder + 1)
        first = self.day_of(np.maximum(more.start, self.created[campaign]) // SECOND)
        self._first = appended(self._first, first)
        self._last = appended(self._last, self._day_end((more.end - 1) // SECOND) - 1)
        beyond = (more.budget_type != "daily") | (more.budget_group != "")
        self.beyond_a_day = np.union1d(self.beyond_a_day, campaign[beyond])

    def _day_end(self, second: Ints) -> Ints:
        return self.day_of(self.day_of(second) + DAY_SECONDS * 3 // 2)


def _group_cuts(keys: Ints, group: Ints) -> Ints:
    """Return more keys, since a change to any campaign of a group starts a stretch for them all."""
    is_last = np.append(np.diff(keys >> TIME_BITS) != 0, True)
    ends = np.where(is_last, TIME_MASK, np.roll(keys, -1) & TIME_MASK)
    keys, ends, group = keys[group > 0], ends[group > 0], group[group > 0]
    opens, closes = group << TIME_BITS | keys & TIME_MASK, group << TIME_BITS | ends
    edges = np.union1d(opens, closes)
    first = edges.searchsorted(opens, "right")
    counts = np.maximum(edges.searchsorted(closes) - first, 0)
    return np.repeat(keys & ~TIME_MASK, counts) | edges[spans(first, counts)] & TIME_MASK
