"""`stream`: the replayer, the workers and a broker, run as one command."""

import asyncio
import logging
import sys
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event
from typing import Any

import orjson

from adpace.caveats import warn_first
from adpace.config import PREFIX, Config
from adpace.inputs import (
    chosen_step_units,
    load_campaigns,
    load_history,
    load_log,
    schedule_of,
    with_step_units,
)
from adpace.progress import Progress, silent
from adpace.runs.driver import drive
from adpace.runs.join import check_streamable, make_setup
from adpace.runs.planning import build_engine, make_plan, with_baseline_spend
from pacer.errors import InputError, RunError
from pacer.model.plan import Plan
from pacer.reports.summary import Observer, any_explains
from producers.kafka import topics
from producers.kafka.cluster import Cluster
from producers.log.unknown_campaigns import UnknownCampaigns
from producers.replay import wire
from producers.replay.replayer import Sending, open_topic, replay
from streams.agents.totals import RunningTotals
from streams.broker import broker_at
from streams.changes.change_log import ChangeLog
from streams.context import Run
from streams.input.opening import Opening
from streams.processes.children import interrupt_on_termination
from streams.processes.supervisor import Supervisor
from streams.records.run import InputTopic
from streams.store.setup import read_summary, store_setup
from streams.topology import Topology

_log = logging.getLogger("adpace.stream")


def header_for(config: Config, plan: Plan, fingerprint: str) -> wire.Header:
    cut_by = {key: getattr(config.settings, key) for key in wire.CALENDAR_SETTINGS}
    if config.settings.one_account:  # The candidates are listed for it, so workers must know.
        cut_by["input.one_account"] = True
    return wire.Header(cut_by, plan, fingerprint)


def stream(
    config: Config,
    log: Any,
    campaigns: Any,
    history: Any = None,
    *,
    kafka: str | None = None,
    workers: int = 1,
    partitions: int | None = None,
    speed: float | None = None,
    wire: str = "arrow",
    observers: Sequence[Observer] = (),
    progress: Progress = silent,
    auctions: Observer | None = None,
) -> dict[str, Any]:
    """Run a log through Kafka, and return its summary. The observers outlast any worker.

    No shown ad goes through Kafka. To list them for `auctions`, the log is run once more, here.
    """
    check_streamable(config)
    if config.settings.has_ad_server:
        raise InputError(
            'mode = "steering" takes a live topic of events: use `adpace worker`, or rehearse it '
            "on a log with `adpace simulate`"
        )
    given = load_campaigns(campaigns, config)
    if kafka is not None:
        Cluster.at(kafka).check()
    schedule = schedule_of(load_log(log, config, progress), config, given)
    warn_first(schedule.log, config, given)
    config = with_step_units(config, chosen_step_units(config, given, schedule.log))
    past = load_history(history, config, progress)
    rows = with_baseline_spend(
        config, given, schedule_of(past, config, given) if past else schedule
    )
    plan = make_plan(config, rows, schedule, past)
    engine = build_engine(config, rows, plan)
    engine.rules(engine.start())  # A pacer that cannot run says so before a broker starts.

    for warning in engine.warnings():
        _log.warning("%s", warning)
    topology = Topology(f"adpace-{uuid.uuid4().hex[:12]}")
    progress("Starting Kafka", 0, None)
    with interrupt_on_termination(), broker_at(kafka) as cluster, _tidied(cluster, topology, kafka):
        topic = open_topic(cluster, topology.searches, partitions or workers)
        opening = Opening([InputTopic(topology.searches, topic.id, [0] * topic.partitions)])
        setup = store_setup(cluster, topology, make_setup(config, given, rows, plan, opening))
        progress("Starting Kafka", 1, 1)
        unknown, stop = UnknownCampaigns(engine.campaigns), Event()
        with (
            _workers(config, cluster, topology, workers, any_explains(observers)) as supervisor,
            ThreadPoolExecutor(1) as pool,
        ):
            header = header_for(config, plan, topology.searches)
            options = Sending(wire, speed, on_batch=unknown.count, stop=stop)
            sending = pool.submit(replay, cluster, topology.searches, schedule, header, options)
            try:
                change_log = ChangeLog(setup, config.pacers)
                summary = asyncio.run(
                    _watch(cluster, topology, change_log, observers, progress, supervisor, sending)
                )
            finally:
                stop.set()
    unknown.warn()
    if auctions is not None:
        again = drive(engine, schedule, [auctions], progress, warn=False)
        if again.totals.digest != summary["digest"]:
            raise RunError("the run was changed on its way, so --auctions cannot list its ads")
    return summary


def _workers(
    config: Config, cluster: Cluster, topology: Topology, count: int, explain: bool
) -> Supervisor:
    """Make the workers' supervisor. They are told only what code to load: Kafka has the rest."""
    plugins = orjson.dumps([*config.settings.plugins, config.settings.pacer]).decode()
    command = [sys.executable, "-P", "-m", "adpace", "worker", "--topic", topology.searches]
    environment = {
        name: value
        for name, value in cluster.environment().items()
        if not name.startswith(PREFIX) or name.startswith(f"{PREFIX}KAFKA")
    }
    command += ["--explain"] * explain
    return Supervisor([*command, "--set", f"plugins={plugins}", "--managed"], environment, count)


@contextmanager
def _tidied(cluster: Cluster, topology: Topology, kafka: str | None) -> Iterator[None]:
    """Leave no topics on the user's own cluster."""
    try:
        yield
    finally:
        try:
            if kafka is not None:
                topics.delete(cluster, [topology.searches, *topology.layouts(1)])
        except RunError as error:
            _log.warning("the topics named %s* are left: %s", topology.searches, error)


async def _watch(
    cluster: Cluster,
    topology: Topology,
    change_log: ChangeLog,
    observers: Sequence[Observer],
    progress: Progress,
    supervisor: Supervisor,
    sending: Future[None],
) -> dict[str, Any]:
    run = Run(cluster, topology, change_log, asyncio.Future())
    running = RunningTotals(run, observers)
    total = int(change_log.setup.plan.searches.sum())

    async def finish() -> dict[str, Any]:
        await running.follow()
        return await read_summary(cluster, topology)

    tasks: list[Any] = [*map(asyncio.create_task, (finish(), run.changes.follow()))]
    try:
        while True:
            done, _ = await asyncio.wait(tasks, timeout=0.1, return_when=asyncio.FIRST_COMPLETED)
            progress("Streaming", running.aggregator.totals.counters["searches"], total)
            for task in done:
                return task.result()
            if sending.done():
                sending.result()
            supervisor.check(running.aggregator.totals.windows)
    finally:
        for task in tasks:
            task.cancel()
