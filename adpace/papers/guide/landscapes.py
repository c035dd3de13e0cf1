"""The Field Guide's bid landscapes, measured on a log, and two campaigns shown in detail."""

from collections.abc import Mapping

import numpy as np

from adpace.comparison.runner import Runner
from adpace.papers.findings import Figure, Line, Panel
from adpace.papers.guide.models import ROUNDS, Models
from adpace.papers.guide.rounds import PACERS, play
from adpace.runs.driver import drive
from adpace.runs.planning import prepare
from pacer.engine.state import ClosedWindow
from pacer.errors import InputError
from pacer.model import landscape
from pacer.model.rules import Rules
from pacer.policies.base import Memory, Outlook, Pacer
from pacer.reports.summary import Aggregator

MOST_CAMPAIGNS = 1_000
_LEVELS = np.arange(int(landscape.level_of(2.0**-10)), len(landscape.MULTIPLIERS), 64)
"""Sixteen to each doubling of k."""
_POINT_OF = 1 + _LEVELS.searchsorted(np.arange(len(landscape.MULTIPLIERS)))


class Measured(Pacer):
    """Bids as `none` does, but has its landscape taken above k = 1 too."""

    keeps_ros = True

    def rules(self, state: Memory, outlook: Outlook) -> Rules:
        return Rules()


def measure(runner: Runner) -> Models:
    """The mean day of up to MOST_CAMPAIGNS campaigns, against the others' unpaced bids."""
    config = runner.config.changed({"pacer": Measured, "hindsight": True})
    engine, schedule = prepare(config, runner.rows, runner.log)
    count = len(engine.campaigns)
    chosen = np.sort(
        np.random.default_rng(config.settings.seed).permutation(count)[:MOST_CAMPAIGNS]
    )
    # One more row takes the steps of all the campaigns that are left out.
    row_of, points = np.full(count, len(chosen)), 1 + len(_LEVELS)
    row_of[chosen] = np.arange(len(chosen))
    steps = np.zeros((len(landscape.STEP_COLUMNS), (len(chosen) + 1) * points), np.int64)

    def add(aggregator: Aggregator, closed: ClosedWindow, rules: Rules | None) -> None:
        seen = closed.tally.hindsight
        cell = row_of[seen.campaign] * points + _POINT_OF[seen.place]
        for column, sums in enumerate(steps):
            np.add.at(sums, cell, seen.steps[:, column])

    drive(engine, schedule, [add], runner.progress)
    by_point = steps.T.reshape(len(chosen) + 1, points, -1)[:-1]
    won = by_point.cumsum(1) / landscape.STEP_UNITS / len(engine.plan.days)
    multipliers = np.append(0, landscape.MULTIPLIERS[_LEVELS])
    models = Models(
        multipliers,
        engine.campaigns.id[chosen],
        engine.campaigns.budget[chosen],
        clicks=won[..., landscape.EXPECTED_CLICKS],
        cost=won[..., landscape.FIXED] + multipliers * won[..., landscape.SCALED],
        value=won[..., landscape.VALUE],
    )
    _, _, benchmark = models.at(models.best_multiplier())
    able = np.flatnonzero((benchmark > 0) & (models.budget > 0))
    if not len(able):
        raise InputError("no campaign can win anything in this log within its budget and its value")
    return models.take(able)


def examples(
    models: Models, steps: Mapping[str, Mapping[str, float]], seed: int
) -> dict[str, Figure]:
    """For each limit, the campaign with the most clicks of those that it binds."""
    best = models.best_multiplier()
    clicks, cost, _ = models.at(best)
    by_budget = cost >= models.budget * (1 - 1e-9)
    landscapes, paths = [], []
    for limit, bound in (("ROS", ~by_budget), ("budget", by_budget)):
        if not bound.any():
            continue
        row = int(np.where(bound, clicks, -1).argmax())
        one, title = models.take(np.array([row])), f"{models.id[row]}: {limit} binds"
        near = models.multipliers <= 2.5 * best[row]
        k = models.multipliers[near]
        lines = [Line("value", k, one.value[0, near]), Line("cost", k, one.cost[0, near])]
        lines.append(Line("budget", k[[0, -1]], one.budget[[0, 0]], dashed=True))
        landscapes.append(Panel(f"{title} at k = {best[row]:.2f}", lines))

        ideal = Line("the best k", [1, ROUNDS], best[[row, row]], dashed=True)
        for which, chosen in (("best", steps), ("default", {})):
            lines = []
            for pacer in PACERS:
                sizes = chosen.get(pacer, {})
                run = play(pacer, sizes, one.budget, ROUNDS, one.noisy(seed), trace=True)
                lines.append(Line(pacer, np.arange(ROUNDS) + 1, run.multipliers[:, 0]))
            paths.append(Panel(f"{title}, {which} steps", [*lines, ideal]))
    return {
        "landscapes": Figure("Bid landscapes", "Multiplier k", "Money a day", landscapes),
        "paths": Figure("Multiplier paths", "Round", "k", paths, "y"),
    }
