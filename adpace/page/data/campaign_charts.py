"""The charts of single campaigns."""

from typing import Any

import numpy as np

from adpace.page.data.campaign_totals import CampaignTotals
from adpace.results.explanation import why
from pacer.engine.causes import SHARES
from pacer.units import SECOND, Array

VERDICTS = ("conflict", "roi_violation", "min_spend_shortfall", "regret")
"""What the summary says of a campaign's constraints."""
_NOT_DUALS = {"spend", "target", "throttle", "multiplier"}
_NOT_DUALS |= {"impressions", "expected_clicks", "expected_spend", "value"}


def campaign_charts(
    campaign_totals: CampaignTotals, rows: Array
) -> tuple[Array, list[dict[str, Any]]]:
    """Return times in seconds, and each campaign's figures at them. A constant is one number."""
    times, figures = campaign_totals.history(rows)
    info, found = campaign_totals.info, []
    for at, row in enumerate(rows.tolist()):
        own = {name: values[:, at] for name, values in figures.items()}
        known = {name: values for name, values in own.items() if not np.isnan(values).all()}
        form, limit = str(info.roi_form[row]), float(info.roi_limit[row])
        found.append(
            {
                "pacer": info.pacer[row],
                "schedule": info.schedule[row],
                "period_left": float(campaign_totals.period_left[row]),
                "lines": {
                    name: _brief(known[name])
                    for name in ("spend", "target", "multiplier", "throttle")
                    if name in known
                },
                "duals": {name: _brief(known[name]) for name in known if name not in _NOT_DUALS},
                "roi": {"form": form, "limit": limit, "line": _brief(_roi(form, limit, own))},
            }
        )
    return times // SECOND, found


def explanation_view(row: dict[str, Any], days: int) -> dict[str, Any]:
    """Return what the page shows of one row of a run's explanations."""
    shares = {name: round(row[name], 6) for name in SHARES} if row["auctions"] else None
    kept = {key: row[key] for key in ("cause", "budgets", "target", "targets", "what_if_days")}
    warnings = (f"Warning: {line}." for line in row.get("warnings") or ())
    return kept | {"why": " ".join([*warnings, why(row)]), "shares": shares, "days": days}


def _roi(form: str, limit: float, so_far: dict[str, Array]) -> Array:
    """Expected spend so far, in the unit in which this form states its limit."""
    spend, value = so_far["expected_spend"], so_far["value"]
    if form == "cpa":
        value = value / limit  # Its value is the target CPA for each expected conversion.
    per = {
        "utility": value - spend,
        "clicks": so_far["expected_clicks"],
        "impressions": so_far["impressions"],
    }.get(form, value)
    return spend / np.where(per > 0, per, np.nan)


def _brief(values: Array) -> Any:
    """Round to a snapshot's seven digits, which are written briefly as float32."""
    with np.errstate(over="ignore"):
        short = np.ascontiguousarray(values, np.float32)
    return short[0] if (short == short[0]).all() else short
