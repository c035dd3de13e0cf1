"""How near adpace's answers from a paced log come to the truth of the server that made it.

    python -m benchmarks.marketplace.paced_logs [changes] [budgets] [notice] [--held-out]

adpace is given what a marketplace knows: its log, sheet, pacing record, slots, exponent and floors.
Slot factors come from the log's own clicks. Truths and logs are kept in --folder for the next run.
"""

import argparse
import json
import logging
import tempfile
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow.csv as csv

import adpace
from adpace.caveats import unrecorded_pacing
from adpace.config import configure
from adpace.inputs import load_campaigns, load_log
from benchmarks.marketplace import exports
from benchmarks.marketplace.catalogue import DEVELOPMENT, HELD_OUT
from benchmarks.marketplace.market import Options, make_market
from benchmarks.marketplace.pacers import own_pacer
from benchmarks.marketplace.server import serve
from benchmarks.marketplace.steered import Steered

FORMS = {
    "shown": ("shown", "columns"),
    "shown, daily means": ("shown", "daily"),
    "shown, no record": ("shown", None),
    "entered": ("entered", "columns"),
    "entered, daily means": ("entered", "daily"),
    "retrieved": ("retrieved", "columns"),
}
"""For each form of log: which rows it has, and how its pacing is recorded."""
RECORD = ("throttle", "multiplier")
MANY_CLICKS = 100
EVERY = 3
"""Each seller's truth takes a serve of its own, so only every third one is asked about."""


class Case:
    """One market, with its files and truths, each made when it is first needed."""

    def __init__(self, name: str, options: Options, folder: Path) -> None:
        self.name, self.options, self.folder = name, options, folder / name
        self.folder.mkdir(parents=True, exist_ok=True)

    @cached_property
    def market(self):
        return make_market(self.options)

    @cached_property
    def served(self):
        return serve(self.market, own_pacer(self.options.pacer))

    def file(self, name: str, write) -> Path:
        if not (path := self.folder / name).exists():
            write(draft := path.with_suffix(".part"))
            draft.rename(path)
        return path

    def truth(self, name: str, work_out):
        path = self.file(f"{name}.json", lambda to: to.write_text(json.dumps(work_out())))
        return json.loads(path.read_text())

    def log(self, rows: str, unpaced: bool = False) -> Path:
        floor = {"none": (), "click": ("min_cpc",), "score": ("reserve",)}[self.options.floor]
        extra = (*RECORD, *floor, *["quality"] * self.options.quality)

        def write(path: Path) -> None:
            exports.write_log(serve(self.market) if unpaced else self.served, path, rows, extra)

        return self.file(f"{rows}{'-unpaced' * unpaced}.csv", write)

    @property
    def sheet(self) -> Path:
        return self.file("campaigns.csv", lambda to: exports.write_campaigns(self.served, to))

    @cached_property
    def auction(self) -> dict:
        ads = csv.read_csv(self.log("shown"))
        slot, clicked, pctr = (ads[name].to_numpy() for name in ("shown_at", "clicked", "pctr"))
        factors = (np.bincount(slot, clicked)[1:] / np.bincount(slot, pctr)[1:]).round(3).tolist()
        return {"slots": len(factors), "slot_factors": factors, "squashing": self.options.squashing}

    def settings(self, record: str | None) -> dict:
        mapped = [*RECORD * (record == "columns"), *["quality"] * self.options.quality]
        reading = {"columns": {name: name for name in mapped}}
        if record == "daily":
            write = lambda to: exports.write_pacing(self.served, to, daily=True)  # noqa: E731
            reading["pacing"] = self.file("daily.csv", write)
        return self.auction | {"input": reading}

    def true_changes(self) -> dict[str, list[float]]:
        def work_out():
            steered = Steered(self.market, self.auction | {"pacer": "auto"})
            before = self.served.total
            totals = {"auto": serve(self.market, steered).total, "none": serve(self.market).total}
            return {
                pacer: [
                    100 * (getattr(total, of) / getattr(before, of) - 1)
                    for of in ("clicks", "revenue")
                ]
                for pacer, total in totals.items()
            }

        return self.truth("changes", work_out)

    def true_clicks_at_twice_the_budget(self) -> dict[str, int]:
        def clicks(seller: str) -> int:
            more = {seller: 2 * self.market.budgets[seller]}
            return (
                serve(self.market, own_pacer(self.options.pacer), budgets=more)
                .sellers[seller]
                .clicks
            )

        def work_out():
            sellers = self.served.sellers.items()
            large = [name for name, own in sellers if own.clicks >= MANY_CLICKS]
            return {name: clicks(name) for name in large[::EVERY]}

        return self.truth("twice", work_out)


