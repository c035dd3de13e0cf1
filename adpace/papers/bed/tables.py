"""The test-bed paper: the best reset time, Table 2, Figure 2 and the fidelity check."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from adpace.comparison.grid import HEADINGS
from adpace.comparison.runner import Run
from adpace.papers.bed import fidelity
from adpace.papers.findings import Claim, Figure, Findings, Line, Panel, PaperTable, Row, directions
from adpace.papers.published import BED_METRICS, BED_RESET_MINUTE, BED_TABLE_2
from adpace.papers.trials import UNPACED, Trials, changes
from pacer.model.calendar import DAY_SECONDS
from pacer.units import SECOND, Floats

TITLE = (
    "Practical Budget Pacing Algorithms and Simulation Test Bed "
    "for eBay Marketplace Sponsored Search"
)
THROTTLES = ("budget", "budget-time", "click-op")
_PAPERS_RESET = f"reset at {BED_RESET_MINUTE}"
_ERRORS = ("pacing_error", "weighted_pacing_error")


def reproduce(trials: Trials) -> Findings:
    single = replace(trials, seeds=1)
    first = single.run("No pacing", {0: UNPACED}, by_campaign=True, warn=True)[0][0]
    best, search, search_figure = _search_resets(single, first)

    clicks, ran_out = first.campaigns["clicks"], first.campaigns["days_ran_out"] > 0
    watched = {int(clicks.argmax()): "the most clicks"}
    if ran_out.any():
        top = int(np.where(ran_out, clicks, -1).argmax())
        watched.setdefault(top, "the most clicks of those that run out")
    arms = {"none": UNPACED, _PAPERS_RESET: _reset(BED_RESET_MINUTE)}
    arms |= {f"reset at {best}": _reset(best)} if best else {}
    arms |= {pacer: {"pacer": pacer} for pacer in THROTTLES}
    runs = trials.run("Table 2", arms, watched=list(watched))

    paper = BED_TABLE_2 | {_PAPERS_RESET: BED_TABLE_2["reset"]}
    table = PaperTable(
        "Table 2. Change against no pacing with a reset at midnight",
        BED_METRICS,
        [
            Row.of(name, changes(runs["none"], own, BED_METRICS), paper.get(name, ()))
            for name, own in runs.items()
            if name != "none"
        ],
        [f"The reset that wins the most clicks here is at minute {best}."],
    )
    tables, figures, claims = fidelity.check(trials)
    figures["reset_search"] = search_figure
    for number, (campaign, why) in enumerate(watched.items()):
        name = trials.runner.rows[campaign].campaign
        figures[f"figure_2{'ab'[number]}"] = _spend_curves(runs, number, f"{name}, with {why}")
    tables |= {"table_2": table, "reset_search": search}
    claims += _judge(table, best)
    return Findings(TITLE, tables, figures, claims, {"best_reset_minute": best})


def _reset(minute: int) -> dict[str, Any]:
    return UNPACED | {"reset_minute": minute, "wrap_day": True}


def _search_resets(trials: Trials, midnight: Run) -> tuple[int, PaperTable, Figure]:
    """Try a reset at each hour, and then at the half hours beside the best."""
    runs = {0: [midnight]}

    def best_of(minutes: set[int], step: str) -> int:
        runs.update(trials.run(step, {minute: _reset(minute) for minute in minutes - runs.keys()}))
        return max(sorted(runs), key=lambda minute: runs[minute][0].headline["clicks"])

    hour = best_of({*range(0, 1440, 60), BED_RESET_MINUTE}, "Trying reset times")
    best = best_of({(hour + side) % 1440 for side in (-30, 30)}, "Refining the reset time")
    minutes = sorted(runs)
    rows = [Row.of(f"minute {m}", changes([midnight], runs[m], BED_METRICS)) for m in minutes]
    table = PaperTable("The search for a reset time, under one seed", BED_METRICS, rows)
    lines = [
        Line(HEADINGS[metric], minutes, [table.cell(row.label, metric) for row in rows])
        for metric in BED_METRICS[2:]
    ]
    panel = Panel(f"The most clicks are at minute {best}", lines)
    return best, table, Figure(table.title, "Reset minute", "Change against midnight, %", [panel])


def _spend_curves(runs: Mapping[str, list[Run]], watched: int, whose: str) -> Figure:
    def curve(name: str) -> tuple[Floats, Floats]:
        windows = runs[name][0].windows
        seconds = (windows["start"] - windows["start"][0]) / SECOND
        today = seconds < DAY_SECONDS
        ends = np.append(seconds[today], DAY_SECONDS) / 3600
        return ends, np.append(0, windows["watched_spend"][today, watched].cumsum())

    def panel(name: str) -> Panel:
        hours, spent = curve(name)
        ideal = Line("even spending", [0, 24], [0, spent[-1]], dashed=True)
        return Panel(name, [Line("none", *curve("none")), Line("paced", hours, spent), ideal])

    return Figure(
        f"Figure 2. The first day's spend of campaign {whose}",
        "Hours since the reset",
        "Spend so far",
        [panel(name) for name in (_PAPERS_RESET, *THROTTLES)],
    )


def _judge(table: PaperTable, best: int) -> list[Claim]:
    def leader(theirs: bool) -> str:
        clicks = [table.cell(pacer, "clicks", theirs) for pacer in THROTTLES]
        return f"{THROTTLES[int(np.argmax(clicks))]}, {np.max(clicks):+z.2f}%"

    def gentlest(theirs: bool) -> str:
        sizes = [np.mean([abs(table.cell(p, m, theirs)) for m in BED_METRICS]) for p in THROTTLES]
        return f"{THROTTLES[int(np.argmin(sizes))]}, {np.min(sizes):.2f}% on average"

    gains = ["clicks", "spend"]
    return [
        Claim(
            "The best reset is near the middle of the day",
            f"minute {BED_RESET_MINUTE}",
            f"minute {best}",
            abs(best - BED_RESET_MINUTE) <= 180,
        ),
        directions(
            "A reset at 12:30 raises clicks, revenue and CTR", table, _PAPERS_RESET, [*gains, "ctr"]
        ),
        directions("It lowers the market's pacing error", table, _PAPERS_RESET, _ERRORS[:1]),
        directions("It makes campaigns spend less evenly", table, _PAPERS_RESET, _ERRORS[1:]),
        directions("budget-time lowers both pacing errors", table, "budget-time", _ERRORS),
        *(
            directions(f"{pacer} {effect}", table, pacer, metrics)
            for pacer in THROTTLES
            for effect, metrics in (
                ("trades impressions for CTR", ["impressions", "ctr"]),
                ("raises clicks and revenue", gains),
            )
        ),
        Claim.of(
            "budget-time wins the most clicks of the throttles",
            *(leader(True), leader(False), leader(False).startswith("budget-time,")),
        ),
        Claim.of(
            "budget and click-op change less than budget-time does",
            *(gentlest(True), gentlest(False), not gentlest(False).startswith("budget-time,")),
        ),
    ]
