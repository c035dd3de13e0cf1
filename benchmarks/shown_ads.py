"""What a log of shown ads says of each pacer, beside what the whole log of the same day says.

python -m benchmarks.shown_ads markets    # five markets, each with loose and with tight budgets
python -m benchmarks.shown_ads limits     # one market, from logs that say less
python -m benchmarks.shown_ads speed --searches 1000000

The method was not developed on these markets. To work on it, pick others with --first-seed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from adpace.comparison.runner import Runner
from adpace.config import configure
from adpace.inputs import load_log, spool
from adpace.validation.validating import MANY_CLICKS, validate
from pacer.model.campaigns import Campaign
from pacer.units import Floats
from producers.log.batch import Chunk, candidates_of
from producers.log.log import Log
from producers.market import PRESETS, Market

PACERS = ("auto", "adaptive", "budget-time")
METRICS = ("clicks", "spend")
MARKETS = {
    "A": ("default", 200),
    "B": ("default", 80),
    "C": ("tight", 200),
    "D": ("tight", 400),
    "E": ("thin", 200),
}
"""Each one's preset and campaigns."""
BUDGETS = {"loose": 0.3, "tight": 0.75}
"""The share of campaigns that run out in the log."""
CUTS: dict[str, Callable[[pd.DataFrame], pd.DataFrame]] = {
    "no-rivals": lambda ads: ads[ads.campaign != ""],
    "cost-only": lambda ads: ads.assign(price=ads.price * ads.clicked),
    "no-bids": lambda ads: ads.drop(columns="bid"),
    "no-pctr": lambda ads: ads.drop(columns="pctr"),
    "no-queries": lambda ads: ads.drop(columns="query"),
    "no-prices": lambda ads: ads.drop(columns="price"),
}
WHAT_IFS: dict[str, dict[str, Any]] = {
    "less-budget": {"budget_scale": 0.4},
    "not-rebuilt": {"input": {"shown_only": False}},
}
"""Settings for both logs."""


def market_of(name: str, budgets: str, given: argparse.Namespace) -> Market:
    preset, campaigns = MARKETS[name]
    shape = replace(PRESETS[preset], out_of_budget=BUDGETS[budgets])
    seed = given.first_seed + list(MARKETS).index(name)
    return Market(given.searches, campaigns, seed, preset=shape)


def changes(log: Log, rows: Sequence[Campaign], seeds: int, **settings: Any) -> Floats:
    """Percent against no pacing, by PACERS and METRICS, as a mean over seeds."""
    trials = [{"pacer": p, "seed": seed} for p, seed in product(("none", *PACERS), range(seeds))]
    runs = Runner(configure(settings), rows, log, jobs=1).run(trials)
    totals = np.reshape([[run.headline[name] for name in METRICS] for run in runs], (-1, seeds, 2))
    return 100 * (totals[1:] / totals[0] - 1).mean(1)


def beside(whole: Floats, shown: Floats) -> list[str]:
    """In bold where they differ by more than a point, and by more than a quarter."""
    far = np.abs(shown - whole) > np.maximum(1, np.abs(whole) / 4)
    cells = [
        f"{'**' * bold}{truth:+z.1f} / {found:+z.1f}{'**' * bold}".replace("-", "−")
        for truth, found, bold in zip(whole.flat, shown.flat, far.ravel().tolist(), strict=True)
    ]
    same = (whole.argsort(0) == shown.argsort(0)).all(0)
    differs = [name for name, agrees in zip(("clicks", "revenue"), same, strict=True) if not agrees]
    return [*cells, f"**Not in {' or '.join(differs)}**" if differs else "Yes"]


def given_back(log: Log, rows: Sequence[Campaign]) -> list[str]:
    """With no pacing, the largest gap in METRICS: in all, and for a campaign with many clicks."""
    report = validate(configure({}), rows, log, try_settings=False)
    large = [c for c in report["campaigns"].values() if c["clicks"]["logged"] >= MANY_CLICKS]
    return [
        f"{max(abs(each[name]['gap']) for each in part for name in METRICS):.2f}%"
        for part in ([report["total"]], large)
    ]


