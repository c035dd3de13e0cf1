"""Joins the run that Kafka holds, or starts it. Settings that differ from its own are refused."""

import logging
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from adpace.config import Config, flatten
from adpace.inputs import (
    chosen_step_units,
    load_campaigns,
    load_history,
    schedule_of,
    with_step_units,
)
from adpace.rehearsal.faults import refuse_faults
from adpace.runs.planning import build_engine, make_plan, with_baseline_spend
from pacer.errors import InputError, RunError
from pacer.model.campaigns import Campaign
from pacer.model.plan import Plan
from pacer.policies.registry import settings_of
from producers.kafka.cluster import Cluster
from producers.kafka.codec import FORMAT_VERSION
from streams.changes.change_log import ChangeLog
from streams.changes.follower import read_changes
from streams.changes.messages import rows_json, sheet_hash
from streams.changes.settings import can_change
from streams.input.decoders import decoders_for
from streams.input.opening import Opening, find_opening
from streams.kinds.choice import kind_of
from streams.messages import registry
from streams.messages.searches import parse_time
from streams.records.migrations.setups import read_sheets_differently
from streams.records.run import Setup
from streams.store import setup as runs
from streams.topology import Topology

_OWN_KEYS = ("plugins", "input.skip_bad_rows", "input.bad_rows_file")
"""Settings that are each process's own."""
_log = logging.getLogger("adpace.worker")


def check_streamable(config: Config) -> None:
    refuse_faults(config.settings)
    if config.settings.budget_check == "auction":
        raise InputError(
            'budget_check = "auction" runs auctions one by one, so only `simulate` has it'
        )


def make_setup(
    config: Config,
    given: Sequence[Campaign],
    rows: Sequence[Campaign],
    plan: Plan,
    opening: Opening,
    since: int | None = None,
) -> Setup:
    settings = config.settings
    # Defaults are written out, so that a later release's cannot change a run under way. That goes
    # for pacers not yet in use too, since a campaign may change to one.
    tables = {}
    for name in sorted(config.pacers):
        with suppress(InputError):  # One that is not in use may lack a setting that it needs.
            tables[name] = settings_of(name, config.pacers, settings).model_dump(mode="json")
    return Setup(
        settings=settings.model_dump(mode="json") | {"tables": tables},
        input=config.input.model_dump(mode="json", exclude_defaults=True),
        campaigns=rows_json(rows),
        sheet=sheet_hash(given),
        plan=plan,
        topic_id=opening.topics[0].id,
        offsets=opening.topics[0].offsets,
        start=opening.start,
        since=since,
        more_topics=opening.topics[1:],
        has_registry=bool(os.environ.get(registry.VARIABLE)),
        version=FORMAT_VERSION,
    )


def find_run(cluster: Cluster, topology: Topology) -> Setup:
    """Return a run's setup, or raise InputError if there is no such run."""
    cluster.check()
    if (setup := runs.find_setup(cluster, topology)) is None:
        raise InputError(
            f"the topic {topology.searches!r} has no run {topology.run!r}. A worker begins one at "
            "its first search"
        )
    return setup


def read_sheet(
    cluster: Cluster, topology: Topology, file: str, config: Config
) -> list[Campaign] | None:
    """Read a sheet. Return None if it is refused now, though the run began with it."""
    try:
        return load_campaigns(file, config)
    except InputError as error:
        with suppress(InputError, RunError):  # The file's fault comes before Kafka's.
            cluster.check()
            setup = runs.find_setup(cluster, topology)
            if setup is not None and read_sheets_differently(setup):
                _log.warning("%s. The run goes on with its stored campaigns.", error)
                return None
        raise


def join_run(
    cluster: Cluster,
    topology: Topology,
    config: Config,
    rows: list[Campaign] | None,
    history: Any = None,
    since: str | None = None,
    more_topics: Sequence[str] = (),
) -> ChangeLog:
    """Join or start the run. `history` and `since` (--from) only bear on one that is new."""
    check_streamable(config)
    setup = runs.find_setup(cluster, topology)
    if setup is None:
        runs.check_unused(cluster, topology)
        if rows is None:
            raise InputError(
                f"the topic {topology.searches!r} has no run {topology.run!r} yet: give --campaigns"
            )
        if since is not None:
            _warn_of_other_runs(cluster, topology)
        setup = _new_setup(cluster, [topology.searches, *more_topics], config, rows, history, since)
        setup = runs.store_setup(cluster, topology, setup)
    elif since is not None or history is not None:
        _log.info("The run %r has begun, so --from and --history are not used.", topology.run)
    own = [topic.name for topic in setup.more_topics]
    if more_topics and set(more_topics) != set(own):
        raise InputError(
            f"the run {topology.run!r} reads {', '.join([topology.searches, *own])}, and its "
            "topics cannot change. Give only the first to join it, or start anew with --run NAME"
        )
    runs.check_input(cluster, topology, setup, kind_of(setup).fixed_input)
    runs.check_topics(cluster, topology, setup)
    check_pacers(setup, config)
    change_log = ChangeLog(setup, config.pacers)
    read_changes(cluster, topology, change_log)
    check_against_run(config, change_log)
    if rows is not None:
        check_sheet(rows, change_log, topology)
    return change_log


def check_pacers(setup: Setup, config: Config) -> None:
    """Refuse a run whose pacers of the user's own are not loaded. Stored names import no code."""
    if (name := setup.settings["pacer"]) not in config.pacers:
        raise InputError(
            f"the run's pacer is {name!r}. To load it here, give --pacer {name} to a worker, or "
            f"--plugin {name} to another command"
        )
    for name in set(setup.settings["plugins"]) - config.pacers.keys():
        raise InputError(f"the run has the plugin {name!r}. List it in this worker's `plugins` too")


