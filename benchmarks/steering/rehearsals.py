"""Generated markets with tight budgets. Overdelivery is a share of revenue."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from adpace.config import configure
from adpace.inputs import spool
from adpace.runs.simulate import run
from pacer.reports.summary import Aggregator, Observer
from pacer.units import Array
from producers.log.batch import Chunk
from producers.market import Market

SEARCHES, CAMPAIGNS, DAYS, BUDGET_SCALE = 300_000, 300, 5, 0.4
FAULTS: dict[str, dict[str, Any]] = {
    "None": {},
    "Clicks an hour late": {"click_lag_seconds": 3600},
    "No clicks 17:00-21:00": {"click_feed_down": "17:00-21:00"},
    "Click rate × 0.6": {"true_ctr_factor": 0.6},
}
OUTAGES = ("11:00-13:00", "21:30-23:30")


@dataclass
class Trial:
    preset: str
    seed: int
    days: int = 1

    def __post_init__(self) -> None:
        made = Market(SEARCHES * self.days, CAMPAIGNS, self.seed, self.days, preset=self.preset)
        self.rows, self.log = made.campaigns(), spool(map(Chunk, made.batches()))

    def run(self, observers: Sequence[Observer] = (), **settings: Any) -> Aggregator:
        base = {"pacer": "auto", "seed": self.seed, "budget_scale": BUDGET_SCALE}
        return run(configure(base, settings), self.log, self.rows, None, observers)

    def rehearsed(self, **settings: Any) -> dict[str, Array]:
        return self.run(mode="steering", **settings).by_campaign()


def figures(campaigns: dict[str, Array], bound: Array) -> tuple[str, ...]:
    """A campaign's paid clicks are its clicks, times the part of its cost that was billed."""
    spend, budget, clicks = campaigns["spend"], campaigns["budget"], campaigns["clicks"]
    cost = spend + campaigns["overdelivery"]
    return (
        f"{campaigns['overdelivery'].sum() / spend.sum():.2%}",
        f"{(cost / budget)[clicks >= 100].max():.0%}",
        f"{spend[bound].sum() / budget[bound].sum():.1%}",
        f"{(clicks * np.divide(spend, cost, out=np.ones(len(cost)), where=cost > 0)).sum():,.0f}",
    )


def faults(seeds: Sequence[int]) -> Iterator[str]:
    yield "Revision 2, with revision 1 in brackets."
    yield "| Seed | Fault | Overdelivery | Worst campaign | Budget spent | Paid clicks |"
    yield "|---|---|---|---|---|---|"
    for seed in seeds:
        trial = Trial("default", seed)
        for name, settings in FAULTS.items():
            bound = trial.rehearsed(pacer="none", **settings)["days_ran_out"] > 0
            new, old = (
                figures(trial.rehearsed(auto_revision=each, **settings), bound) for each in (2, 1)
            )
            cells = (f"{ours} ({theirs})" for ours, theirs in zip(new, old, strict=True))
            yield f"| {seed} | {name} | {' | '.join(cells)} |"


def outage(seeds: Sequence[int]) -> Iterator[str]:
    yield "| Seed | Worker down | Overdelivery | Revenue, of a day with no outage |"
    yield "|---|---|---|---|"
    for seed in seeds:
        trial = Trial("default", seed)
        whole = trial.rehearsed()["spend"].sum()
        for down in OUTAGES:
            campaigns = trial.rehearsed(worker_down=down)
            over, spend = campaigns["overdelivery"].sum(), campaigns["spend"].sum()
            yield f"| {seed} | {down} | {over / spend:.2%} | {spend / whole:.1%} |"


def days(seeds: Sequence[int]) -> Iterator[str]:
    yield "Of the hindsight value, from the second day on."
    yield '| Seed | Market | Revision 2 | Revision 1 | Revision 2, with `clicks = "expected"` |'
    yield "|---|---|---|---|---|"
    for seed in seeds:
        for preset in ("default", "thin"):
            trial = Trial(preset, seed, DAYS)
            variants: list[dict[str, Any]] = [{}, {"auto_revision": 1}, {"clicks": "expected"}]
            cells = (f"{_later_days(trial, **each):.2%}" for each in variants)
            yield f"| {seed} | `{preset}` | {' | '.join(cells)} |"


def _later_days(trial: Trial, **settings: Any) -> float:
    """The value won, over the hindsight optimum's."""
    so_far = []

    def note(aggregator: Aggregator, closed: Any, rules: Any) -> None:
        if closed.ends_day:
            headline = aggregator.headline()
            so_far.append([headline["value"], headline["hindsight_value"]])

    trial.run([note], hindsight=True, **settings)
    won, best = np.subtract(so_far[-1], so_far[0])
    return float(won / best)
