"""Whether `validate` finds a marketplace's exponent, floors and bias of pctr from its log alone.

    python -m benchmarks.marketplace.fits [--development] [--searches N] [--log KIND] [NAME...]

`validate` is given the log with its pacer's record and any quality, the sheet, and no setting of
the auction. A floor counts as found if it is given to within 1%.
"""

import argparse
import logging
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from adpace.config import configure
from adpace.inputs import load_campaigns, load_log
from adpace.validation.gaps import widest
from adpace.validation.validating import validate
from benchmarks.marketplace.catalogue import DEVELOPMENT, HELD_OUT
from benchmarks.marketplace.exports import Rows, write_campaigns, write_log
from benchmarks.marketplace.market import Market, make_market
from benchmarks.marketplace.pacers import own_pacer
from benchmarks.marketplace.server import Served, serve

HEADINGS = (
    "Market", "Log", "Exponent", "Floors found", "Searches with their floor", "Wrong floors",
    "Top slot's factor", "Gap before", "Gap once fitted",
)  # fmt: skip
RECORDS = {"none": [], "throttle": ["throttle"], "shade": ["multiplier"]}


def validated(served: Served, rows: Rows, folder: Path) -> dict[str, Any]:
    """Export the log and the sheet, and return `validate`'s report on them."""
    options = served.market.options
    extra = RECORDS[options.pacer] + ["quality"] * options.quality
    config = configure({f"input.columns.{name}": name for name in extra})
    log = load_log(write_log(served, folder / "log.csv", rows, extra), config)
    sheet = load_campaigns(write_campaigns(served, folder / "campaigns.csv"), config)
    return validate(config, sheet, log)


def judge_floors(market: Market, report: dict[str, Any]) -> list[str]:
    """Return the categories whose floor is found, the searches given it, and the wrong floors."""
    categories = {search.query: search.category for search in market.searches}
    right, wrong = set(), 0
    for kind, planted in (("reserve", market.score_floors), ("min_cpc", market.click_floors)):
        for query, category in categories.items():
            fitted = report["floors"].get(kind, {}).get(query, report["settings"].get(kind))
            if fitted and abs(fitted - planted.get(category, 0)) <= 0.01 * fitted:
                right.add(query)
            elif fitted:
                wrong += 1
    if not (planted := market.score_floors or market.click_floors):
        return ["none planted", "", str(wrong)]
    share = sum(search.query in right for search in market.searches) / len(market.searches)
    found = len({categories[query] for query in right})
    return [f"{found} of {len(planted)}", f"{share:.0%}", str(wrong)]


def judge(market: Market, report: dict[str, Any]) -> list[str]:
    """Return a row's figures. Where there are two, the first is the truth."""
    options, fitted = market.options, report["settings"]
    return [
        f"{options.squashing:g} / {fitted.get('squashing', 1):g}",
        *judge_floors(market, report),
        f"{1 / options.pctr_bias:.2f} / {fitted.get('slot_factors', [1])[0]:.2f}",
        f"{widest(report['total']):.2f}%",
        f"{widest(report['with_settings'] or report['total']):.2f}%",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help="Only these markets.")
    parser.add_argument("--development", action="store_true", help="Not the held-out markets.")
    parser.add_argument("--searches", type=int, default=100_000)
    parser.add_argument("--log", action="append", choices=["shown", "entered", "retrieved"])
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    markets = DEVELOPMENT if given.development else HELD_OUT
    print(f"| {' | '.join(HEADINGS)} |\n{'|---' * len(HEADINGS)}|")
    for name in given.names or markets:
        market = make_market(replace(markets[name], searches=given.searches))
        served = serve(market, own_pacer(market.options.pacer))
        for rows in given.log or ["shown", "entered"]:
            with tempfile.TemporaryDirectory() as folder:
                report = validated(served, rows, Path(folder))
            print(f"| {' | '.join([name, rows, *judge(market, report)])} |", flush=True)


if __name__ == "__main__":
    main()