def _warn_of_other_runs(cluster: Cluster, topology: Topology) -> None:
    if others := runs.other_runs(cluster, topology):
        _log.warning(
            "this new run knows nothing of the run %r: not its changes, pauses and halts, nor its "
            "spend before --from, so a paused or spent campaign bids again. To take over from "
            "it, use `adpace savepoint --run %s --out DIR` and `adpace worker --restore DIR`.",
            others[0],
            others[0],
        )


def _new_setup(
    cluster: Cluster,
    names: list[str],
    config: Config,
    given: list[Campaign],
    history: Any,
    since: str | None,
) -> Setup:
    settings = config.settings
    moment = _moment(since, config)
    if any(row.spent_today for row in given) and (moment is None or not settings.has_ledger):
        raise InputError(
            "spent_today stands for the money before a steering run's --from, so it needs "
            '--from TIME or --from latest, and mode = "steering"'
        )
    past = load_history(history, config)
    opening = find_opening(cluster, decoders_for(names, settings, config.input), settings, moment)
    if opening.header is not None:
        if settings.reads_events:
            raise InputError(f"{names[0]!r} holds a replay of searches, not events")
        # The replayer chooses a step from its log, for a worker that is given none.
        own = {key for key in config.given if key.endswith(".step_unit")}
        sent_settings = {k: v for k, v in opening.header.settings.items() if k not in own}
        for key, (mine, its) in _differences(config, sent_settings).items():
            raise InputError(
                f"{key} is {mine!r} here, but {its!r} in the replay. Leave it out to go by that, "
                "or start anew on another topic"
            )
        config = config.changed(sent_settings)
    elif config.input.keywords or config.input.recall or config.input.pctr_from:
        raise InputError(
            "input.keywords, input.recall and input.pctr_from are for logs. "
            "A live message must carry its candidates"
        )
    elif config.input.floors:
        raise InputError("input.floors is for logs. A live message must carry its own floors")
    else:
        config = with_step_units(config, chosen_step_units(config, given, past))
    rows = with_baseline_spend(config, given, schedule_of(past, config, given) if past else None)
    plan = make_plan(config, rows, None, past)
    if opening.header is not None:
        sent = opening.header.plan
        plan = replace(
            sent,
            curves=sent.curves | plan.curves,
            forecast=plan.forecast or sent.forecast,
            memory=plan.memory or sent.memory,
        )
    engine = build_engine(config, rows, plan)
    engine.start(opening.start)  # What it lacks is named before it is kept.
    for warning in engine.warnings(opening.start):
        _log.warning("%s", warning)
    after = moment if isinstance(moment, int) else None
    return make_setup(config, given, rows, plan, opening, after)


def _moment(since: str | None, config: Config) -> int | str | None:
    if since in (None, "earliest", "latest"):
        return "latest" if since == "latest" else None
    try:
        return parse_time(since, config.input, config.settings.timezone)
    except ValueError as error:
        raise InputError(f"--from is {since!r}: {error}. Give earliest, latest or a time") from None


def check_against_run(config: Config, change_log: ChangeLog) -> None:
    """Refuse settings that the run has never had. With earlier ones, the latest hold."""
    history, found = change_log.past_settings(), []
    for settings in history:
        stored = settings.model_dump(mode="json")
        found.append(
            _differences(
                config, {**stored.pop("tables"), **stored, "input": change_log.setup.input}
            )
        )
    for key, (mine, its) in found[-1].items():
        differs = f"{key} is {mine!r} here, but {its!r} in the run"
        if not all(key in each for each in found):
            _log.warning("%s, which was changed since. The run's holds.", differs)
        elif can_change(key, history[-1]) and change_log.setup.plan.settings_may_change:
            raise InputError(
                f"{differs}. Leave it out to go by that, or change the run first with "
                f"`adpace settings {key}={mine}`"
            )
        else:
            raise InputError(
                f"{differs}, where it cannot change. Leave it out to go by that, or start anew "
                "with --run NAME"
            )


def _differences(config: Config, table: dict[str, Any]) -> dict[str, tuple[Any, Any]]:
    """Return the settings that the user has set and the table has otherwise."""
    stored, mine = dict(flatten(table)), dict(flatten(config.as_table()))
    return {
        key: (mine.get(key), stored.get(key))
        for key in sorted(config.given.keys() - _OWN_KEYS)
        if key in stored or ("input" in table and key.startswith("input."))
        if stored.get(key) != mine.get(key)
    }


def check_sheet(rows: list[Campaign], change_log: ChangeLog, topology: Topology) -> None:
    if (given := sheet_hash(rows)) in change_log.sheets:
        return
    if given == sheet_hash(list(change_log.latest.rows.values())):
        return
    if not change_log.latest.settings.uses_advertisers and any(row.advertiser for row in rows):
        # The run may be from a release that left this column unread, and it changes nothing here.
        unnamed = [row.model_copy(update={"advertiser": None}) for row in rows]
        check_sheet(unnamed, change_log, topology)
        return
    ways = "`adpace campaign --sync FILE --dry-run` shows the difference"
    if not read_sheets_differently(change_log.setup):
        raise InputError(
            f"the run {topology.run!r} has other campaigns than this file. Leave out --campaigns "
            f"to join it, change them with `adpace campaign`, or start a new run with "
            f"--run NAME. {ways}"
        )
    _log.warning(
        "the file's campaigns differ from the run's, which an earlier release read. It may now "
        "read differently, so the run goes on with its stored campaigns. %s.",
        ways,
    )