def changes(cases: list[Case], forms: list[str], seeds: int) -> None:
    print("| Market | Log | `auto`: clicks | `auto`: revenue | `none`: clicks | `none`: revenue |")
    print("|---|---|---|---|---|---|")
    for case in cases:
        for form in forms:
            rows, record = FORMS[form]
            pacers = ["logged", "auto", "none"]
            settings = case.settings(record)
            result = adpace.compare(
                case.log(rows), case.sheet, pacers, seeds=seeds, jobs=1, **settings
            )
            cells = []
            for arm in result["arms"][1:]:
                for metric, true in zip(
                    ("clicks", "spend"), case.true_changes()[arm["name"]], strict=True
                ):
                    ours = arm["metrics"][metric]["change"]
                    mark = "**" * (abs(ours - true) > max(1.5, abs(true) / 5))
                    cells.append(f"{mark}{true:+.1f} / {ours:+.1f}{mark}".replace("-", "−"))
            print(f"| {case.name} | {form} | {' | '.join(cells)} |", flush=True)


def budgets(cases: list[Case]) -> None:
    print("| Market | Campaigns | Within 15% | Median error |\n|---|---|---|---|")
    for case in cases:
        with tempfile.TemporaryDirectory() as out:
            settings = case.settings("columns") | {"pacer": "logged", "out": out}
            result, errors = adpace.simulate(case.log("shown"), case.sheet, **settings), []
            for seller, true in case.true_clicks_at_twice_the_budget().items():
                points = result.explain(seller)["what_if"]["budgets"]
                errors.append(next(p["clicks"] for p in points if p["scale"] == 2) / true - 1)
        close = sum(abs(error) <= 0.15 for error in errors)
        print(f"| {case.name} | {len(errors)} | {close} | {np.median(errors):+.1%} |", flush=True)


def notice(cases: list[Case]) -> None:
    print("| Market | Paced log, with no record | Unpaced log |\n|---|---|---|")
    for case in cases:
        config, found = configure(case.settings(None)), []
        for unpaced in (False, True):
            log = load_log(case.log("shown", unpaced), config)
            found.append(unrecorded_pacing(log, config, load_campaigns(case.sheet, config)))
        found[0] = "—" if case.options.pacer == "none" else found[0]
        print(
            f"| {case.name} | {' | '.join(each or 'not noticed' for each in found)} |", flush=True
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", default=["changes", "budgets", "notice"])
    parser.add_argument("--held-out", action="store_true")
    parser.add_argument("--market", action="append")
    parser.add_argument("--form", action="append", choices=FORMS)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--folder", type=Path, default=Path(tempfile.gettempdir(), "marketplace"))
    flags = parser.parse_args()
    logging.disable(logging.WARNING)
    markets = HELD_OUT if flags.held_out else DEVELOPMENT
    cases = [Case(name, markets[name], flags.folder) for name in flags.market or markets]
    paced = [case for case in cases if case.options.pacer != "none"]
    if "changes" in flags.tables:
        changes(paced, flags.form or ["shown"], flags.seeds)
    if "budgets" in flags.tables:
        budgets(paced)
    if "notice" in flags.tables:
        notice(cases)


if __name__ == "__main__":
    main()
