"""The small markets that a pacer is checked on. They hold what an ordinary log seldom shows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from adpace.config import Config
from adpace.runs.forecast import PARTS
from pacer.auction.searches import Searches
from pacer.engine.engine import Engine
from pacer.engine.state import State
from pacer.model.calendar import DAY_SECONDS
from pacer.model.campaigns import RIVAL, Campaign, Campaigns
from pacer.model.plan import Plan
from pacer.model.rules import Rules
from pacer.model.tally import Tally
from pacer.units import MAX_BUDGET, SECOND, Array

_HOUR, _DAY = 3_600 * SECOND, DAY_SECONDS * SECOND
_MIDNIGHT = 20_000 * _DAY
_SEARCHES_A_DAY, _CANDIDATES = 600, 6
_FIXED = {"timezone": "UTC", "reset_minute": 0, "curve": "traffic", "hindsight": False}
CAMPAIGNS = (
    Campaign(campaign="no searches", budget=5),
    Campaign(campaign="no budget", budget=0),
    Campaign(campaign="tiny budget", budget=1e-6),
    Campaign(campaign="tight budget", budget=2),
    Campaign(campaign="another pacer", budget=5, pacer="none"),
    Campaign(campaign="huge budget", budget=MAX_BUDGET),
    Campaign(campaign="minimum spend", budget=20, min_spend=0.9),
    Campaign(campaign="utility limit", budget=8, roi_form="utility", roi_target=1),
    Campaign(campaign="click limit", budget=8, roi_form="clicks", roi_target=0.3),
    Campaign(campaign="impression limit", budget=8, roi_form="impressions", roi_target=0.02),
    Campaign(campaign="target CPA", budget=8, target_cpa=10),
    Campaign(campaign="billed per impression", budget=30, billing="impression"),
    Campaign(campaign="dated", budget=5, start=_MIDNIGHT + 9 * _HOUR, end=_MIDNIGHT + 40 * _HOUR),
    Campaign(campaign="paused", budget=5, paused=True),
)


@dataclass(frozen=True)
class PlayedWindow:
    before: State
    rules: Rules
    tally: Tally
    after: State


@dataclass(frozen=True)
class Market:
    name: str
    window_seconds: int
    days: int
    campaigns: tuple[Campaign, ...] = CAMPAIGNS
    settings: Mapping[str, Any] = field(default_factory=dict)
    live_from: int | None = None

    def engine(self, config: Config) -> Engine:
        changes = {**_FIXED, "window_seconds": self.window_seconds, **self.settings}
        settings = config.settings.model_copy(update=changes)
        campaigns = Campaigns.of(self.campaigns, settings)
        # The first campaign is missing, as one that a live run adds would be.
        known = campaigns.key[1:]
        forecast: dict[str, Array] = {
            "key": known,
            "highest_bid": np.ones(len(known)),
            "clicks_to_come": np.tile(np.linspace(20, 0, PARTS, dtype=np.float32), (len(known), 1)),
        }
        days = _MIDNIGHT + _DAY * np.arange(self.days)
        windows = (self._searches.ts - _MIDNIGHT) // (self.window_seconds * SECOND)
        searches = np.bincount(windows, minlength=self.days * DAY_SECONDS // self.window_seconds)
        plan = Plan(True, days, searches.reshape(self.days, -1), forecast=forecast)
        if self.live_from is not None:
            plan = Plan(forecast=forecast)
        return Engine(settings, campaigns, plan, config.pacers)

    def run(self, config: Config) -> Iterator[PlayedWindow]:
        engine, searches = self.engine(config), self._searches
        state = engine.start(self.live_from)
        while not state.over and state.day.start < _MIDNIGHT + self.days * _DAY:
            rules, now = (
                engine.rules(state),
                searches.slice(*searches.ts.searchsorted(state.bounds)),
            )
            tally = engine.auction.run(now, rules, engine.budget_left(state))
            after, _ = engine.close_window(state, tally)
            yield PlayedWindow(state, rules, tally, after)
            state = after

    @cached_property
    def _searches(self) -> Searches:
        """Make searches from 03:00 to 22:00. The first campaign is in none, unless it is alone."""
        random, count = np.random.default_rng(0), self.days * _SEARCHES_A_DAY
        times = random.integers(3 * _HOUR, 22 * _HOUR, count) + _DAY * (
            np.arange(count) % self.days
        )
        size = count * _CANDIDATES
        campaign = random.integers(
            min(1, len(self.campaigns) - 1), len(self.campaigns), size, np.int32
        )
        campaign[::2] = RIVAL
        return Searches(
            ts=_MIDNIGHT + np.sort(times),
            key=np.arange(count),
            slots=np.full(count, 2, np.int32),
            reserve=np.full(count, np.nan),
            offsets=np.arange(0, size + 1, _CANDIDATES, dtype=np.int32),
            campaign=campaign,
            bid=random.uniform(0.1, 1, size),
            pctr=random.uniform(0.02, 0.3, size),
            pcvr=random.uniform(0.01, 0.1, size),
            shown_at=np.zeros(size, np.int8),
            clicked=np.zeros(size, np.int8),
        )


MIXED = Market("two days of hours", 3_600, 2)
ALONE = Market(
    "one campaign, with one window a day at first price",
    window_seconds=DAY_SECONDS,
    days=3,
    campaigns=(Campaign(campaign="alone", budget=20),),
    settings={"pricing": "first", "feedback": "realized"},
)
LIVE = Market(
    "a live run in steering mode, from the afternoon on",
    window_seconds=7_200,
    days=2,
    settings={"mode": "steering"},
    live_from=_MIDNIGHT + 15 * _HOUR,
)
MARKETS = (MIXED, ALONE, LIVE)
LONG = Market("a day of minutes", 60, 1)
"""Long enough for a number that grows in each window to overflow."""
