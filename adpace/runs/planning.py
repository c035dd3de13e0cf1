"""Works out what a run must know before its first window: curves, forecasts and minimum spends."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from adpace.caveats import log_facts
from adpace.config import Config
from adpace.inputs import chosen_step_units, learn_competition, load_pacing, with_step_units
from adpace.inputs import schedule_of as schedule_of
from adpace.rehearsal.faults import check_rehearsal
from adpace.runs.driver import drive
from adpace.runs.forecast import make_forecast
from adpace.runs.learning import learn_from
from pacer.engine.engine import Engine
from pacer.errors import InputError, suggest
from pacer.model.campaigns import Campaign, Campaigns
from pacer.model.curves import NAMED_CURVES, weekday_weights
from pacer.model.plan import Plan
from pacer.units import Floats
from producers.log.log import Log
from producers.log.pacing_record import record_arrays
from producers.log.profile import profile
from producers.log.schedule import Schedule
from producers.readers.curves import read_weights


def make_plan(
    config: Config,
    rows: Sequence[Campaign] | None,
    schedule: Schedule | None,
    history: Log | None = None,
) -> Plan:
    """The plan of a replay of `schedule`, or of a live run if there is none.

    A replayer may not know the campaigns (`rows`). Its plan then serves any named curve, and
    has no forecast.
    """
    curves = {row.curve or config.settings.curve for row in rows or ()}
    with_rates = rows is None or "ctr" in curves
    plan = profile(schedule, with_rates and history is None).plan() if schedule else Plan()
    past = schedule_of(history, config, rows) if history else None
    known = file_curves(curves)
    if past:
        seen = profile(past, with_rates)
        known = seen.curves() | known
        plan = replace(plan, weekdays=weekday_weights(past.calendar, seen.days, seen.searches))
    source = past or schedule
    forecast = make_forecast(config, rows, source) if rows and source else {}
    if rows and past:
        own = replace(seen.plan(), curves=known, forecast=forecast)
        plan = replace(plan, memory=learn_from(config, rows, past, own))
    if schedule is None and rows is not None and config.settings.sees_losses:
        plan = replace(plan, competition=learn_competition(history, config, rows))
    if schedule is not None:
        plan = replace(plan, log=log_facts(schedule.log, config, rows or ()))
    elif table := load_pacing(config):
        plan = replace(plan, pacing=record_arrays(table))
    return replace(plan, curves=known, forecast=forecast)


def file_curves(names: set[str]) -> dict[str, Floats]:
    for name in sorted(names - set(NAMED_CURVES)):
        if not Path(name).is_file():
            raise InputError(
                f"the curve {name!r} is neither a file nor a curve's name. "
                f"{suggest(name, NAMED_CURVES)}"
            )
    return {name: np.array(read_weights(name), float) for name in names - set(NAMED_CURVES)}


def with_baseline_spend(
    config: Config, rows: Sequence[Campaign], schedule: Schedule | None
) -> list[Campaign]:
    """Under `min_spend = "baseline"`, give each campaign the share it spends with no pacing."""
    if config.settings.min_spend != "baseline":
        return list(rows)
    if schedule is None:
        raise InputError('min_spend = "baseline" needs a log to run: give --history')
    unpaced = config.changed(
        {"pacer": "none", "curve": "uniform", "min_spend": 0, "hindsight": False, "mode": "shadow"}
    )
    plain = [row.model_copy(update={"pacer": None, "curve": None}) for row in rows]
    engine = build_engine(unpaced, plain, make_plan(unpaced, plain, schedule))
    spent = drive(engine, schedule, warn=False).by_campaign()["spend"] / len(engine.plan.days)
    spent = engine.limits.groups.over(np.add, spent)
    budgets = engine.limits.a_day(engine.calendar.day_of(int(engine.plan.days[0])))
    return [
        row.model_copy(update={"min_spend": min(1.0, spend / budget)})
        if row.min_spend is None and budget > 0
        else row
        for row, spend, budget in zip(rows, spent.tolist(), budgets.tolist(), strict=True)
    ]


def build_engine(config: Config, rows: Sequence[Campaign], plan: Plan) -> Engine:
    return Engine(config.settings, Campaigns.of(rows, config.settings), plan, config.pacers)


def prepare(
    config: Config, rows: Sequence[Campaign], log: Log, history: Log | None = None
) -> tuple[Engine, Schedule]:
    """All that `drive` needs to replay a log."""
    check_rehearsal(config.settings)
    config = with_step_units(config, chosen_step_units(config, rows, log))
    schedule = schedule_of(log, config, rows)
    past = schedule_of(history, config, rows) if history else schedule
    rows = with_baseline_spend(config, rows, past)
    return build_engine(config, rows, make_plan(config, rows, schedule, history)), schedule
