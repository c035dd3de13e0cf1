"""`auto` against the hindsight optimum and against tuned `adaptive`.

python -m benchmarks.auto [--ipinyou 2997-click-price-pctr.txt] [--seeds 201 202 203] [PART ...]

The pacer was developed on seeds 0 to 2 and 101 to 103. See docs/explanation/auto.md.
"""

import argparse
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from adpace.comparison.runner import Run, Runner
from adpace.config import configure
from adpace.inputs import spool
from benchmarks.rows import market, run_adpace
from pacer.model.campaigns import Campaign
from pacer.units import Floats
from producers.importers.ipinyou import Bidding, import_ipinyou
from producers.log.batch import CANDIDATE, Chunk, build
from producers.market import Market
from producers.readers.rejects import Rejects
from producers.readers.settings import ReadSettings

SEARCHES, CAMPAIGNS = 1_000_000, 1000
STEPS = (0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1)
BUDGET_SHARES = (32, 16, 8, 4, 2)
LIMITS: dict[str, dict[str, Any]] = {
    "none": {},
    "utility 2": {"roi_form": "utility", "roi_target": 2},
    "clicks 0.5": {"roi_form": "clicks", "roi_target": 0.5},
    "impressions 0.015": {"roi_form": "impressions", "roi_target": 0.015},
    "target_cpa 5": {"target_cpa": 5},
    "target_cpa 15": {"target_cpa": 15},
}
AUTO = {"pacer": "auto"}


def runner(seed: int, money: float = 1, **fields: Any) -> Runner:
    """The default market, with all its money multiplied, and these fields in each campaign."""
    made = Market(SEARCHES, CAMPAIGNS, seed)
    rows = [
        row.model_copy(update={"budget": row.budget * money, **fields}) for row in made.campaigns()
    ]
    log = spool(Chunk(_bids_times(batch, money)) for batch in made.batches())
    return Runner(configure({"seed": seed}), rows, log)


def _bids_times(batch: pa.RecordBatch, money: float) -> pa.RecordBatch:
    lists = batch["candidates"]
    fields = dict(zip(CANDIDATE.names, lists.values.flatten(), strict=True))
    fields["bid"] = pc.multiply(fields["bid"], money)
    searches = {name: batch[name] for name in batch.schema.names}
    return build(searches, lists.offsets.to_numpy(), fields)


def mean(runs: Sequence[Run], figure: str) -> float:
    return float(np.mean([run.headline[figure] for run in runs]))


def ipinyou(path: Path) -> Iterator[str]:
    clicks, prices, rates = np.loadtxt(path, unpack=True)
    values = np.minimum(np.floor(rates * prices.sum() / clicks.sum()), 300)  # The importer's bids.
    with Rejects(ReadSettings()) as rejects:
        bidding = Bidding(auctions_per_day=len(prices))
        imported = import_ipinyou([str(path)], ReadSettings(), rejects, bidding)
        log = spool(map(Chunk, imported.batches))
    yield "| Budget, of all prices | Of hindsight | Overdelivery | Spent | `adaptive` | On pace |"
    yield "|---|---|---|---|---|---|"
    for share in BUDGET_SHARES:
        budget = prices.sum() / share
        rows = [Campaign(campaign="ipinyou", budget=budget, billing="impression")]
        runs = Runner(configure({"hindsight": True}), rows, log).run([AUTO, {"pacer": "adaptive"}])
        ours, theirs = (run.headline["value"] / run.headline["hindsight_value"] for run in runs)
        over, spent = (runs[0].headline[name] / budget for name in ("overdelivery", "spend"))
        even = min(_best_on_pace(values, prices, budget, hour / 24) for hour in range(1, 24))
        yield f"| 1/{share} | {ours:.2%} | {over:.3%} | {spent:.1%} | {theirs:.1%} | {even:.2%} |"


def _best_on_pace(values: Floats, prices: Floats, budget: float, part: float) -> float:
    """The most of the optimum that is left to a pacer that is on pace at this part of the day."""
    edge = round(part * len(prices))
    before, spent = _best(values[:edge], prices[:edge], budget * part)
    after, _ = _best(values[edge:], prices[edge:], budget - spent)
    return (before + after) / _best(values, prices, budget)[0]


