"""Each campaign as it stood at each time, and so the day that an event of it belongs to.

Times here are whole seconds. A key is a campaign's number, then TIME_BITS for such a time.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from pacer.model.calendar import DAY_SECONDS
from pacer.model.campaigns import Campaign, Campaigns
from pacer.model.events import CLICK, IMPRESSION
from pacer.model.settings import Settings
from pacer.units import SECOND, Array, Ints

TIME_BITS = 38
TIME_MASK = (1 << TIME_BITS) - 1
BEGINNING = -(1 << 62)
"""Before any time, in microseconds."""

_EARLIEST, _LATEST = 3 * DAY_SECONDS, 253_400_000_000
"""Every time zone has a day for these: early in 1970, and late in 9999."""


class Version(NamedTuple):
    number: int
    row: Campaign
    edge: int = BEGINNING
    """When it takes effect, in microseconds. A campaign's first version holds before that too."""
    stamp: int = BEGINNING
    """The Kafka timestamp of its change, in microseconds."""


def keys_at(campaign: Array, second: Ints) -> Ints:
    return campaign.astype(np.int64) << TIME_BITS | np.clip(second, 0, _LATEST)


class Timeline:
    def __init__(self, settings: Settings, versions: Sequence[Version]) -> None:
        """`versions` are in order of number, then of time."""
        self.calendar = settings.calendar
        self._days = replace(self.calendar, window_seconds=2 * DAY_SECONDS)
        rows = Campaigns.unchecked([version.row for version in versions], settings)
        number = np.array([version.number for version in versions], np.int64)
        edge = np.array([version.edge for version in versions], np.int64) // SECOND
        firsts = np.flatnonzero(np.diff(number, prepend=-1))
        edge[firsts] = 0
        self.keys, chosen = _cut_together(keys_at(number, edge), rows.budget_group)
        self.versions = rows = rows.take(chosen)
        """One for each key."""
        self.created: Ints = np.array([versions[at].stamp for at in firsts.tolist()], np.int64)
        """By campaign, in microseconds."""
        self.budget, number = rows.budget_micros, self.keys >> TIME_BITS
        self.billed_kind = np.where(rows.per_impression, IMPRESSION, CLICK).astype(np.int8)
        self.beyond_a_day: Ints = np.unique(
            number[(rows.budget_type != "daily") | (rows.budget_group != "")]
        )
        """The campaigns that have had a longer budget, or a shared one."""
        self._first = self.day_of(np.maximum(rows.start, self.created[number]) // SECOND)
        self._last = self._day_end((rows.end - 1) // SECOND) - 1

    @classmethod
    def of(cls, settings: Settings, rows: Sequence[Campaign]) -> Self:
        """For campaigns that never change."""
        return cls(settings, [Version(number, row) for number, row in enumerate(rows)])

    def __len__(self) -> int:
        return len(self.created)

    def version_at(self, campaign: Array, second: Ints) -> Ints:
        if len(self.keys) == len(self):
            return campaign.astype(np.int64)
        return np.searchsorted(self.keys, keys_at(campaign, second), "right") - 1

    def moment_of(self, version: Ints, second: Ints) -> Ints:
        """An event's own time, held to the days from its campaign's first to its last."""
        return np.minimum(np.maximum(second, self._first[version]), self._last[version])

    def day_of(self, second: Ints) -> Ints:
        """The start of each time's budget day."""
        return self._days.window_starts(np.clip(second, _EARLIEST, _LATEST) * SECOND) // SECOND

    def last_second_of(self, day: Ints) -> Ints:
        return self._day_end(day) - 1

    def stretch_of(self, campaign: Array, moment: Ints, day: Ints) -> Ints:
        """The start of the stretch: the day's, or the campaign's last change before the moment."""
        return np.maximum(self.keys[self.version_at(campaign, moment)] & TIME_MASK, day)

    def differences(self, old: Self, since: int) -> tuple[Ints, Ints]:
        """The keys from which a budget differs, and those from which events change places."""
        keys = np.append(self.keys[self.keys >> TIME_BITS < len(old)], old.keys)
        campaign, second = keys >> TIME_BITS, np.maximum(keys & TIME_MASK, since)
        now, before = (each.version_at(campaign, second) for each in (self, old))

        def differs(*names: str) -> Ints:
            changed = [getattr(self, name)[now] != getattr(old, name)[before] for name in names]
            return keys_at(campaign, second)[np.any(changed, 0)]

        cuts = np.setdiff1d(keys[np.isin(campaign, self.beyond_a_day)], old.keys)
        cuts = cuts[cuts & TIME_MASK > since]
        return np.append(differs("budget"), cuts), differs("billed_kind", "_first", "_last")

    def _day_end(self, second: Ints) -> Ints:
        return self.day_of(self.day_of(second) + DAY_SECONDS * 3 // 2)


def _cut_together(keys: Ints, group: Array) -> tuple[Ints, Ints]:
    """A change to any campaign of a group starts a stretch for all that are in it then.

    Returns the keys with those cuts, each once, and the version that holds from each.
    """
    edges: dict[str, set[int]] = defaultdict(set)
    grouped = np.flatnonzero(group != "")
    last = np.append(np.diff(keys >> TIME_BITS) != 0, True)
    ends = np.where(last, TIME_MASK, np.roll(keys, -1) & TIME_MASK)
    spans = [*zip(group[grouped], keys[grouped].tolist(), ends[grouped].tolist(), strict=True)]
    for name, key, end in spans:
        edges[name] |= {key & TIME_MASK, end}
    ordered = {name: sorted(own) for name, own in edges.items()}
    cuts = [
        key & ~TIME_MASK | edge
        for name, key, end in spans
        for own in [ordered[name]]
        for edge in own[bisect_right(own, key & TIME_MASK) : bisect_left(own, end)]
    ]
    cut = np.union1d(keys, np.array(cuts, np.int64))
    return cut, np.searchsorted(keys, cut, "right") - 1
