"""What held each campaign back, and what other budgets and targets would buy: data and words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from adpace.results.figures import PERIODS
from adpace.results.migrations import completed
from adpace.results.recorder import FORMAT_VERSION, VERSION_KEY
from pacer.engine.causes import CAUSES, SHARES
from pacer.reports.summary import Aggregator
from pacer.reports.what_if import BUDGETS, SCALES, TARGETS
from pacer.units import Array, Floats

EXPLANATION = "explanation.parquet"
_LOSSES = {
    "rank": "to rank, where even its full bid scored below the ads that were shown",
    "reserve": "to the reserve, which even its full bid did not reach",
    "pacing": "to pacing, which lowered a winning bid or held it back to make the budget last",
    "budget": "to an empty budget",
    "roi": "to its ROI limit, which lowered a winning bid",
}
_REBUILT = (
    "The ads that the log leaves out are estimates, and none can win a query that the log never "
    "gives it. So far above the logged budget, clicks come out too low."
)
_OWN_LIMITS = ("pacing", "budget", "roi")
_WORTH_SAYING = 0.005
_ALL_SPENT = 0.95


def explanation_table(aggregator: Aggregator, rows: Array | None = None) -> pa.Table | None:
    """A row for each campaign, or for those numbered in `rows`. None if no auction was counted."""
    campaigns, totals = aggregator.engine.campaigns, aggregator.totals
    if totals.explained is None:
        return None
    rows = np.arange(len(campaigns)) if rows is None else np.asarray(rows)
    run = totals.explained.of(len(campaigns))
    counts, allotted = run.auctions[rows], run.allotted[rows]
    auctions, losses = counts.sum(1), counts[:, 1:]
    shares = counts / np.maximum(auctions, 1)[:, None]
    limits, schedule = aggregator.engine.limits, campaigns.schedule[rows]
    spent = limits.groups.over(np.add, run.actual[:, 1])[rows]
    budgets, targets = (run.what_if(limits, rows, case) for case in (BUDGETS, TARGETS))
    has_cpa, daily = campaigns.target_cpa[rows] > 0, campaigns.budget_type[rows] == "daily"
    target = np.where(has_cpa, campaigns.target_cpa[rows], campaigns.roi_target[rows])
    has_target = run.has_target[rows] & (target > 0)
    columns = {
        "campaign": pa.array(campaigns.id[rows], pa.string()),
        "auctions": np.rint(auctions).astype(np.int64),
        **{name: pa.array(shares[:, i], mask=auctions == 0) for i, name in enumerate(SHARES)},
        "cause": pa.array(np.array(CAUSES)[losses.argmax(1)], mask=losses.sum(1) == 0),
        "budget_spent": pa.array(spent / np.maximum(allotted, 1e-6), mask=~daily | (allotted == 0)),
        "schedule": pa.array(schedule, pa.string(), mask=schedule == ""),
        "paused": campaigns.paused[rows],
        "days": totals.days_running[rows],
        "searches_counted": np.full(len(rows), run.searches / max(totals.counters["searches"], 1)),
        "what_if_days": np.full(len(rows), run.days),
        "budgets": _points("budget", campaigns.budget[rows], *budgets, auctions * run.days > 0),
        "target": pa.array(np.where(has_cpa, "target_cpa", "roi_target"), mask=~has_target),
        "targets": _points("target", target, *targets, has_target),
    }
    if lines := aggregator.engine.plan.log.caveats.splitlines():
        columns["warnings"] = pa.repeat(pa.scalar(lines, pa.list_(pa.string())), len(rows))
    if aggregator.engine.plan.log.rebuilt:
        columns["rebuilt"] = np.ones(len(rows), bool)
    return pa.table(columns, metadata={VERSION_KEY: str(FORMAT_VERSION)})


def explanation(
    name: str, totals: Mapping[str, Any], row: Mapping[str, Any] | None, sees_losses: bool = True
) -> dict[str, Any]:
    """What `explain --json` prints, from a campaign's `totals` in the summary and its table row."""
    totals = completed(totals)
    figures = ("budget", "spend", "impressions", "clicks", "budget_type", "budget_group")
    told = {"campaign": name, "warnings": (row or {}).get("warnings") or []}
    told |= {key: totals[key] for key in figures}
    if row is None:
        cause = "budget" if totals["days_ran_out"] else None
        unknown = {"auctions": None, "shares": None, "cause": cause}
        return told | unknown | {"why": _uncounted(totals, sees_losses), "what_if": None}
    what_if = {key: row[key] for key in ("budgets", "target", "targets")}
    if row.get("rebuilt"):
        what_if["note"] = _REBUILT
    return told | {
        "auctions": row["auctions"],
        "shares": {key: row[key] for key in SHARES} if row["auctions"] else None,
        "cause": row["cause"],
        "why": why(row),
        "what_if": what_if | {"days": row["what_if_days"]} if row["budgets"] else None,
    }


