"""The table of campaigns: how each stands against its target, and one page of them in order."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from adpace.page.data.campaign_info import CampaignInfo
from adpace.page.data.campaign_totals import CampaignTotals, padded
from pacer.model.tally import CLICKS, SPEND
from pacer.reports.summary import NEVER
from pacer.units import SECOND, Array, to_micros

STATUSES = ("ran_out_early", "ahead", "behind", "low_volume", "on_pace", "spent", "not_running")
_URGENCY = np.array([3, 3, 3, 2, 1, 1, 0])
"""Low volume is off pace too, but no pacer can fix it."""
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


def standings(
    campaign_totals: CampaignTotals, rules: dict[str, Array] | None = None
) -> dict[str, Array]:
    """A copy of each campaign's figures. `status` is a place in STATUSES.

    In a large market, the current `rules` are newer than the last trace.
    """
    info, days = campaign_totals.info, max(campaign_totals.days, 1)
    spend, clicks, target = (
        campaign_totals.total(SPEND),
        campaign_totals.total(CLICKS),
        campaign_totals.target(),
    )
    # A campaign on a shared budget stands as that budget does.
    budget_spend, budget_target = info.shared(spend), info.shared(target)
    budget, today = campaign_totals.budget(), np.nan_to_num(campaign_totals.day_budget())
    reached = (info.shared(campaign_totals.spent_micros) >= to_micros(today)) & (today > 0)
    timed = (reached | (days > 1)) & (campaign_totals.ran_out != NEVER)
    # A budget that is cut below its spend is gone too, though it ran out in no window.
    gone = reached if days == 1 else timed
    # The target catches up with a spent budget, so its gap stays as it was when it ran out.
    gap = np.where(timed, campaign_totals.lead, budget_spend - budget_target)
    off = np.abs(gap) > TOLERANCE * np.where(timed, today, budget)
    # Its hours are still to come, it has none today, or nothing is left of its month or total.
    resting = (budget_target == 0) & (budget_spend == 0) & (info.schedule != "") | (budget == 0)
    cases = {
        "ran_out_early": timed & off,
        "spent": gone,
        "not_running": ~info.running(campaign_totals.now) | resting,
        "ahead": off & (gap > 0),
        "behind": off & campaign_totals.held_back(),
        "low_volume": off,
    }
    numbers = [STATUSES.index(name) for name in cases]
    status = np.select(list(cases.values()), numbers, STATUSES.index("on_pace"))
    rules = rules or campaign_totals.trace
    multiplier, throttle = (
        padded(rules.get(name, np.zeros(0)), len(info), np.nan)
        for name in ("multiplier", "throttle")
    )
    return {
        "multiplier": np.where(throttle > 0, multiplier, np.nan),
        "status": status,
        "urgency": np.abs(gap) + _URGENCY[status] * (np.abs(gap).max(initial=0) + 1),
        "budget": budget,
        "budget_spend": budget_spend,
        "budget_target": budget_target,
        "spend": spend,
        "target": target,
        "gap": gap,
        "clicks": clicks,
        "cpc": spend / np.where(clicks > 0, clicks, np.nan),
        "ran_out": np.where(timed, campaign_totals.ran_out // SECOND, np.nan),
    }


def limited_by_budget(campaign_totals: CampaignTotals) -> Array:
    """The campaigns that ran out or were held back. Only these could reach their targets."""
    held = campaign_totals.held_back() & campaign_totals.info.running(campaign_totals.now)
    return held | (campaign_totals.ran_out != NEVER)


def count_statuses(status: Array) -> dict[str, int]:
    return dict(zip(STATUSES, np.bincount(status, minlength=len(STATUSES)).tolist(), strict=True))


def columns_of(info: CampaignInfo, figures: dict[str, Array], rows: Array) -> dict[str, Any]:
    return {name: column[rows].round(6) for name, column in figures.items()} | {
        "number": rows,
        "campaign": info.id[rows].tolist(),
        "terms": [info.budget_terms(row) for row in rows.tolist()],
        "shared": (info.budget_group[rows] != "").tolist(),
        "status": np.array(STATUSES)[figures["status"][rows]].tolist(),
    }


def page_of(info: CampaignInfo, figures: dict[str, Array], query: Query) -> dict[str, Any]:
    rows = np.flatnonzero(info.matching(query.text)) if query.text else np.arange(len(info))
    counts = count_statuses(figures["status"][rows])
    if query.status:
        rows = rows[figures["status"][rows] == STATUSES.index(query.status)]
    last_page = max(len(rows) - 1, 0) // PAGE_ROWS * PAGE_ROWS
    offset = min(query.offset, last_page)
    if query.pinned and max(query.pinned) < len(info):
        shown = np.array(query.pinned)
    else:
        keys = (info.name_rank if query.sort == "campaign" else figures[query.sort])[rows]
        order = np.argsort(-keys if query.descending else keys, kind="stable")
        shown = rows[order[offset : offset + PAGE_ROWS]]
    columns = columns_of(info, figures, shown)
    return {"matches": len(rows), "counts": counts, "offset": offset, "columns": columns}
