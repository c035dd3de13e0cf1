"""Joins the run that Kafka holds, or starts it. Settings that differ from its own are refused."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from hashlib import sha256
from typing import Any

from adpace.config import Config, flatten
from adpace.inputs import load_history
from adpace.runs.planning import build_engine, make_plan, schedule_of, with_baseline_spend
from pacer.campaigns import Campaign
from pacer.errors import InputError
from pacer.plan import Plan
from pacer.policies.registry import built_in, settings_of
from producers.kafka import topics
from producers.kafka.cluster import Cluster
from producers.messages.events import decode_events
from producers.messages.searches import decode_messages, parse_time
from streams.state import setup as runs
from streams.state.change_log import ChangeLog, rows_json
from streams.state.records import Setup
from streams.topology import Topology

_OWN_KEYS = ("plugins", "input.skip_bad_rows", "input.bad_rows_file")
"""Settings that are each process's own."""
_log = logging.getLogger("adpace.worker")


def check_streamable(config: Config) -> None:
    if config.settings.budget_check == "auction":
        raise InputError(
            'budget_check = "auction" runs auctions one by one, so only `simulate` has it'
        )


def make_setup(
    config: Config,
    given: Sequence[Campaign],
    rows: Sequence[Campaign],
    plan: Plan,
    topic: topics.Described,
    opening: runs.Opening | None = None,
    since: int | None = None,
) -> Setup:
    settings = config.settings
    # Defaults are written out, so that a later release's cannot change a run under way. That goes
    # for pacers not yet in use too, since a campaign may change to one.
    names = {*built_in(), settings.pacer, *settings.tables}
    names.update(row.pacer for row in rows if row.pacer)
    tables = {
        name: settings_of(name, config.pacers, settings).model_dump(mode="json")
        for name in sorted(names)
    }
    return Setup(
        settings=settings.model_dump(mode="json") | {"tables": tables},
        input=config.input.model_dump(mode="json", exclude_defaults=True),
        campaigns=rows_json(rows),
        sheet=_sheet(given),
        plan=plan,
        topic_id=topic.id,
        offsets=opening.offsets if opening else [0] * topic.partitions,
        start=opening.start if opening else None,
        since=since,
    )


def join_run(
    cluster: Cluster,
    topology: Topology,
    config: Config,
    rows: list[Campaign] | None,
    history: Any = None,
    since: str | None = None,
) -> ChangeLog:
    """`history` and `since` (the --from flag) only bear on a run that is new."""
    check_streamable(config)
    setup = runs.find_setup(cluster, topology)
    if setup is None:
        if rows is None:
            raise InputError(
                f"the topic {topology.searches!r} has no run {topology.run!r} yet: give --campaigns"
            )
        setup = _new_setup(cluster, topology, config, rows, history, since)
        setup = runs.store_setup(cluster, topology, setup)
    elif since is not None or history is not None:
        _log.info("The run %r has begun, so --from and --history are not used.", topology.run)
    runs.check_input(cluster, topology, setup)
    runs.check_topics(cluster, topology, setup)
    stored = dict(setup.settings)
    _check_settings(config, {**stored.pop("tables"), **stored, "input": setup.input}, "the run")

    if (name := setup.settings["pacer"]) not in config.pacers:
        raise InputError(f"the run's pacer is {name!r}. To load it here, give --pacer {name}")
    for name in set(setup.settings["plugins"]) - config.pacers.keys():
        raise InputError(f"the run has the plugin {name!r}. List it in this worker's `plugins` too")
    change_log = ChangeLog(setup, config.pacers)
    with topics.reading(cluster, topology["changes"]) as reader:
        for record in reader.records():
            change_log.add(record)
    if rows is not None and _sheet(rows) not in (
        setup.sheet,
        _sheet(list(change_log.latest.values())),
    ):
        raise InputError(
            f"the run {topology.run!r} has other campaigns than this file. Leave out --campaigns "
            "to join it, change them with `adpace campaign`, or start a new run with --run NAME"
        )
    return change_log


def _new_setup(
    cluster: Cluster,
    topology: Topology,
    config: Config,
    given: list[Campaign],
    history: Any,
    since: str | None,
) -> Setup:
    settings = config.settings
    moment = _moment(since, config)
    past = load_history(history, config)
    topic = runs.wait_for_topic(cluster, topology.searches)
    decode = decode_events if settings.mode == "steering" else decode_messages
    values = partial(decode, options=config.input, timezone=settings.timezone)
    with topics.reading(cluster, topology.searches) as reader:
        opening = runs.find_opening(reader, topic.partitions, settings, values, moment)

    if opening.header is not None:
        if settings.mode == "steering":
            raise InputError(f"{topology.searches!r} holds a replay of searches, not events")
        _check_settings(config, opening.header.settings, "the replay")
        config = config.changed(opening.header.settings)
    elif config.input.keywords or config.input.recall or config.input.pctr_from:
        raise InputError(
            "input.keywords, input.recall and input.pctr_from are for logs. "
            "A live message must carry its candidates"
        )
    rows = with_baseline_spend(config, given, schedule_of(past, config) if past else None)
    plan = make_plan(config, rows, None, past)
    if opening.header is not None:
        sent = opening.header.plan
        plan = replace(
            sent, curves=sent.curves | plan.curves, forecast=plan.forecast or sent.forecast
        )
    build_engine(config, rows, plan).start(
        opening.start
    )  # What it lacks is named before it is kept.
    after = moment if isinstance(moment, int) else None
    return make_setup(config, given, rows, plan, topic, opening, after)


def _moment(since: str | None, config: Config) -> int | str | None:
    if since in (None, "earliest", "latest"):
        return "latest" if since == "latest" else None
    try:
        return parse_time(since, config.input, config.settings.timezone)
    except ValueError as error:
        raise InputError(f"--from is {since!r}: {error}. Give earliest, latest or a time") from None


def _check_settings(config: Config, table: dict[str, Any], owner: str) -> None:
    """Only what the user has set is compared. The rest is taken from the owner."""
    stored, mine = dict(flatten(table)), dict(flatten(config.as_table()))
    for key in config.given.keys() - _OWN_KEYS:
        compared = key in stored or ("input" in table and key.startswith("input."))
        if compared and stored.get(key) != mine.get(key):
            raise InputError(
                f"{key} is {mine.get(key)!r} here, but {stored.get(key)!r} in {owner}. Leave it "
                "out to go by that, or start anew"
                + (" with --run NAME" if owner == "the run" else " on another topic")
            )


def _sheet(rows: Sequence[Campaign]) -> str:
    return sha256(rows_json(sorted(rows, key=lambda row: row.campaign)).encode()).hexdigest()
