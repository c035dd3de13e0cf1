"""One decoded log and its campaigns, run under many settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from adpace.comparison.parallel import run_all
from adpace.config import Config
from adpace.progress import Progress, silent
from adpace.runs.driver import drive
from adpace.runs.planning import prepare
from pacer.engine.state import ClosedWindow
from pacer.model.campaigns import Campaign
from pacer.model.rules import Rules
from pacer.model.tally import CLICKS, IMPRESSIONS, SPEND
from pacer.reports.summary import Aggregator
from pacer.units import CLICK, MICROS, Array
from producers.log.log import Log

_BY_WINDOW = ("start", "day", "searches", "impressions", "clicks", "spend", "watched_spend")


@dataclass(frozen=True)
class Run:
    """What is kept of one simulation."""

    headline: dict[str, Any]
    """The summary without its campaigns, and with a count of those that ran out."""
    windows: dict[str, Array]
    """The market's figures by window, under the names in _BY_WINDOW."""
    campaigns: dict[str, Array]
    """`Aggregator.by_campaign`, if it was asked for."""


@dataclass(frozen=True)
class Runner:
    config: Config
    rows: Sequence[Campaign]
    log: Log
    history: Log | None = None
    jobs: int | None = None
    progress: Progress = silent

    def run(
        self,
        trials: Sequence[Mapping[str, Any]],
        step: str = "Running",
        watched: Sequence[int] = (),
        by_campaign: bool = False,
        warn: bool = False,
    ) -> list[Run]:
        """Run each trial's settings on top of `config`, just as `simulate` would.

        `watched` numbers the campaigns whose own spend is kept by window. With `warn`,
        the first run names the campaigns that only the log knows.
        """
        configs = [self.config.changed(trial) for trial in trials]
        keys = [config.settings.model_dump_json() for config in configs]
        distinct = dict(zip(keys, configs, strict=True))
        tasks = [
            partial(self._run, config, watched, by_campaign, warn and number == 0)
            for number, config in enumerate(distinct.values())
        ]
        runs = dict(zip(distinct, run_all(tasks, self.jobs, self.progress, step), strict=True))
        return [runs[key] for key in keys]

    def _run(self, config: Config, watched: Sequence[int], by_campaign: bool, warn: bool) -> Run:
        windows = []

        def note(aggregator: Aggregator, closed: ClosedWindow, rules: Rules | None) -> None:
            won = closed.won()
            counts, billed = won.counts, won.counts[:, SPEND]
            windows.append(
                (
                    closed.bounds[0],
                    closed.day.start,
                    closed.tally.searches,
                    counts[:, IMPRESSIONS].sum(),
                    counts[:, CLICKS].sum(dtype=float) / CLICK,
                    billed.sum(dtype=float) / MICROS,
                    [billed[won.campaign == each].sum() / MICROS for each in watched],
                )
            )

        aggregator = drive(*prepare(config, self.rows, self.log, self.history), [note], warn=warn)
        campaigns = aggregator.by_campaign()
        ran_out = int(np.count_nonzero(campaigns["days_ran_out"]))
        return Run(
            aggregator.headline() | {"ran_out": ran_out},
            dict(zip(_BY_WINDOW, map(np.array, zip(*windows, strict=True)), strict=True)),
            campaigns if by_campaign else {},
        )
