"""The Field Guide: Table 2 and Figure 2 by its own method, then its pacers in full auctions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from adpace.comparison.parallel import run_all
from adpace.papers.findings import Claim, Figure, Findings, Line, Panel, PaperTable, Row
from adpace.papers.guide import growth
from adpace.papers.guide.landscapes import examples, measure
from adpace.papers.guide.models import ROUNDS, Models
from adpace.papers.guide.rounds import PACERS, play, violation
from adpace.papers.published import GUIDE_CAMPAIGNS, GUIDE_VALUE, GUIDE_VIOLATIONS
from adpace.papers.trials import Trials
from pacer.units import Floats

TITLE = "A Field Guide for Pacing Budget and ROS Constraints"
RUNS = 10
STEPS = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0)
_COLUMNS = [f"≤{bound:.0%}" if np.isfinite(bound) else "any" for bound in GUIDE_VIOLATIONS]
_SHARE = "{:.2f}"


@dataclass(frozen=True)
class Score:
    """Each campaign's violation, and its value as a share of all campaigns' benchmark."""

    violation: Floats
    value: Floats

    def campaigns_within(self, bound: float) -> float:
        return float(np.mean(self.violation <= bound))

    def value_within(self, bound: float) -> float:
        return float(self.value[self.violation <= bound].sum())


def reproduce(trials: Trials) -> Findings:
    runner, seed = trials.runner, trials.runner.config.settings.seed
    models = measure(runner)
    grid: list[dict[str, float]] = [{}]
    grid += [{"ros_step": a, "budget_step": b} for a, b in product(STEPS, STEPS)]
    runs = RUNS * trials.seeds
    tasks = [partial(_score, models, *case, runs, seed) for case in product(PACERS, grid)]
    scores = iter(run_all(tasks, runner.jobs, runner.progress, "Searching the step sizes"))
    default, tuned, steps = {}, {}, {}
    for pacer in PACERS:
        default[pacer], *tried = (next(scores) for _ in grid)
        best = int(np.argmax([score.value_within(0) for score in tried]))
        tuned[pacer], steps[pacer] = tried[best], grid[1 + best]

    chosen = ["{}: α = {:g}, η = {:g}".format(pacer, *steps[pacer].values()) for pacer in PACERS]
    tables = {
        "table_2": _table(
            "Table 2. Campaigns and value by ROS violation, with the best steps",
            tuned,
            f"Each of {len(models.id):,} campaigns is the mean of {runs} runs of {ROUNDS} rounds. "
            "Value is over the benchmark of all of them.",
            f"The steps are the best of {len(grid) - 1} pairs for value with no violation.",
            *chosen,
            published=True,
        ),
        "default_steps": _table("The same with the default steps", default),
        "auctions": _table(
            "The default steps in full auctions, with every campaign on the pacer",
            _in_auctions(trials),
            "Not in the paper. Value is expected value over all campaigns' hindsight optimum.",
        ),
    }
    figures = {"figure_2": _cumulative(tuned), **examples(models, steps, seed)}
    tables["appendix_d"], figures["appendix_d"] = growth.appendix(trials)
    swept, figures["growth"], theory = growth.sweep(trials, models)
    claims = [*_judge(tables["table_2"]), _settling(models, steps, seed), *theory]
    return Findings(TITLE, tables | swept, figures, claims, {"steps": steps})


def _score(models: Models, pacer: str, steps: Mapping[str, float], runs: int, seed: int) -> Score:
    count = len(models.id)
    repeated = models.take(np.repeat(np.arange(count), runs))
    played = play(pacer, steps, repeated.budget, ROUNDS, repeated.noisy(seed))
    value, spend = (total.reshape(count, runs).mean(1) for total in (played.value, played.spend))
    _, _, benchmark = models.at(models.best_multiplier())
    return Score(violation(value, spend), value / benchmark.sum())


def _in_auctions(trials: Trials) -> dict[str, Score]:
    arms = {pacer: {"pacer": pacer, "hindsight": True} for pacer in PACERS}
    scores = {}
    for pacer, runs in trials.run("Running full auctions", arms, by_campaign=True).items():
        value, spend, optimum = (
            np.mean([run.campaigns[name] for run in runs], 0)
            for name in ("value", "expected_spend", "hindsight_value")
        )
        scores[pacer] = Score(violation(value, spend), value / (optimum.sum() or np.nan))
    return scores


def _table(
    title: str, scores: Mapping[str, Score], *notes: str, published: bool = False
) -> PaperTable:
    rows = [
        Row(
            f"{what}: {pacer}",
            [within(score, bound) for bound in GUIDE_VIOLATIONS],
            paper[pacer] if published else (),
        )
        for what, within, paper in _MEASURES
        for pacer, score in scores.items()
    ]
    return PaperTable(title, _COLUMNS, rows, notes, _SHARE)


_MEASURES = (
    ("campaigns", Score.campaigns_within, GUIDE_CAMPAIGNS),
    ("value", Score.value_within, GUIDE_VALUE),
)


def _cumulative(scores: Mapping[str, Score]) -> Figure:
    bounds, printed = np.linspace(0, 1, 101), np.array(GUIDE_VIOLATIONS[:-1])
    panels = [
        Panel(
            title,
            [Line(p, 100 * bounds, [within(scores[p], bound) for bound in bounds]) for p in PACERS]
            + [Line(f"{p}, the paper", 100 * printed, paper[p][:-1], dashed=True) for p in PACERS],
        )
        for title, (_, within, paper) in zip(
            ("Share of campaigns", "Their value over the benchmark"), _MEASURES, strict=True
        )
    ]
    return Figure("Figure 2. Campaigns and value by violation", "Violation at most, %", "", panels)


def _judge(table: PaperTable) -> list[Claim]:
    def claim(
        text: str, what: str, column: str, pacers: tuple[str, ...], test: Callable[..., bool]
    ) -> Claim:
        theirs, ours = (
            [table.cell(f"{what}: {pacer}", column, side) for pacer in pacers]
            for side in (True, False)
        )
        paper, here = (" / ".join(map(_SHARE.format, figures)) for figures in (theirs, ours))
        return Claim.of(text, paper, here, test(*ours))

    coupled = PACERS[:2]
    return [
        claim(
            "Joint and min keep most campaigns within a 20% violation",
            *("campaigns", "≤20%", coupled, lambda joint, least: min(joint, least) > 0.5),
        ),
        claim(
            "Those campaigns win most of the benchmark",
            *("value", "≤20%", coupled, lambda joint, least: min(joint, least) > 0.5),
        ),
        claim(
            "Min comes within a tenth of joint's value, at a 10% violation",
            *("value", "≤10%", coupled, lambda joint, least: least > 0.9 * joint),
        ),
        claim(
            "Joint keeps more campaigns free of violation than min",
            *("campaigns", "≤0%", coupled, lambda joint, least: joint > least),
        ),
        claim(
            "Sequential keeps the fewest campaigns within 10% (joint / min / sequential)",
            *("campaigns", "≤10%", PACERS, lambda *shares: shares[2] < min(shares[:2])),
        ),
        claim(
            "Sequential wins the least value within 10% (joint / min / sequential)",
            *("value", "≤10%", PACERS, lambda *values: values[2] < min(values[:2])),
        ),
        claim(
            "Sequential wins more than the benchmark, by breaking the limit",
            *("value", "any", PACERS[2:], lambda value: value > 1),
        ),
    ]


def _settling(models: Models, steps: Mapping[str, Mapping[str, float]], seed: int) -> Claim:
    best, errors = models.best_multiplier(), []
    for pacer in PACERS:
        run = play(pacer, steps[pacer], models.budget, ROUNDS, models.noisy(seed), trace=True)
        # The last rounds are left out, as budgets end in them.
        late = run.multipliers[ROUNDS // 2 : -ROUNDS // 8]
        errors.append(float(np.median(np.abs(late / best - 1))))
    return Claim.of(
        "Joint and min settle nearer the best multiplier than sequential",
        "one campaign, in its Figure 7",
        "{:.0%} / {:.0%} / {:.0%} away, as a median in the afternoon".format(*errors),
        errors[2] > max(errors[:2]),
    )
