"""The clicks that each campaign can still get at each hour of a day, from two runs of a log.

Each run misses something. With no budgets, rivals never leave, so a campaign that outlasts them
gets too few clicks late in the day. With budgets and no pacing, a campaign gets none once its own
budget is gone. The forecast therefore takes, hour by hour, the larger of the two.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from adpace.config import Config
from adpace.runs.driver import drive
from pacer.budgets.limits import Limits
from pacer.engine.engine import Engine
from pacer.engine.state import ClosedWindow
from pacer.model.campaigns import RIVAL, Campaign, Campaigns
from pacer.model.rules import Rules
from pacer.model.tally import EXPECTED_CLICKS, IMPRESSIONS
from pacer.reports.summary import Aggregator
from pacer.units import CLICK, MAX_BUDGET, Array, Floats
from producers.log.batch import to_searches
from producers.log.profile import profile
from producers.log.schedule import Schedule

PARTS = 24
_UNPACED = {"pacer": "none", "curve": "uniform", "mode": "shadow", "hindsight": False}
_ONE_PACER = {"pacer": None, "curve": None}
# The log may be from before a campaign's dates, and a pause may end.
_ALWAYS = _ONE_PACER | {"start": None, "end": None, "paused": False, "budget_type": "daily"}


def make_forecast(config: Config, rows: Sequence[Campaign], log: Schedule) -> dict[str, Array]:
    """`Plan.forecast`, for the campaigns whose pacer needs one. Empty if none does."""
    pacers = (config.pacers.get(row.pacer or config.settings.pacer) for row in rows)
    wanted = np.array([pacer is not None and pacer.needs_forecast for pacer in pacers], bool)
    if not wanted.any():
        return {}
    settings, plan = config.settings.model_copy(update=_UNPACED), profile(log, False).plan()
    runs = []
    given = Campaigns.of([row.model_copy(update=_ONE_PACER) for row in rows], settings)
    a_day = Limits(given, log.calendar).a_day(log.calendar.day_of(int(plan.days[0])))
    always = Campaigns.of([row.model_copy(update=_ALWAYS) for row in rows], settings)
    for budget in (np.full(len(rows), MAX_BUDGET), a_day):
        campaigns = replace(always, budget=budget)
        runs.append(_clicks_by_part(Engine(settings, campaigns, plan, config.pacers), log))
    daily = np.maximum(*runs)[wanted] / len(plan.days)
    return {
        "key": campaigns.key[wanted],
        "highest_bid": _highest_bids(campaigns, log, settings.bid_scale)[wanted],
        "clicks_to_come": np.cumsum(daily[:, ::-1], 1)[:, ::-1].astype(np.float32),
    }


def _clicks_by_part(engine: Engine, log: Schedule) -> Floats:
    """Expected clicks, which are steadier than drawn ones. Or impressions, if those are billed."""
    clicks = np.zeros((len(engine.campaigns), PARTS))

    def count(aggregator: Aggregator, closed: ClosedWindow, rules: Rules | None) -> None:
        wins, windows = closed.tally.wins, closed.day.windows
        won = np.where(
            engine.campaigns.per_impression[wins.campaign],
            wins.counts[:, IMPRESSIONS],
            wins.counts[:, EXPECTED_CLICKS] / CLICK,
        )
        # A window may span parts.
        edges = np.arange(PARTS + 1) * windows / PARTS
        overlaps = np.diff(np.clip(edges, closed.window, closed.window + 1))
        for part in np.flatnonzero(overlaps):
            clicks[wins.campaign, part] += won * overlaps[part]

    drive(engine, log, [count], warn=False)
    return clicks


def _highest_bids(campaigns: Campaigns, log: Schedule, scale: float) -> Floats:
    """The most that each campaign offers for what it is billed for."""
    highest = np.zeros(len(campaigns))
    for span in log.spans():
        searches = to_searches(span.batch, campaigns)
        ours = (searches.campaign != RIVAL) & (searches.bid > 0)
        campaign, bid = searches.campaign[ours], searches.bid[ours] * scale
        if (campaigns.target_cpa > 0).any():
            rate = np.where(campaigns.per_impression[campaign], searches.pctr[ours], 1)
            worth = campaigns.target_cpa[campaign] * searches.pcvr[ours] * rate
            bid = np.where(np.isnan(worth), bid, worth)
        np.maximum.at(highest, campaign, bid)
    return highest
