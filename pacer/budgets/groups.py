"""Budget groups: campaigns that share one budget, and are paced as one.

Pacers know nothing of groups. Each group is shown to its pacer as one more campaign, after the
real ones, with the sum of its members' wins and landscapes. The members bid by that row's rules.
One with a limit of its own also keeps its own row, and bids the lower of the two.
"""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import fields, replace

import numpy as np

from pacer.errors import InputError
from pacer.model.campaigns import GROUP_FIELDS, Campaign, Campaigns
from pacer.model.draws import keys_of
from pacer.model.landscape import KNOTS, LEVEL_BITS, Landscape
from pacer.model.rules import RULE_NAMES, Rules
from pacer.model.tally import Sparse, Tally
from pacer.units import MAX_SUM, Array, Floats, Ints

_BELOW_KNOT = np.append(0, KNOTS)


def spread_change(
    rows: Mapping[str, Campaign], row: Campaign, given: Collection[str]
) -> list[Campaign]:
    """The rows that a live change leaves different, with `row` first.

    Of the fields that a group shares, those `given` change for all of it. A campaign that joins
    takes the others from the group.
    """
    if row.budget_group is None:
        return [row]
    others = [
        other
        for other in rows.values()
        if other.budget_group == row.budget_group and other.campaign != row.campaign
    ]
    if not others:
        return [row]
    shared = {name: getattr(row if name in given else others[0], name) for name in GROUP_FIELDS}
    changed = [other for other in others if any(getattr(other, k) != v for k, v in shared.items())]
    return [Campaign(**dict(each) | shared) for each in (row, *changed)]


class BudgetGroups:
    """The groups of two campaigns or more, in order of their first."""

    def __init__(self, campaigns: Campaigns) -> None:
        self._campaigns, holder = campaigns, campaigns.holder
        members = np.flatnonzero(np.bincount(holder, minlength=1)[holder] > 1)
        self.members: Ints = members[np.argsort(holder[members], kind="stable")]
        self.holders, self._starts, self._group = np.unique(holder[self.members], True, True)
        self.row: Ints = np.arange(len(campaigns))
        """For each campaign, the row that paces its budget: its group's, or its own."""
        self.row[self.members] = len(campaigns) + self._group

    def __len__(self) -> int:
        return len(self.holders)

    def over(self, operation: np.ufunc, values: Array) -> Array:
        """`values`, with each member's replaced by the operation over its whole group."""
        if not len(self):
            return values
        values = values.copy()
        values[self.members] = operation.reduceat(values[self.members], self._starts)[self._group]
        return values

    def sums(self, money: Ints) -> Ints:
        """For each campaign, the sum over those on its budget. It stops at MAX_SUM."""
        if not len(self):
            return money
        fits = self.over(np.add, money.astype(float)) <= MAX_SUM
        return np.where(fits, self.over(np.add, money), MAX_SUM)

    def parts(self, spent: Ints) -> Floats:
        """Each campaign's part of its budget's spend. With no spend, the parts are equal."""
        whole = self.over(np.add, spent.astype(float))
        equal = 1 / self.over(np.add, np.ones(len(spent)))
        return np.where(whole > 0, spent / np.maximum(whole, 1), equal)

    def with_rows(self, values: Array) -> Array:
        """By campaign, and then each group's, which is its first campaign's."""
        return np.concatenate([values, values[self.holders]]) if len(self) else values

    def schedules(self) -> Array:
        """By campaign: the hours in which any campaign on its budget runs."""
        campaigns, joined = self._campaigns, self._campaigns.schedule.copy()
        if (campaigns.schedule[self.members] != "").any():
            for members in np.split(self.members, self._starts[1:]):
                texts = set(campaigns.schedule[members[~campaigns.paused[members]]])
                joined[members] = "" if "" in texts else ";".join(sorted(texts))
        return joined

    def paced(self) -> Campaigns:
        """The campaigns that pacers see."""
        own, count = self._campaigns, len(self._campaigns)
        if not len(self):
            return own
        rows = {field.name: self.with_rows(getattr(own, field.name)) for field in fields(own)}
        names = own.budget_group[self.holders]
        rows["id"][count:] = [f"group {name}" for name in names]
        rows["key"][count:] = keys_of([f"\0{name}" for name in names])
        rows["roi_form"][count:], rows["roi_target"][count:] = "none", np.nan
        rows["min_spend"][self.members] = 0
        for name, operation in (
            ("target_cpa", np.fmax),
            ("per_impression", np.logical_and),
            ("paused", np.logical_and),
            ("start", np.minimum),
            ("end", np.maximum),
        ):
            rows[name][count:] = self.over(operation, getattr(own, name))[self.holders]
        return Campaigns(**rows)

    def applied(self, rules: Rules, limited: Array) -> Rules:
        """The rules of all rows, with those that the members really bid by."""
        columns = rules.columns(len(self.row) + len(self))
        own = self.members[limited[self.members]]
        applied = {
            name: np.concatenate([columns[name][self.row], columns[name][len(self.row) :]])
            for name in RULE_NAMES
            if np.ndim(getattr(rules, name)) or (len(own) and "multiplier" in name)
        }
        if len(own):
            highest = np.minimum(applied["multiplier"][own], applied["max_multiplier"][own])
            for name, column in applied.items():
                lower = name in ("throttle", "bid_cap", "price_cap")
                column[own] = (
                    np.minimum(column[own], columns[name][own]) if lower else columns[name][own]
                )
            for name in ("multiplier", "max_multiplier"):
                applied[name][own] = np.minimum(applied[name][own], highest)
        return replace(rules, **applied)

    def pooled(self, tally: Tally, rules: Rules, limited: Array) -> Tally:
        """With each group's sums. `rules` are the pacers' own, before they were `applied`."""
        count, wins, seen = len(self.row), tally.wins, tally.landscape
        shared = self.row[wins.campaign] >= count
        if shared.any():
            rows, at = np.unique(self.row[wins.campaign[shared]], return_inverse=True)
            sums = np.stack([np.bincount(at, column) for column in wins.counts[shared].T], 1)
            counts = np.concatenate([wins.counts, np.minimum(sums, MAX_SUM).astype(np.int64)])
            wins = Sparse(np.concatenate([wins.campaign, rows.astype(np.int32)]), counts)
        if len(seen):
            campaign, knot, own = seen.campaign, seen.place, rules.columns(count + len(self))
            # A member that its own limit holds down does not follow the group any higher.
            plain = (own["click_bonus"] == 0) & (own["impression_bonus"] == 0)
            highest = np.where(limited & plain[:count], own["multiplier"][:count], np.inf)
            shared = (self.row[campaign] >= count) & (_BELOW_KNOT[knot] < highest[campaign])
            with suppress(InputError):  # Past the largest sum, the group learns nothing.
                key = self.row[campaign[shared]] << LEVEL_BITS | knot[shared]
                more = Landscape.of(key, seen.steps[shared])
                seen = Landscape(
                    np.concatenate([seen.key, more.key]), np.concatenate([seen.steps, more.steps])
                )
        return replace(tally, wins=wins, landscape=seen)
