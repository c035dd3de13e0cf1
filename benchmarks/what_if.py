"""What `explain` predicts at other budgets and targets, beside real reruns.

python -m benchmarks.what_if [--pacers auto adaptive] [--markets default tight] [--seed 201]

A prediction is for one campaign's change. To save time, each rerun changes one campaign in a
hundred, half of them up and half down, which can only add to the error.
"""

import argparse
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from adpace.config import Config, configure
from adpace.inputs import spool
from adpace.results.explanation import explanation_table
from adpace.runs.simulate import run
from pacer.model.campaigns import Campaign
from pacer.units import Floats
from producers.log.batch import Chunk
from producers.log.log import Log
from producers.market import Market

SCALES = (0.5, 2.0)
LEAST_CLICKS, WITHIN = 100, 0.1
FIELDS: dict[str, dict[str, Any]] = {
    "budget": {},
    "roi_target": {"roi_form": "clicks", "roi_target": 0.4},
    "target_cpa": {"target_cpa": 8.0},
}
"""What is scaled, and what each campaign is given for it."""


class Explaining:
    explains = True

    def __call__(self, *_: Any) -> None:
        """An observer that only asks for the auctions to be counted."""


def errors(config: Config, log: Log, rows: Sequence[Campaign], field: str) -> Floats:
    """Predicted over real clicks, less 1: by campaign of LEAST_CLICKS or more, and by SCALES."""
    first = run(config, log, rows, observers=[Explaining()])
    large = np.flatnonzero(first.by_campaign()["clicks"] >= LEAST_CLICKS)
    table = explanation_table(first, large)
    assert table is not None
    predicted = [
        [point["clicks"] for point in points if point["scale"] in SCALES]
        for points in table["budgets" if field == "budget" else "targets"].to_pylist()
    ]
    return np.array(predicted) / np.maximum(reruns(config, log, rows, field, large), 1) - 1


def reruns(config: Config, log: Log, rows: Sequence[Campaign], field: str, large: Any) -> Floats:
    real, count = np.zeros((len(large), 2)), -(-len(large) // max(len(rows) // 100, 1))
    for first, turn in product(range(count), range(2)):
        places, changed = np.arange(first, len(large), count), list(rows)
        ways = (np.arange(len(places)) + turn) % 2
        for number, way in zip(large[places], ways, strict=True):
            amount = getattr(rows[number], field) * SCALES[way]
            changed[number] = rows[number].model_copy(update={field: amount})
        real[places, ways] = run(config, log, changed).by_campaign()["clicks"][large[places]]
    return real


def lines(given: argparse.Namespace) -> Iterator[str]:
    yield "| Market | Pacer | Scaled | Campaigns | Within 10% at half | At twice | Median error |"
    yield "|---|---|---|---|---|---|---|"
    for preset in given.markets:
        market = Market(given.searches, given.campaigns, given.seed, preset=preset)
        log = spool(map(Chunk, market.batches()))
        for pacer, field in product(given.pacers, given.scaled):
            rows = [row.model_copy(update=FIELDS[field]) for row in market.campaigns()]
            config = configure({"pacer": pacer, "seed": given.seed, "clicks": given.clicks})
            off = np.abs(errors(config, log, rows, field))
            half, twice = (off <= WITHIN).mean(0)
            figures = f"{len(off)} | {half:.0%} | {twice:.0%} | {np.median(off):.1%}"
            yield f"| {preset} | `{pacer}` | `{field}` | {figures} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pacers", nargs="+", default=["auto", "adaptive", "none"])
    parser.add_argument("--markets", nargs="+", default=["default", "tight"])
    parser.add_argument("--scaled", nargs="+", default=["budget"], choices=FIELDS)
    parser.add_argument("--clicks", default="counterfactual")
    parser.add_argument("--searches", type=int, default=500_000)
    parser.add_argument("--campaigns", type=int, default=500)
    parser.add_argument("--seed", type=int, default=201)
    for line in lines(parser.parse_args()):
        print(line, flush=True)
