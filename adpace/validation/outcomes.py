"""Impressions, clicks and spend, by hour and by campaign: the log's own, and a replay's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from adpace.config import Config
from adpace.runs.driver import drive
from adpace.runs.planning import prepare
from pacer.engine.state import ClosedWindow
from pacer.model.campaigns import Campaign
from pacer.model.curves import HOURS
from pacer.model.rules import Rules
from pacer.model.tally import CLICKS, IMPRESSIONS, SPEND
from pacer.reports.summary import Aggregator
from pacer.units import CLICK, MICROS, Floats, Ints
from producers.log.log import Log

COUNTED = ("impressions", "clicks", "spend")
_UNPACED = {"curve": "uniform", "min_spend": 0, "roi_form": "none"}
_NO_WHAT_IF = {
    "clicks": "counterfactual",
    "hindsight": False,
    "trace_every": 0,
    "budget_scale": 1,
    "bid_scale": 1,
    "mode": "shadow",
    "click_lag_seconds": 0,
    "true_ctr_factor": 1,
    "click_feed_down": "never",
    "worker_down": "never",
}
_OWN_PACING = dict.fromkeys(("pacer", "curve", "min_spend", "roi_form"))


@dataclass(frozen=True)
class Outcome:
    """The last axis has COUNTED. Spend includes what passed a budget, as a log's prices do."""

    by_hour: Floats
    """Of the local clock, at the start of each window."""
    by_campaign: Floats

    @classmethod
    def empty(cls, campaigns: int) -> Self:
        return cls(np.zeros((HOURS, len(COUNTED))), np.zeros((campaigns, len(COUNTED))))

    @property
    def total(self) -> Floats:
        return self.by_campaign.sum(0)

    def add(self, hour: Ints, campaign: Ints, *counted: Floats) -> None:
        for column, amounts in enumerate(counted):
            self.by_hour[:, column] += np.bincount(hour, amounts, HOURS)
            self.by_campaign[:, column] += np.bincount(campaign, amounts, len(self.by_campaign))


def as_logged(
    config: Config, rows: Sequence[Campaign], pacer: Any
) -> tuple[Config, list[Campaign]]:
    """Return the market as it was logged, under `pacer`, with nothing of a what-if.

    `none` and `logged` hold for every campaign. Any other runs as in `simulate`.
    """
    changes = _NO_WHAT_IF | config.input.auction | {"pacer": pacer}
    if config.settings.wrap_day:
        changes |= {"wrap_day": False, "reset_minute": 0}
    if pacer not in ("none", "logged"):
        return config.changed(changes), list(rows)
    return config.changed(changes | _UNPACED), [row.model_copy(update=_OWN_PACING) for row in rows]


def replay(config: Config, rows: Sequence[Campaign], log: Log) -> Outcome:
    outcome, calendar = Outcome.empty(len(rows)), config.settings.calendar

    def count(aggregator: Aggregator, closed: ClosedWindow, rules: Rules | None) -> None:
        if len(wins := closed.tally.wins):
            won = wins.counts[:, [IMPRESSIONS, CLICKS, SPEND]] / (1, CLICK, MICROS)
            outcome.by_hour[calendar.clock_seconds(closed.day)[closed.window] // 3600] += won.sum(0)
            outcome.by_campaign[wins.campaign] += won

    drive(*prepare(config, rows, log), [count], warn=False)
    return outcome