def markets(given: argparse.Namespace) -> Iterator[list[str]]:
    yield [*_header("Market", "Budgets"), "Unpaced gap", "Of a campaign"]
    for name, budgets in product(given.markets, BUDGETS):
        market = market_of(name, budgets, given)
        rows, (whole, shown) = market.campaigns(), _logs(market)
        found = beside(*(changes(log, rows, given.seeds) for log in (whole, shown)))
        yield [name, budgets, *found, *given_back(shown, rows)]


def limits(given: argparse.Namespace) -> Iterator[list[str]]:
    yield _header("Log")
    market = market_of("A", "tight", given)
    rows, (whole, shown) = market.campaigns(), _logs(market)
    truth = changes(whole, rows, given.seeds)
    ads = pd.concat(map(_as_rows, market.batches(shown_only=True)), ignore_index=True)
    for case in given.cases:
        if case in CUTS:
            reading: dict[str, Any] = {"input": {"shown_only": True}}
            log = load_log(CUTS[case](ads), configure(reading))
            yield [case, *beside(truth, changes(log, rows, given.seeds, **reading))]
        else:
            found = (changes(log, rows, given.seeds, **WHAT_IFS[case]) for log in (whole, shown))
            yield [case, *beside(*found)]


def speed(given: argparse.Namespace) -> Iterator[list[str]]:
    """`simulate` as a whole process, on each log in turn. The first turn compiles."""

    def adpace(*flags: str) -> Floats:
        before = np.array(os.times())
        subprocess.run([sys.executable, "-m", "adpace", *flags], check=True, capture_output=True)
        *_, user, system, wall = np.array(os.times()) - before
        return np.array([user + system, wall])

    yield ["Seconds", "Whole log", "Shown ads", "Speed"]
    with tempfile.TemporaryDirectory() as whole, tempfile.TemporaryDirectory() as shown:
        adpace("generate", f"--searches={given.searches}", f"--out={whole}")
        adpace("generate", f"--searches={given.searches}", f"--out={shown}", "--shown-only")
        _, *turns = (
            [
                adpace("simulate", f"{day}/searches.parquet", f"--campaigns={day}/campaigns.csv")
                for day in (whole, shown)
            ]
            for _ in range(4)
        )
    for name, (its, ours) in zip(("CPU", "Wall"), np.median(turns, 0).T, strict=True):
        yield [name, f"{its:.1f}", f"{ours:.1f}", f"{its / ours:.2f}"]


def _header(*labels: str) -> list[str]:
    figures = (f"`{pacer}`: {name}" for pacer in PACERS for name in ("clicks", "revenue"))
    return [*labels, *figures, "Same order"]


def _logs(market: Market) -> list[Log]:
    return [spool(map(Chunk, market.batches(shown_only))) for shown_only in (False, True)]


def _as_rows(batch: pa.RecordBatch) -> pd.DataFrame:
    offsets, columns = candidates_of(batch)
    searches = batch.take(np.repeat(np.arange(len(batch)), np.diff(offsets)))
    table = {"search_id": searches["id"], "ts": searches["ts"].cast(pa.timestamp("us", "UTC"))}
    table |= {name: searches[name] for name in ("query", "slots")}
    return pa.table(table | columns).to_pandas()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["markets", "limits", "speed"])
    parser.add_argument("--markets", nargs="+", default=list(MARKETS), choices=MARKETS)
    parser.add_argument(
        "--cases", nargs="+", default=[*CUTS, *WHAT_IFS], choices=[*CUTS, *WHAT_IFS]
    )
    parser.add_argument("--searches", type=int, default=200_000)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--first-seed", type=int, default=7301)
    arguments = parser.parse_args()
    table = {"markets": markets, "limits": limits, "speed": speed}[arguments.part](arguments)
    for number, row in enumerate(table):
        print(f"| {' | '.join(row)} |" + f"\n{'|---' * len(row)}|" * (number == 0), flush=True)
