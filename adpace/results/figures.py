"""A summary's figures, worded for people."""

from collections.abc import Mapping
from typing import Any

from pacer.reports.metrics import METRICS

_SHOWN_CAMPAIGNS = 10
PERIODS = {"daily": "a day", "average": "on average", "monthly": "a month", "total": "in all"}


def headline_rows(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return each metric's label and figure: the sums first, and then the rates."""
    rows = []
    for metric in sorted(METRICS.values(), key=lambda metric: metric.adds_up != "sum"):
        left_out = metric.dropped_as or (metric.only_if_any and not summary.get(metric.name))
        if metric.name in summary and not left_out:
            label = f"{metric.label} ({metric.aside})" if metric.aside else metric.label
            rows.append((label, figure(summary[metric.name], metric.form)))
    dropped = [name for name, metric in METRICS.items() if metric.dropped_as and name in summary]
    campaigns = summary["campaigns"].values()
    ran_out = sum(row["ran_out"] is not None for row in campaigns)
    return [
        *rows,
        ("Campaigns that ran out", f"{ran_out:,} of {len(campaigns):,}"),
        (" / ".join(dropped).capitalize(), " / ".join(f"{summary[name]:,}" for name in dropped)),
        ("Digest", summary["digest"]),
    ]


def largest_campaigns(summary: Mapping[str, Any], days: int) -> tuple[list[str], list[list[str]]]:
    """Return a table of the campaigns that spent most. Over several days, it is for a day."""
    campaigns = sorted(summary["campaigns"].items(), key=lambda pair: -pair[1]["spend"])
    shown = campaigns[:_SHOWN_CAMPAIGNS]
    daily = all(row.get("budget_type", "daily") == "daily" for _, row in shown)
    a_day = " a day" if days > 1 else ""
    header = ["Campaign", "Budget" + a_day * daily]
    header += [title + a_day for title in ("Spend", "Impressions", "Clicks")]
    rows = []
    for name, row in shown:
        budget = [figure(row["budget"], ",.2f")]
        budget += [] if daily else [PERIODS[row["budget_type"]]]
        budget += ["shared"] if row.get("budget_group") else []
        won = [row["spend"], row["impressions"], row["clicks"]]
        ran_out = (row["ran_out"] or "")[5:16].replace("T", " ")
        if days > 1:
            own = max(row.get("days", days), 1)
            won, ran_out = [each / own for each in won], f"{row['days_ran_out']:,} of {own:,}"
        figures = map(figure, won, (",.2f", ",.0f", ",.0f"))
        rows.append([name, " ".join(budget), *figures, ran_out])
    return [*header, "Days ran out" if days > 1 else "Ran out (UTC)"], rows


def figure(value: float | None, form: str) -> str:
    if value is None:
        return "n/a"
    fractional_count = form == ",.0f" and isinstance(value, float)
    return format(value, ",.2f" if fractional_count else form)
