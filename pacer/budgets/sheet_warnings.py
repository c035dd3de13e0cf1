"""Where a run may not do with the campaigns what their sheet seems to ask."""

from collections.abc import Iterator

import numpy as np

from pacer.budgets.limits import Limits
from pacer.model.campaigns import ALWAYS
from pacer.model.settings import Settings
from pacer.units import Array

_NAMED = 3


def sheet_warnings(limits: Limits, settings: Settings, start: int | None) -> Iterator[str]:
    """`start` is the run's first time. While that is unknown, it may be in mid-month."""
    campaigns, groups = limits.campaigns, limits.groups

    def named(which: Array) -> str:
        ids = campaigns.id[which]
        more = f" and {len(ids) - _NAMED:,} more" if len(ids) > _NAMED else ""
        return ", ".join(map(repr, ids[:_NAMED])) + more

    begun = limits.longer
    if start is not None:
        day = limits.calendar.day_of(start)
        month = limits.month_edges(day)[0]
        since = np.where(limits.total, limits.start, np.maximum(limits.start, month))
        begun = begun & (since < day.start) & (limits.end > day.start)
    unsaid = begun & groups.over(np.logical_and, np.isnan(campaigns.spent_before))
    if (undated := unsaid & limits.total & (limits.start == ALWAYS[0])).any():
        yield (
            f"the total of {named(undated)} has no start and no spent_before, so all of it is "
            "taken to be left. Give a spent_before of 0 if that is right"
        )
    if (unknown := unsaid & ~undated).any():
        yield (
            f"the run starts part way through the month or total of {named(unknown)}, with no "
            "spent_before, so all of that budget is taken to be left. Give 0 if that is right"
        )
    if (unused := ~limits.longer & (campaigns.spent_before > 0)).any():
        yield f"spent_before does not lower a daily budget, which is that of {named(unused)}"
    shared = groups.row >= len(campaigns)
    for name in ("spent_before", "spent_today"):
        spent = getattr(campaigns, name)
        alike = groups.over(np.minimum, spent) == groups.over(np.maximum, spent)
        if (repeated := shared & alike & (spent > 0)).any():
            yield (
                f"{named(repeated)} have the same {name} as the rest of their budget_group. It is "
                "each campaign's own spend, so these are added up: give a group's sum in one row"
            )
    if settings.hindsight and (unjudged := shared | limits.longer).any():
        yield f"hindsight judges a campaign's own daily budget, so it is null for {named(unjudged)}"
