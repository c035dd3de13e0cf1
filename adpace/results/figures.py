"""A summary's figures, worded for people."""

from collections.abc import Mapping
from typing import Any

_HEADLINE = (
    ("searches", "Searches", ",d"),
    ("impressions", "Impressions", ",d"),
    ("clicks", "Clicks", ",.0f"),
    ("spend", "Spend", ",.2f"),
    ("overdelivery", "Overdelivery (not billed)", ",.2f"),
    ("refunded", "Refunded", ",.2f"),
    ("unbilled", "Unbilled (in the dead letters)", ",.2f"),
    ("value", "Expected value", ",.2f"),
    ("hindsight_value", "Hindsight optimum", ",.2f"),
    ("regret", "Regret", ",.2f"),
    ("ctr", "Click-through rate", ".2%"),
    ("cpc", "Cost per click", ",.4f"),
    ("surface_rate", "Surface rate", ".1%"),
    ("pacing_error", "Pacing error", ",.4f"),
    ("weighted_pacing_error", "Weighted pacing error", ",.2f"),
)
_ONLY_IF_ANY = ("refunded", "unbilled")
_SHOWN_CAMPAIGNS = 10
PERIODS = {"daily": "a day", "average": "on average", "monthly": "a month", "total": "in all"}


def headline_rows(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    rows = [
        (label, figure(summary[key], form))
        for key, label, form in _HEADLINE
        if key in summary and (summary[key] or key not in _ONLY_IF_ANY)
    ]
    campaigns = summary["campaigns"].values()
    ran_out = sum(row["ran_out"] is not None for row in campaigns)
    return [
        *rows,
        ("Campaigns that ran out", f"{ran_out:,} of {len(campaigns):,}"),
        (
            "Late / rejected / duplicates",
            "{late:,} / {rejected:,} / {duplicates:,}".format(**summary),
        ),
        ("Digest", summary["digest"]),
    ]


def largest_campaigns(summary: Mapping[str, Any], days: int) -> tuple[list[str], list[list[str]]]:
    """The header and rows of those that spent most. Over several days, figures are for a day."""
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
