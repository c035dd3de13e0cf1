"""`worker`: joins a run, and serves it with a page and a run folder if it holds a sink."""

import logging
import signal
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any

from adpace.cli.terminal import print_summary
from adpace.config import Config
from adpace.inputs import load_campaigns
from adpace.results.run_folder import recording
from adpace.runs.join import join_run
from pacer.accounting.summary import Aggregator
from pacer.errors import InputError, RunError
from producers.kafka.cluster import Cluster
from streams.processes.children import interrupt_on_termination
from streams.processes.worker import Observing, work
from streams.state.change_log import ChangeLog
from streams.state.steps import first_position
from streams.topology import Topology

_log = logging.getLogger("adpace.worker")


@dataclass(frozen=True)
class Job:
    kafka: str
    topic: str
    campaigns: str | None
    roles: tuple[str, ...]
    run_name: str
    since: str | None
    port: int | None
    host: str
    managed: bool
    history: str | None
    out: str | None
    as_json: bool


def run_worker(config: Config, job: Job) -> None:
    reports = "sink" in job.roles and not job.managed
    if not reports and (job.out or job.port is not None):
        raise InputError("--out and --port belong to the sink, which this worker does not run")
    topology, cluster = Topology(job.topic, job.run_name), Cluster.at(job.kafka)
    rows = load_campaigns(job.campaigns, config) if job.campaigns else None
    cluster.check()

    with ExitStack() as stack:
        stack.enter_context(interrupt_on_termination())
        record = stack.enter_context(recording(config, job.out))
        monitor = _page(stack, job) if reports else None
        try:
            change_log = join_run(cluster, topology, config, rows, job.history, job.since)
        except KeyboardInterrupt:  # It may wait days for a first search. A stop is no failure.
            if job.managed:
                raise
            _log.info("Stopped before it joined a run, so there is no summary.")
            return
        record.config = Config(change_log.settings, change_log.input, config.pacers, config.given)

        def on_open(aggregator: Aggregator) -> None:
            if monitor is not None and aggregator.totals.windows == 0:
                monitor.begin(aggregator, *_opening(change_log))

        observers = [*([monitor] if monitor else []), *([record] if job.out else [])]
        observing = Observing(observers, on_open, whole=bool(job.out))
        _log.info("Working on %s as %s.", topology.searches, ", ".join(job.roles))
        ended = work(cluster, topology, change_log, job.roles, observing, warn=not job.managed)
        if job.managed and not ended.complete:
            raise RunError("it was told to stop")  # So that `stream` starts another.
        if ended.summary is None or not reports:
            return
        if change_log.setup.plan.replayed and not ended.complete:
            _log.warning("stopped before the replay's end, so this summary is not the final one")
        elif job.out:
            record.finish(ended.summary)
        print_summary(ended.summary, job.as_json)
        if ended.complete and job.port is not None:
            _log.info("The replay is over. The page stays up until Ctrl-C.")
            with interrupt_on_termination(), suppress(KeyboardInterrupt):
                while True:
                    signal.pause()


def _page(stack: ExitStack, job: Job) -> Any:
    from adpace.page import Monitor, serve

    monitor = Monitor()
    _log.info("Live page: %s", stack.enter_context(serve(monitor, job.host, job.port or 0)))
    return monitor


def _opening(change_log: ChangeLog) -> tuple[Any, int]:
    state = first_position(change_log).state
    return change_log.engine(0).rules(state), state.bounds[0]
