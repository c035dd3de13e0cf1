"""A comparison's closing sentence: which arm leads, on what, and what it gives up."""

from collections.abc import Sequence
from statistics import fmean

from adpace.comparison.breakdown import across_days
from adpace.comparison.intervals import Change, paired_change
from adpace.comparison.runner import Run
from pacer.reports.metrics import METRICS

_TRADED = {
    "spend": "revenue",
    "cpc": "CPC",
    "impressions": "impressions",
    "pacing_error": "pacing error",
}
"""The metrics that the sentence weighs beside clicks, and its words for them."""
_SMALLEST = 0.05
"""In percent. A smaller change would be printed as 0.0%."""


def conclude(names: Sequence[str], runs: Sequence[Sequence[Run]]) -> str:
    """The first arm is the baseline. The lead goes by clicks, which is what budgets buy."""
    arms, baseline = dict(zip(names, runs, strict=True)), names[0]
    if len(arms) < 2:
        return f"Every arm is {baseline}, so there is no leader."
    leader, second, *_ = sorted(arms, key=lambda name: -_mean(arms[name], "clicks"))
    other = second if leader == baseline else baseline
    changes = _changes(arms[leader], arms[other])
    clicks = changes["clicks"]
    if clicks.percent is None:
        if not _mean(arms[leader], "clicks"):
            return "No arm won a click, so there is no leader."
        return f"{leader} leads on clicks, but {other} won too few to measure by how much."

    if _counts(clicks):
        opening = f"{leader} leads on clicks ({clicks.percent:+,.1f}% against {other})"
        if second != other and not _counts(_changes(arms[leader], arms[second])["clicks"]):
            opening += f", though {second} is too close to tell apart"
    else:
        # Of the baseline and its nearest rival, it is the rival's changes that the table shows.
        leader, other = (other, leader) if leader == baseline else (leader, other)
        changes = _changes(arms[leader], arms[other])
        opening = f"Neither {leader} nor {other} is clearly ahead on clicks"
    subject = "it" if _counts(clicks) else leader
    gains, losses = (
        _listed(
            [
                f"{word} ({change.percent:+,.1f}%)"
                for name, word in _TRADED.items()
                if _counts(change := changes[name])
                and (change.percent or 0) * (METRICS[name].better or 0) * way > 0
            ]
        )
        for way in (1, -1)
    )
    gained = f"does better on {gains}, and " if gains else ""
    lost = f"gives up ground on {losses}" if losses else "gives up nothing that is clear"
    return f"{opening}; {subject} {gained}{lost}."


def _mean(runs: Sequence[Run], metric: str) -> float:
    return fmean(run.headline[metric] for run in runs)


def _changes(runs: Sequence[Run], other: Sequence[Run]) -> dict[str, Change]:
    """Across days where there are several, since that is the wider doubt. Else across seeds."""
    by_seed = {
        name: paired_change(*([run.headline[name] for run in side] for side in (other, runs)))
        for name in ("clicks", *_TRADED)
    }
    return by_seed | dict(across_days(runs, other))


def _counts(change: Change) -> bool:
    """One seed of one day has no interval, so there any visible change does."""
    return abs(change.percent or 0) >= _SMALLEST and (change.clear or change.low is None)


def _listed(words: Sequence[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else "".join(words)
