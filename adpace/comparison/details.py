"""The tables under a comparison's first: across days, winners and losers, and groups."""

from collections.abc import Iterator, Mapping
from typing import Any

from adpace.comparison.grid import HEADINGS, Grid, change_cell, level_cell, percent, printable

Summary = Mapping[str, Any]
_DETAILED_ARMS = 3
_SHOWN_GROUPS = 20
_OF_A_GROUP = ("impressions", "clicks", "spend", "cpc")


def detail_grids(summary: Summary) -> Iterator[Grid]:
    """None for a comparison that was stored without these figures."""
    baseline, *others = summary["arms"]
    if daily := [arm for arm in others if arm.get("across_days")]:
        yield _across_days(summary, daily)
    others = [arm for arm in others if "campaigns" in arm]
    best = sorted(others, key=lambda arm: -arm["metrics"]["clicks"]["mean"])[:_DETAILED_ARMS]
    for arm in others:
        if any(arm is each for each in best):
            yield _winners_and_losers(baseline, arm)
    if summary.get("by"):
        yield _groups(summary)


def _across_days(summary: Summary, arms: list[Any]) -> Grid:
    names = list(arms[0]["across_days"])
    return Grid(
        f"The same, ± a {summary['confidence']:.0%} interval across {summary['days']:,} days",
        ["", *(HEADINGS[name] for name in names)],
        [[arm["name"], *(change_cell(arm["across_days"][n], True) for n in names)] for arm in arms],
        ["These intervals cover how days differ, and take the days as independent."],
    )


def _winners_and_losers(baseline: Summary, arm: Summary) -> Grid:
    def clicks(side: Summary, name: str) -> float:
        return float(side["campaigns"][name]["clicks"]["mean"])

    def row(name: str) -> list[str]:
        old, figures = clicks(baseline, name), arm["campaigns"][name]
        changes = (percent(figures[metric]["change"]) for metric in ("clicks", "spend", "value"))
        return [printable(name), f"{old:,.1f}", f"{clicks(arm, name) - old:+,.1f}", *changes]

    gains = [clicks(arm, name) - clicks(baseline, name) for name in arm["campaigns"]]
    won, lost = sum(gain > 0 for gain in gains), sum(gain < 0 for gain in gains)
    return Grid(
        f"Biggest winners and losers under {arm['name']}",
        ["Campaign", "Clicks before", "Gained", "Clicks", "Spend", "Value"],
        [row(name) for name in (*arm["winners"], *arm["losers"][::-1])],
        [f"Campaigns with more clicks: {won:,}. Fewer: {lost:,}. The same: {gains.count(0):,}."],
    )


def _groups(summary: Summary) -> Grid:
    baseline, *others = summary["arms"]
    groups, rows = baseline["groups"], []
    largest = sorted(groups, key=lambda label: -groups[label]["spend"]["mean"])[:_SHOWN_GROUPS]
    for label in (label for label in groups if label in largest):
        levels = (level_cell(name, groups[label][name]["mean"]) for name in _OF_A_GROUP)
        rows.append([printable(label), f"{groups[label]['campaigns']:,}", *levels])
        for arm in others:
            own, varies = arm["groups"][label], arm["varies"] or baseline["varies"]
            rows.append(
                [f"  {arm['name']}", "", *(change_cell(own[n], varies) for n in _OF_A_GROUP)]
            )
    more = len(groups) - len(largest)
    return Grid(
        f"By {printable(summary['by'])}: each group under {baseline['name']}, and the changes",
        ["", "Campaigns", *(HEADINGS[name] for name in _OF_A_GROUP)],
        rows,
        [f"And {more:,} groups that spent less (--json lists all)."] * bool(more),
    )
