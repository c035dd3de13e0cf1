"""Write what a warehouse would export of a serve, as CSV: the log, the pacing table, the sheet."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from benchmarks.marketplace.market import DAY, START, Search, no_garbage_collection
from benchmarks.marketplace.server import Rule, Served

Rows = Literal["shown", "entered", "retrieved"]
COLUMNS = (
    "search_id", "ts", "query", "campaign", "item", "bid", "pctr", "price", "shown_at", "clicked",
)  # fmt: skip


@no_garbage_collection()
def write_log(served: Served, path: Path, rows: Rows = "shown", extra: Sequence[str] = ()) -> Path:
    """Write the ads that were shown, the candidates that entered, or all that were retrieved.

    A candidate entered if it passed the throttle and had budget left, even if it was under the
    floor. ``extra`` names further columns, of ``throttle``, ``multiplier``, ``paced_bid``,
    ``quality``, ``min_cpc`` and ``reserve``. That last holds the category's floor of either kind,
    as it does in warehouses. A search with no such ad has no row.
    """
    return _write(path, [*COLUMNS, *extra], _log_rows(served, rows, extra))


def write_pacing(served: Served, path: Path, *, daily: bool = False) -> Path:
    """Write each seller's throttle and multiplier at each update, or their means over each day.

    A mean is over the day's updates while the seller had budget left.
    """
    held: dict[tuple[int, str], list[Rule]] = {}
    for ts, rules in served.updates:
        day = (ts - START) // DAY
        for seller, rule in rules.items():
            if not daily:
                held[ts, seller] = [rule]
            elif ts <= served.ran_out.get((seller, day), ts):
                held.setdefault((START + day * DAY, seller), []).append(rule)
    rows = (
        (seller, _time(ts), *(round(sum(r[n] for r in rules) / len(rules), 4) for n in (0, 1)))
        for (ts, seller), rules in held.items()
    )
    return _write(path, ["campaign", "ts", "throttle", "multiplier"], rows)


def write_campaigns(served: Served, path: Path) -> Path:
    """Write the campaign sheet, with one campaign for each seller."""
    return _write(path, ["campaign", "budget"], served.budgets.items())


def _log_rows(served: Served, rows: Rows, extra: Sequence[str]) -> Iterator[list[object]]:
    shown = {(ad.search.id, ad.candidate.item): ad for ad in served.ads}
    for search, rules in _with_rules(served):
        ts, day = _time(search.ts), int(search.ts - START) // DAY
        click_floor = served.click_floors.get(search.category, 0.0)
        floor = served.score_floors.get(search.category, click_floor)
        for c in search.candidates:
            ad, rule = shown.get((search.id, c.item)), rules[c.seller]
            if ad is None and rows != "retrieved":
                ran_out = served.ran_out.get((c.seller, day), search.ts) < search.ts
                if rows == "shown" or ran_out or c.entry_draw >= rule.throttle:
                    continue
            row: list[object] = [search.id, ts, search.query, c.seller, c.item, c.bid, c.pctr]
            row += [round(ad.price, 6), ad.slot, int(ad.clicked)] if ad else ["", "", ""]
            if extra:
                known = {
                    "throttle": rule.throttle,
                    "multiplier": rule.multiplier,
                    "paced_bid": round(rule.paced_bid(c.bid, c.pctr), 6),
                    "quality": c.quality,
                    "min_cpc": click_floor,
                    "reserve": floor,
                }
                row += [known[name] for name in extra]
            yield row


def _with_rules(served: Served) -> Iterator[tuple[Search, dict[str, Rule]]]:
    """Yield each search with the rules that were in force for it."""
    rules = dict.fromkeys(served.budgets, Rule())
    waiting = served.updates[::-1]
    for search in served.market.searches:
        while waiting and waiting[-1][0] <= search.ts:
            rules.update(waiting.pop()[1])
        yield search, rules


def _time(ts: float) -> str:
    return datetime.fromtimestamp(ts, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


def _write(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> Path:
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows(rows)
    return path
