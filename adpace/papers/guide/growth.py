"""The Field Guide's theory: its Appendix D instances, and how each loss grows with T."""

from functools import partial
from itertools import product

import numpy as np

from adpace.comparison.parallel import run_all
from adpace.papers.findings import Claim, Figure, Line, Panel, PaperTable, Row
from adpace.papers.guide import instances
from adpace.papers.guide.models import ROUNDS, Models
from adpace.papers.guide.rounds import PACERS, play
from adpace.papers.trials import Trials
from pacer.units import Floats

APPENDIX_ROUNDS = 10_000
HORIZONS = (300, 1_000, 3_000, 10_000, 30_000)
LOSSES = ("regret", "ROS violation", "rounds short")
_MOST_CAMPAIGNS = 300
_MARKET = "the campaigns"
_LINEAR = 0.75
"""An exponent above this is nearer to T's than to √T's."""


def appendix(trials: Trials) -> tuple[PaperTable, Figure]:
    cases = list(product(instances.TARGETS, PACERS))
    tasks = [
        partial(instances.play_as_printed, pacer, instances.TARGETS[name], APPENDIX_ROUNDS)
        for name, pacer in cases
    ]
    found = run_all(tasks, trials.runner.jobs, trials.runner.progress, "Appendix D")
    played = dict(zip(cases, found, strict=True))
    rows, panels = [], []
    shown = np.unique(np.geomspace(1, APPENDIX_ROUNDS, 400).astype(int))
    for name, target in instances.TARGETS.items():
        best = instances.best_multiplier(target)
        value, spend = instances.respond(np.array(best))
        rows.append(Row(f"{name}: the best k", [float(value), float(spend), 0.0]))
        lines = []
        for pacer in PACERS:
            run = played[name, pacer]
            totals = (run.value, run.spend, run.rounds_short)
            rows.append(Row(f"{name}: {pacer}", [t.item() / APPENDIX_ROUNDS for t in totals]))
            lines.append(Line(pacer, shown, run.multipliers[shown - 1, 0]))
        ideal = Line("the best k", shown[[0, -1]], [best, best], dashed=True)
        panels.append(Panel(f"{name}: ρB = {target:g}", [*lines, ideal]))
    table = PaperTable(
        f"Appendix D, a round (T = {APPENDIX_ROUNDS:,}, α = η = 1/√T, undivided gradients)",
        ("value", "spend", "rounds short"),
        rows,
        ["Rounds short are those from when the budget left first holds a bid back."],
        form="{:.4f}",
    )
    return table, Figure("Appendix D: multiplier paths", "Round", "k", panels, log_axes="xy")


def sweep(trials: Trials, models: Models) -> tuple[dict[str, PaperTable], Figure, list[Claim]]:
    runner, seed = trials.runner, trials.runner.config.settings.seed
    some = models.take(np.random.default_rng(seed).permutation(len(models.id))[:_MOST_CAMPAIGNS])
    tasks = [partial(_losses, *case, some, seed) for case in product(PACERS, HORIZONS)]
    settings = (*instances.TARGETS, _MARKET)
    found = np.reshape(
        run_all(tasks, runner.jobs, runner.progress, "Sweeping T"),
        (len(PACERS), len(HORIZONS), len(settings), len(LOSSES)),
    )
    losses = {
        (setting, pacer): found[p, :, s].T
        for (s, setting), (p, pacer) in product(enumerate(settings), enumerate(PACERS))
    }
    exponents = PaperTable(
        f"How each loss grows: the x of T^x, fitted from T = {HORIZONS[1]:,} to {HORIZONS[-1]:,}",
        LOSSES,
        [Row(": ".join(case), list(map(_exponent, curves))) for case, curves in losses.items()],
        ["With default steps. √T is 0.50. A loss that is not above zero at every T has n/a."],
        form="{:z.2f}",
    )
    sizes = PaperTable(
        "The losses by T",
        [f"T={rounds:,}" for rounds in HORIZONS],
        [
            Row(f"{': '.join(case)}, {loss}", curve.tolist())
            for case, curves in losses.items()
            for loss, curve in zip(LOSSES, curves, strict=True)
            if (curve > 0).any()
        ],
        ["Violation is spend less value. Rows with no loss at any T are left out."],
        form="{:z,.1f}",
    )
    panels = []
    for setting, (number, loss) in product(settings, enumerate(LOSSES)):
        curves = {pacer: losses[setting, pacer][number] for pacer in PACERS}
        lines = [
            Line(pacer, HORIZONS, np.where(curve > 0, curve, np.nan))
            for pacer, curve in curves.items()
            if (curve > 0).any()
        ]
        panels += [Panel(f"{setting}: {loss}", lines)] if lines else []
    figure = Figure("How each loss grows with T", "T", "Loss", panels, log_axes="xy")
    return {"growth": exponents, "losses": sizes}, figure, _judge(exponents)


def _losses(pacer: str, rounds: int, models: Models, seed: int) -> Floats:
    """LOSSES for each instance, and then over the campaigns, whose rounds keep their size."""
    targets = np.array(list(instances.TARGETS.values()))
    run = play(pacer, {}, targets * rounds, rounds, instances.respond, unit_value=True)
    best = instances.respond(np.array([*map(instances.best_multiplier, targets)])).value * rounds
    fixed = np.stack([best - run.value, np.maximum(run.spend - run.value, 0), run.rounds_short], 1)

    days = rounds / ROUNDS
    run = play(pacer, {}, models.budget * days, rounds, models.noisy(seed))
    _, _, daily = models.at(models.best_multiplier())
    over = np.maximum(run.spend - run.value, 0).sum()
    return np.vstack([fixed, [daily.sum() * days - run.value.sum(), over, run.rounds_short.mean()]])


def _exponent(losses: Floats) -> float | None:
    """Fit the growth's exponent. The shortest horizon, mostly start-up, is left out."""
    if not (losses[1:] > 1e-9).all():
        return None
    return float(np.polyfit(np.log(HORIZONS[1:]), np.log(losses[1:]), 1)[0])


def _judge(exponents: PaperTable) -> list[Claim]:
    claims = []
    for where, settings in (("in Appendix D", instances.TARGETS), ("on the campaigns", [_MARKET])):
        for pacer in PACERS:
            linear = pacer == "ros-sequential"
            powers = [
                (power, loss)
                for setting, loss in product(settings, LOSSES[:2] if linear else LOSSES)
                if not np.isnan(power := exponents.cell(f"{setting}: {pacer}", loss))
            ]
            power, loss = max(powers, default=(np.nan, ""))
            grows = "Regret or violation grows as T" if linear else "Losses grow about as √T"
            claims.append(
                Claim.of(
                    f"{grows} under {pacer}, {where}",
                    "T^1" if linear else "T^0.5",
                    f"T^{power:.2f} at most ({loss})",
                    (power > _LINEAR) == linear,
                )
            )
    return claims
