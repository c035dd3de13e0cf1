"""The test-bed paper's Table 1 and Figure 1: how close an unpaced replay comes to its own log."""

from collections.abc import Mapping

import numpy as np

from adpace.comparison.grid import HEADINGS
from adpace.comparison.intervals import paired_change
from adpace.papers.bed.logged import OUTCOMES, logged_outcome
from adpace.papers.findings import Claim, Figure, Line, Panel, PaperTable, Row
from adpace.papers.published import BED_FIDELITY_METRICS, BED_TABLE_1
from adpace.papers.trials import UNPACED, Trials
from adpace.runs.planning import schedule_of
from pacer.model.calendar import Calendar
from pacer.model.campaigns import Campaigns
from pacer.units import SECOND, Array, Floats

_NAMES = {"random": "naive", "counterfactual": "counterfactual"}
_CLAIM = "Counterfactual clicks come closer to the log than naive ones"


def check(trials: Trials) -> tuple[dict[str, PaperTable], dict[str, Figure], list[Claim]]:
    runner = trials.runner
    settings = runner.config.settings
    trials.runner.progress("Adding up the log", 0, 1)
    campaigns = Campaigns.of(runner.rows, settings)
    by_window = logged_outcome(settings, campaigns, schedule_of(runner.log, runner.config))
    trials.runner.progress("Adding up the log", 1, 1)
    if not by_window["impressions"].any():
        return {}, {}, [Claim(_CLAIM, "Table 1", "the log has no shown_at to check against", None)]

    logged = _by_hour(by_window, settings.calendar)
    runs = trials.run("Table 1", {model: UNPACED | {"clicks": model} for model in _NAMES})
    totals = {name: float(total) for name, total in _with_ratios(logged.sum(1)).items()}
    whole, hourly, gaps = [], [], {}
    for model, name in _NAMES.items():
        found = [
            paired_change(
                [totals[metric] if np.isfinite(totals[metric]) else None] * trials.seeds,
                [run.headline[metric] for run in runs[model]],
            )
            for metric in BED_FIDELITY_METRICS
        ]
        whole.append(Row.of(name, found, BED_TABLE_1[model]))
        by_seed = [_gaps(logged, _by_hour(run.windows, settings.calendar)) for run in runs[model]]
        gaps[name] = by_seed[0]
        distances = ([seed[metric] for seed in by_seed] for metric in BED_FIDELITY_METRICS)
        hourly.append(Row(name, [_mean_size(np.array(each)) for each in distances]))

    table = PaperTable(
        "Table 1. An unpaced replay against the logged outcome",
        BED_FIDELITY_METRICS,
        whole,
        ["A log has no prices, so its revenue is rebuilt from its slots, bids and budgets."],
    )
    by_hour = PaperTable(
        "The same by hour: the mean distance from the log",
        BED_FIDELITY_METRICS,
        hourly,
        form="{:,.2f}%",
    )
    hours = np.arange(logged.shape[1])
    figure = Figure(
        "Figure 1. An unpaced replay against the logged outcome, under one seed",
        "Hour of the day",
        "Difference from the log, %",
        [
            Panel(HEADINGS[metric], [Line(name, hours, gap[metric]) for name, gap in gaps.items()])
            for metric in BED_FIDELITY_METRICS
        ],
    )
    claims = [_closer(table, metric) for metric in ("clicks", "spend", "cpc")]
    return {"table_1": table, "table_1_by_hour": by_hour}, {"figure_1": figure}, claims


def _closer(table: PaperTable, metric: str) -> Claim:
    def pair(theirs: bool) -> list[float]:
        return [table.cell(name, metric, theirs) for name in ("counterfactual", "naive")]

    words = "{:+z.2f}% against {:+z.2f}%".format
    new, naive = pair(False)
    claim = f"{_CLAIM}: {HEADINGS[metric]}"
    return Claim.of(claim, words(*pair(True)), words(new, naive), abs(new) < abs(naive))


def _by_hour(windows: Mapping[str, Array], calendar: Calendar) -> Floats:
    """OUTCOMES by hour of the budget day, which may have 25."""
    starts = windows["start"].tolist()
    hours = [(start - calendar.day_of(start).start) // (3600 * SECOND) for start in starts]
    return np.array([np.bincount(hours, windows[name], 25) for name in OUTCOMES])


def _with_ratios(outcomes: Floats) -> dict[str, Floats]:
    impressions, clicks, spend = outcomes
    with np.errstate(all="ignore"):
        ratios = {"ctr": clicks / impressions, "cpc": spend / clicks}
    return dict(zip(OUTCOMES, outcomes, strict=True)) | ratios


def _gaps(logged: Floats, replayed: Floats) -> dict[str, Floats]:
    """Return the gaps to the log in percent, and NaN where it has nothing to divide by."""
    real, ours = _with_ratios(logged), _with_ratios(replayed)
    with np.errstate(all="ignore"):
        gaps = {name: 100 * (ours[name] / real[name] - 1) for name in real}
    return {name: np.where(np.isfinite(gap), gap, np.nan) for name, gap in gaps.items()}


def _mean_size(gaps: Floats) -> float | None:
    known = gaps[~np.isnan(gaps)]
    return float(np.abs(known).mean()) if len(known) else None