def _best(values: Floats, prices: Floats, budget: float) -> tuple[float, float]:
    """The value and the spend of one multiplier of at most 1, chosen in hindsight."""
    order = np.argsort(prices / np.maximum(values, 1e-9), kind="stable")
    won = (np.cumsum(prices[order]) <= budget) & (prices <= values)[order]
    return float(values[order][won].sum()), float(prices[order][won].sum())


def tuned(seeds: Sequence[int]) -> Iterator[str]:
    trials = [AUTO, *({"pacer": "adaptive", "adaptive.budget_step": step} for step in STEPS)]
    names = ["`auto`", *(f"`adaptive`, step {step}" for step in STEPS)]
    yield "| Pacer | Clicks | Revenue | Pacing error | Overdelivery, of revenue |"
    yield "|---|---|---|---|---|"
    by_trial = zip(*(runner(seed).run(trials) for seed in seeds), strict=True)
    for name, runs in zip(names, by_trial, strict=True):
        clicks, spend = mean(runs, "clicks"), mean(runs, "spend")
        error, over = mean(runs, "pacing_error"), mean(runs, "overdelivery") / spend
        yield f"| {name} | {clicks:,.0f} | {spend:,.0f} | {error:.4f} | {over:.3%} |"


def limits(seeds: Sequence[int]) -> Iterator[str]:
    yield "| Limit for all | Campaigns of 100 clicks | Within 5% | Of hindsight | With no luck |"
    yield "|---|---|---|---|---|"
    trials = [AUTO | {"hindsight": True, "clicks": name} for name in ("counterfactual", "expected")]
    for name, fields in LIMITS.items():
        by_seed = [runner(seed, **fields).run(trials, by_campaign=True) for seed in seeds]
        violations = np.concatenate(
            [run.campaigns["roi_violation"][run.campaigns["clicks"] >= 100] for run, _ in by_seed]
        )
        within = f"{np.mean(violations <= 0.05):.1%}" if fields else ""
        won, exact = (
            mean(runs, "value") / mean(runs, "hindsight_value")
            for runs in zip(*by_seed, strict=True)
        )
        yield f"| {name} | {len(violations)} | {within} | {won:.2%} | {exact:.2%} |"


def currency(seeds: Sequence[int]) -> Iterator[str]:
    clicks = {
        money: np.array([runner(seed, money).run([AUTO])[0].headline["clicks"] for seed in seeds])
        for money in (1, 100, 0.01)
    }
    for money in (100, 0.01):
        moved = np.abs(clicks[money] / clicks[1] - 1).max()
        yield f"Money × {money:g} moves clicks by at most {moved:.3%}"


def time(seeds: Sequence[int]) -> Iterator[str]:
    yield "| Campaigns | `auto` | `adaptive` | Ratio |\n|---|---|---|---|"
    for campaigns in (CAMPAIGNS, 100 * CAMPAIGNS):
        with tempfile.TemporaryDirectory(prefix="adpace-") as folder:
            day = market(Path(folder), SEARCHES, campaigns)
            ours, theirs = (
                run_adpace("simulate", *day, f"--pacer={name}", times=2).seconds
                for name in ("auto", "adaptive")
            )
        yield f"| {campaigns:,} | {ours:.1f} s | {theirs:.1f} s | {ours / theirs:.2f} |"


def main() -> None:
    parts = {part.__name__: part for part in (tuned, limits, currency, time)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"ipinyou, {', '.join(parts)}")
    parser.add_argument("--seeds", type=int, nargs="+", default=[201, 202, 203, 204, 205])
    parser.add_argument("--ipinyou", type=Path, help="campaign 2997, as `click price pctr` lines")
    given = parser.parse_args()
    for name in given.parts or [*["ipinyou"] * bool(given.ipinyou), *parts]:
        if name not in parts and not (name == "ipinyou" and given.ipinyou):
            parser.error(f"{name!r} is not one of {', '.join(parts)}, or ipinyou with --ipinyou")
        lines = parts[name](given.seeds) if name in parts else ipinyou(given.ipinyou)
        print(*lines, "", sep="\n", flush=True)


if __name__ == "__main__":
    main()
