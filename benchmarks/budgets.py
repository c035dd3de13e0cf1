"""Longer and shared budgets under `auto`, beside the same money in equal daily budgets.

python -m benchmarks.budgets [--markets default tight] [--seeds 201 202 203]

The log is September 2025, with half the searches on Saturdays and Sundays.
"""

import argparse
from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pyarrow.compute as pc

from adpace.config import Config, configure
from adpace.inputs import spool
from adpace.results.explanation import explanation_table
from adpace.runs.simulate import run
from benchmarks.what_if import Explaining
from pacer.model.calendar import DAY_SECONDS
from pacer.model.campaigns import Campaign
from pacer.units import SECOND, Array
from producers.log.batch import Chunk
from producers.log.log import Log
from producers.market import Market
from producers.market.market import START

DAY = DAY_SECONDS * SECOND
SHIFT, DAYS = 182 * DAY, 30
"""The market opens on a Monday, and so does September, 26 weeks later."""
FLIGHT = {"start": START + SHIFT + 3 * DAY, "end": START + SHIFT + 24 * DAY}
KINDS: dict[str, tuple[int, float, dict[str, int]]] = {
    "total": (21, 21, FLIGHT),
    "monthly": (DAYS, DAYS, {}),
    "average": (DAYS, DAYS / 30.4, {}),
}
"""Its days, the multiple of a daily budget that gives the same money, and its dates."""
HELD_BACK = 0.1
"""Of the auctions that its full bid would win, it lost this part to pacing or an empty budget."""
GROUP = 4

Columns = dict[str, Array]


def month(market: Market) -> Log:
    at = 1  # The column of times.
    return spool(
        Chunk(batch.set_column(at, batch.schema.field(at), pc.add(batch["ts"], SHIFT)))
        for batch in market.batches()
    )


def longer(config: Config, log: Log, rows: Sequence[Campaign]) -> Columns:
    """A third of the campaigns have each kind, and all of them change at once."""
    kinds = [kind for kind, _ in zip(cycle(KINDS), rows)]
    daily = [row.model_copy(update=KINDS[k][2]) for row, k in zip(rows, kinds, strict=True)]
    sheet = [
        row.model_copy(update={"budget_type": kind, "budget": row.budget * KINDS[kind][1]})
        for row, kind in zip(daily, kinds, strict=True)
    ]
    ours, equal = run(config, log, sheet, observers=[Explaining()]), run(config, log, daily)
    shares = explanation_table(ours)
    assert shares is not None
    won, paced, empty = (shares[name].to_numpy() for name in ("won", "pacing", "budget"))
    return _paired(ours.by_campaign(), equal.by_campaign()) | {
        "kind": np.array(kinds),
        "money": np.array([row.budget * KINDS[k][0] for row, k in zip(rows, kinds, strict=True)]),
        "counts": paced + empty >= HELD_BACK * (won + paced + empty),
    }


def shared(config: Config, log: Log, rows: Sequence[Campaign]) -> Columns:
    """By group. Every GROUP campaigns pool their daily budgets, or split that sum equally."""
    group = np.arange(len(rows)) // GROUP
    pooled, size = np.bincount(group, [row.budget for row in rows]), np.bincount(group)
    together, apart = [], []
    for row, at in zip(rows, group, strict=True):
        together.append(row.model_copy(update={"budget": pooled[at], "budget_group": f"g{at}"}))
        apart.append(row.model_copy(update={"budget": pooled[at] / size[at]}))
    paired = _paired(*(run(config, log, sheet).by_campaign() for sheet in (together, apart)))
    return {name: np.bincount(group, column) for name, column in paired.items()} | {
        "kind": np.full(len(size), "budget_group"),
        "money": pooled * DAYS,
        "counts": np.ones(len(size), bool),
    }


def _paired(ours: Columns, equal: Columns) -> Columns:
    names = ("spend", "clicks", "value")
    return {name: ours[name] for name in names} | {f"equal_{name}": equal[name] for name in names}


def line(market: str, kind: str, columns: Columns) -> str:
    chosen = columns["counts"] & (columns["kind"] == kind)
    each = {name: column[chosen] for name, column in columns.items() if name != "kind"}
    sums = {name: column.sum() for name, column in each.items()}
    aim = "value" if kind == "budget_group" else "clicks"
    cells: list[Any] = [market, f"`{kind}`", chosen.sum()]
    cells += [f"{sums[name] / sums['money']:.1%}" for name in ("spend", "equal_spend")]
    cells += [f"{(each['spend'] >= 0.98 * each['money']).mean():.0%}"]
    cells += [f"{sums[name] / sums[f'equal_{name}'] - 1:+.1%}" for name in ("clicks", "value")]
    cells += [f"{(each[aim] > each[f'equal_{aim}']).mean():.0%}"]
    return f"| {' | '.join(map(str, cells))} |"


def lines(given: argparse.Namespace) -> Iterator[str]:
    titles = ["Market", "Budget", "Count", "Spent", "In equal parts", "Spend 98%"]
    yield f"| {' | '.join(titles)} | Clicks | Value | Gain |\n{'|---' * 9}|"
    for preset in given.markets:
        parts = []
        for seed in given.seeds:
            made = Market(given.searches, given.campaigns, seed, DAYS, preset=preset, weekend=0.5)
            config = configure({"pacer": "auto", "seed": seed, "window_seconds": given.window})
            log, rows = month(made), made.campaigns()
            parts += [longer(config, log, rows), shared(config, log, rows)]
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        yield from (line(preset, kind, columns) for kind in (*KINDS, "budget_group"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--markets", nargs="+", default=["default", "tight"])
    parser.add_argument("--seeds", nargs="+", type=int, default=[201])
    parser.add_argument("--searches", type=int, default=1_500_000)
    parser.add_argument("--campaigns", type=int, default=120)
    parser.add_argument("--window", type=int, default=900, help="In seconds.")
    for text in lines(parser.parse_args()):
        print(text, flush=True)
