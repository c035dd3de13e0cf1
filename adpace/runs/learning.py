"""What pacers learn from a history: the state that a run over it leaves them in."""

from collections.abc import Sequence
from dataclasses import replace

from adpace.config import Config
from adpace.runs.driver import Replay
from pacer.budgets.limits import Limits
from pacer.engine.engine import Engine
from pacer.model.campaigns import Campaign, Campaigns
from pacer.model.plan import Plan
from pacer.policies.base import Memory
from producers.log.schedule import Schedule

_PLAIN = {"hindsight": False, "click_feed_down": "never", "worker_down": "never"}
# The history may be from before a campaign's dates, and a pause may end.
_ALWAYS = {"start": None, "end": None, "paused": False, "budget_type": "daily"}


def learn_from(
    config: Config, rows: Sequence[Campaign], history: Schedule, plan: Plan
) -> dict[str, Memory]:
    """`Plan.memory`. `plan` is the history's own. Empty if no pacer learns.

    A steering run learns from a rehearsal, since what wins teach is not what landscapes do.
    """
    settings = config.settings.model_copy(update=_PLAIN)
    if settings.has_ad_server:
        clicks = "random" if settings.clicks == "expected" else settings.clicks
        settings = settings.model_copy(update={"clicks": clicks, "budget_check": "window"})
    pacers = {config.pacers.get(row.pacer or settings.pacer) for row in rows}
    if not any(pacer and pacer.learns_from_history(settings) for pacer in pacers):
        return {}
    first = history.calendar.day_of(int(plan.days[0]))
    a_day = Limits(Campaigns.of(rows, settings), history.calendar).a_day(first)
    always = Campaigns.of([row.model_copy(update=_ALWAYS) for row in rows], settings)
    engine = Engine(settings, replace(always, budget=a_day), plan, config.pacers)
    replay = Replay(engine, history)
    for window in replay.windows(replay.spans()):
        replay.close(window)
    memory = replay.state.memory
    return {
        group.name: {"key": group.campaigns.key} | {key: memory[group.name][key] for key in names}
        for group in engine.groups
        if (names := group.pacer.learns_from_history(settings))
    }
