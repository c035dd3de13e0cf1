"""The ROI paper: Tables 1 to 5 and Figure 1."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

from adpace.comparison.grid import HEADINGS
from adpace.comparison.runner import Run
from adpace.papers import published
from adpace.papers.findings import Figure, Findings, Line, Panel, PaperTable, Row
from adpace.papers.published import ROI_METRICS, Published
from adpace.papers.roi.claims import judge, label
from adpace.papers.trials import UNPACED, Trials, changes
from adpace.runs.planning import schedule_of, with_baseline_spend
from pacer.model.calendar import DAY_SECONDS
from pacer.policies.registry import settings_of

TITLE = "Pacing with ROI: Budget Allocation in Sponsored Search"
STEPS = (0.01, 0.1, 0.5, 5.0, 10.0)
SHAPES = ("reciprocal", "exponential", "linear")
GAINS = [
    {"proportional": gain, "integral": gain * share, "derivative": gain / 10}
    for gain in (0.001, 0.003, 0.01, 0.03, 0.1)
    for share in (0.0001, 0.01)
]
_NOISE_SEEDS = 4


def reproduce(trials: Trials) -> Findings:
    config = trials.runner.config
    cent = settings_of("adaptive", config.pacers, config.settings).model_dump()["step_unit"]
    baseline = trials.run("No pacing", {0: UNPACED}, warn=True)[0]

    def table(
        title: str, paper: Published, runs: Mapping[Any, list[Run]], *notes: str
    ) -> PaperTable:
        rows = [
            Row.of(label(key), changes(baseline, runs[key], ROI_METRICS), theirs)
            for key, theirs in paper.items()
        ]
        return PaperTable(title, ROI_METRICS, rows, notes)

    by_form = {(form, w): _adaptive(form, w, cent) for form, w in published.ROI_TABLE_1}
    plain = trials.run("Table 1", by_form)
    tables = {
        "table_1": table(
            "Table 1. Budget and ROI limits: change against no pacing",
            published.ROI_TABLE_1,
            plain,
            f"For the clicks and impressions forms, w is in units of {cent:g} of the currency.",
            *([_noise(trials, cent)] if trials.seeds == 1 else []),
        )
    }
    tables["table_2"], figure = _steps(trials, cent)

    measured = config.changed({"min_spend": "baseline"})
    log = trials.runner.history or trials.runner.log
    rows = with_baseline_spend(measured, trials.runner.rows, schedule_of(log, config))
    floored = replace(trials, runner=replace(trials.runner, rows=rows))
    tables["table_3"] = table(
        "Table 3. The same, with each campaign's unpaced spend as its minimum",
        published.ROI_TABLE_3,
        floored.run("Table 3", by_form),
    )
    by_curve = {
        (form, curve): _adaptive(form, 10, cent, others=0.1) | {"curve": curve}
        for form, curve in published.ROI_TABLE_4
    }
    tables["table_4"] = table(
        "Table 4. Target curves, with the minimum spend (w = 10, ε = 0.01, ε′ = ε″ = 0.1)",
        published.ROI_TABLE_4,
        floored.run("Table 4", by_curve),
    )

    gains = _tune(trials, cent)
    by_shape = {
        (form, shape): _limit(form, 10, cent) | _pid(shape, gains[shape], cent)
        for form, shape in published.ROI_TABLE_5
        if shape
    }
    adaptive = {(form, None): plain[form, 10] for form, _ in by_shape}
    tables["table_5"] = table(
        "Table 5. Adaptive pacing, and PID controllers of three shapes (w = 10)",
        published.ROI_TABLE_5,
        {**adaptive, **trials.run("Table 5", by_shape)},
        f"Each shape's gains are the best of {len(GAINS)} for clicks here, with no ROI limit.",
        *(
            "{}: λP = {:g}, λI = {:g}, λD = {:g}".format(shape, *gains[shape].values())
            for shape in SHAPES
        ),
    )
    return Findings(TITLE, tables, {"figure_1": figure}, judge(tables), {"pid_gains": gains})


def _limit(form: str, w: float | None, cent: float) -> dict[str, Any]:
    if w is None:
        return {}
    return {"roi_form": form, "roi_target": w if form == "utility" else w * cent}


def _adaptive(
    form: str, w: float | None, cent: float, budget_step: float = 0.01, others: float = 0.01
) -> dict[str, Any]:
    steps = {"budget_step": budget_step, "min_spend_step": others, "roi_step": others}
    return {"pacer": "adaptive", "adaptive": steps} | _limit(form, w, cent)


def _pid(shape: str, gains: Mapping[str, float], cent: float) -> dict[str, Any]:
    return {"pacer": "pid", "pid": {"shape": shape, "step_unit": cent, **gains}}


def _tune(trials: Trials, cent: float) -> dict[str, dict[str, float]]:
    """Pick gains with no ROI limit, or those that ignore it longest would win most clicks."""
    grid = {
        (shape, number): _pid(shape, gains, cent) | {"clicks": "expected"}
        for shape, (number, gains) in product(SHAPES, enumerate(GAINS))
    }
    runs = replace(trials, seeds=1).run("Tuning the PID gains", grid)
    clicks = {key: own[0].headline["clicks"] for key, own in runs.items()}
    return {
        shape: GAINS[max(range(len(GAINS)), key=lambda number: clicks[shape, number])]
        for shape in SHAPES
    }


def _steps(trials: Trials, cent: float) -> tuple[PaperTable, Figure]:
    coarse = {"window_seconds": DAY_SECONDS // 120}
    grid: dict[Any, dict[str, Any]] = {"baseline": UNPACED | coarse}
    for w, budget_step, roi_step in product((1, 2, 10), STEPS, STEPS):
        grid[w, budget_step, roi_step] = (
            _adaptive("utility", w, cent, budget_step, roi_step) | coarse
        )
    runs = trials.run("Table 2 and Figure 1", grid)
    baseline = runs.pop("baseline")

    def revenue(w: int, budget_step: float) -> Line:
        found = (changes(baseline, runs[w, budget_step, step], ["spend"])[0] for step in STEPS)
        return Line(f"ε = {budget_step:g}", STEPS, [change.percent for change in found])

    rows = [
        Row.of(label(steps), changes(baseline, runs[10, *steps], ROI_METRICS), theirs)
        for steps, theirs in published.ROI_TABLE_2.items()
    ]
    return PaperTable(
        "Table 2. Budget step ε and ROI step ε″ (utility form, w = 10, T = 120)",
        ROI_METRICS,
        rows,
        ["T = 120 is taken to mean the whole day in windows of 12 minutes."],
    ), Figure(
        "Figure 1. Revenue by step size, utility form",
        "ROI step ε″",
        "Revenue against no pacing, %",
        [Panel(f"w = {w}", [revenue(w, step) for step in STEPS]) for w in (1, 2, 10)],
        log_axes="x",
    )


def _noise(trials: Trials, cent: float) -> str:
    """How far one seed's figures can be trusted, from the one row that is run under several."""
    pair = {"none": UNPACED, "adaptive": _adaptive("none", None, cent)}
    runs = replace(trials, seeds=_NOISE_SEEDS).run("Measuring the noise", pair)
    by_seed = [
        changes([before], [after], ROI_METRICS)
        for before, after in zip(*runs.values(), strict=True)
    ]
    ranges = []
    for metric, found in zip(ROI_METRICS, zip(*by_seed, strict=True), strict=True):
        if percents := [change.percent for change in found if change.percent is not None]:
            ranges.append(f"{HEADINGS[metric]} {max(percents) - min(percents):.2f}")
    return (
        f"Each row is one seed (--seeds gives intervals). Over {_NOISE_SEEDS} seeds, the first row "
        f"spans these points: {', '.join(ranges) or 'none'}."
    )
