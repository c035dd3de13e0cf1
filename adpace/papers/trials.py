"""Named settings, run under each seed and set against a baseline."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from adpace.comparison.intervals import Change, paired_change
from adpace.comparison.runner import Run, Runner

Key = TypeVar("Key")
UNPACED = {"pacer": "none"}


@dataclass(frozen=True)
class Trials:
    runner: Runner
    seeds: int

    def run(
        self, step: str, named: Mapping[Key, Mapping[str, Any]], **keep: Any
    ) -> dict[Key, list[Run]]:
        """Each trial's runs, by seed. `keep` is passed to `Bench.run`."""
        first = self.runner.config.settings.seed
        seeds = range(first, first + self.seeds)
        trials = [{**settings, "seed": seed} for settings in named.values() for seed in seeds]
        runs = iter(self.runner.run(trials, step, **keep))
        return {key: [next(runs) for _ in seeds] for key in named}


def changes(baseline: Sequence[Run], runs: Sequence[Run], metrics: Sequence[str]) -> list[Change]:
    return [
        paired_change(*([run.headline[metric] for run in side] for side in (baseline, runs)))
        for metric in metrics
    ]
