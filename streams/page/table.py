"""The table of campaigns: how each stands against its target, and one page of them in order."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pacer.books import NEVER
from pacer.tally import CLICKS, SPEND
from pacer.units import SECOND, Array
from streams.page.accounts import Accounts, padded
from streams.page.sheet import Sheet

STATUSES = ("ran_out_early", "ahead", "behind", "low_volume", "on_pace", "spent", "not_running")
_URGENCY = np.array([3, 3, 3, 2, 1, 1, 0])
"""Low volume is off pace too, but no pacer can mend it."""
TOLERANCE = 0.1
"""A campaign is on pace while its spend is within this share of its budget from its target."""
SORTS = ("urgency", "campaign", "budget", "spend", "gap", "clicks", "cpc", "multiplier")
PAGE_ROWS = 15


@dataclass(frozen=True)
class Query:
    sort: str = "urgency"
    descending: bool = True
    text: str = ""
    status: str = ""
    offset: int = 0
    pinned: tuple[int, ...] = ()
    """The campaigns to show in place of that page, so that rows hold still under a pointer."""


def standings(accounts: Accounts, rules: dict[str, Array] | None = None) -> dict[str, Array]:
    """A copy of each campaign's figures. `status` is a place in STATUSES.

    In a large market, the current `rules` are newer than the last trace.
    """
    sheet, days = accounts.sheet, max(accounts.days, 1)
    spend, clicks, target = accounts.total(SPEND), accounts.total(CLICKS), accounts.target()
    reached = (accounts.spent_micros >= sheet.budget_micros) & (sheet.budget > 0)
    timed = reached & (accounts.ran_out != NEVER)
    # A budget that is cut below its spend is gone too, though it ran out in no window.
    gone = reached if days == 1 else timed
    # The target catches up with a spent budget, so its gap stays as it was when it ran out.
    gap = np.where(timed, accounts.lead, spend - target)
    off = np.abs(gap) > TOLERANCE * sheet.budget * np.where(timed, 1, days)
    cases = {
        "ran_out_early": timed & off,
        "spent": gone,
        "not_running": ~sheet.running(accounts.now),
        "ahead": off & (gap > 0),
        "behind": off & accounts.held_back(),
        "low_volume": off,
    }
    numbers = [STATUSES.index(name) for name in cases]
    status = np.select(list(cases.values()), numbers, STATUSES.index("on_pace"))
    rules = rules or accounts.trace
    multiplier, throttle = (
        padded(rules.get(name, np.zeros(0)), len(sheet), np.nan)
        for name in ("multiplier", "throttle")
    )
    return {
        "multiplier": np.where(throttle > 0, multiplier, np.nan),
        "status": status,
        "urgency": np.abs(gap) + _URGENCY[status] * (np.abs(gap).max(initial=0) + 1),
        "budget": sheet.budget,
        "allowance": sheet.budget * days,
        "spend": spend,
        "target": target,
        "gap": gap,
        "clicks": clicks,
        "cpc": spend / np.where(clicks > 0, clicks, np.nan),
        "ran_out": np.where(timed, accounts.ran_out // SECOND, np.nan),
    }


def limited_by_budget(accounts: Accounts) -> Array:
    """The campaigns that ran out or were held back. Only these could reach their targets."""
    held = accounts.held_back() & accounts.sheet.running(accounts.now)
    return held | (accounts.ran_out != NEVER)


def count_statuses(status: Array) -> dict[str, int]:
    return dict(zip(STATUSES, np.bincount(status, minlength=len(STATUSES)).tolist(), strict=True))


def columns_of(sheet: Sheet, figures: dict[str, Array], rows: Array) -> dict[str, Any]:
    return {name: column[rows].round(6) for name, column in figures.items()} | {
        "number": rows,
        "campaign": sheet.id[rows].tolist(),
        "status": np.array(STATUSES)[figures["status"][rows]].tolist(),
    }


def page_of(sheet: Sheet, figures: dict[str, Array], query: Query) -> dict[str, Any]:
    rows = np.flatnonzero(sheet.matching(query.text)) if query.text else np.arange(len(sheet))
    counts = count_statuses(figures["status"][rows])
    if query.status:
        rows = rows[figures["status"][rows] == STATUSES.index(query.status)]
    last_page = max(len(rows) - 1, 0) // PAGE_ROWS * PAGE_ROWS
    offset = min(query.offset, last_page)
    if query.pinned and max(query.pinned) < len(sheet):
        shown = np.array(query.pinned)
    else:
        keys = (sheet.name_rank if query.sort == "campaign" else figures[query.sort])[rows]
        order = np.argsort(-keys if query.descending else keys, kind="stable")
        shown = rows[order[offset : offset + PAGE_ROWS]]
    columns = columns_of(sheet, figures, shown)
    return {"matches": len(rows), "counts": counts, "offset": offset, "columns": columns}
