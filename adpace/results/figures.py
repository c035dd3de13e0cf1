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


def figure(value: float | None, form: str) -> str:
    if value is None:
        return "n/a"
    fractional_count = form == ",.0f" and isinstance(value, float)
    return format(value, ",.2f" if fractional_count else form)