def why(row: Mapping[str, Any]) -> str:
    """Return a sentence or two on what held a campaign back, from its row of the table."""
    row = completed(row)
    counted = row["searches_counted"]
    note = f" Only {_percent(counted)} of the run's searches were counted." if counted < 1 else ""
    schedule = "; ".join((row["schedule"] or "").splitlines())
    hours = f" It runs only in its schedule, {schedule}." if schedule else ""
    if not (count := row["auctions"]):
        return f"It was in no auction: {_why_in_none(row)}.{hours * (not row['paused'])}{note}"
    auctions = f"its {count:,} auctions" if count > 1 else "its one auction"
    cause, spent = row["cause"], row["budget_spent"]
    short = spent is not None and spent < _ALL_SPENT
    use = f"spent {_percent(spent)} of its budget" if short else ""
    # A schedule loses no auction, but may be why there were too few.
    if short or row["pacing"] + row["budget"] < _WORTH_SAYING:
        note = hours + note
    if cause is None:
        more = f" It {use}, since there was no more to buy while it ran." if use else ""
        return f"It won {'all of ' * (count > 1)}{auctions}.{more}{note}"
    first = f"It won {_percent(row['won'])} of {auctions}, and lost {_percent(row[cause])} "
    first += _LOSSES[cause] + "."
    # Most auctions are lost to rank, which would hide the losses that its owner can change.
    other = max((name for name in _OWN_LIMITS if name != cause), key=row.__getitem__)
    if row[other] >= _WORTH_SAYING:
        more = f"{use}, and " if use else ""
        return f"{first} It {more}lost {_percent(row[other])} {_LOSSES[other]}.{note}"
    return f"{first} It {use}.{note}" if use else first + note


def budget_text(told: Mapping[str, Any]) -> str:
    group = f", shared by {told['budget_group']!r}" if told["budget_group"] else ""
    return f"{told['budget']:,.2f} {PERIODS[told['budget_type']]}{group}"


def _why_in_none(row: Mapping[str, Any]) -> str:
    if row["paused"]:
        return "it is paused"
    if not row["days"]:
        return f"its dates{' and hours' * bool(row['schedule'])} lie outside the run"
    return "no search with a slot had a bid from it while it was running"


def _uncounted(totals: Mapping[str, Any], sees_losses: bool) -> str:
    days = totals["days_ran_out"]
    ran_out = f"ran out on {days:,} day{'s' * (days > 1)}" if days else "never ran out"
    if not sees_losses:
        return f"Its budget {ran_out}. A steering run sees only the ads shown, and no lost auction."
    return f"Its budget {ran_out}. This run counted no auction: run it again with --out for shares."


def _points(name: str, amount: Floats, clicks: Floats, spend: Floats, known: Array) -> pa.Array:
    """For each row, a list with an entry for each of SCALES, or else an empty one."""
    cells = {"scale": np.ones((len(amount), 1)) * SCALES, name: amount[:, None] * SCALES}
    cells |= {"clicks": clicks, "spend": spend}
    flat = [each[known].ravel().round(6) for each in cells.values()]
    offsets = np.append(0, np.cumsum(known * len(SCALES))).astype(np.int32)
    return pa.ListArray.from_arrays(offsets, pa.StructArray.from_arrays(flat, list(cells)))


def _percent(share: float) -> str:
    """Word a share, never as 0% or 100% if it is neither."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{share:.1%}" if 0 < share < 0.1 or 0.99 < share < 1 else f"{share:.0%}"
