"""`worker`: joins a run, and serves it with a page and a run folder if it holds a sink."""

import logging
import signal
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from adpace.config import Config
from adpace.results.live_folder import LiveFolder
from adpace.results.optional import Faults, GuardedFolder, GuardedPage
from adpace.results.run_folder import recording, refuse_live_folder
from adpace.results.terminal import print_summary
from adpace.runs.join import join_run, read_sheet
from adpace.runs.restore import restore_run
from pacer.errors import InputError, RunError
from pacer.reports.summary import Aggregator
from producers.kafka.cluster import Cluster
from streams.agents.sink import Observing
from streams.changes.change_log import ChangeLog
from streams.kinds.choice import kind_of
from streams.messages.registry import use_registry
from streams.processes.children import interrupt_on_termination
from streams.processes.worker import work
from streams.store.setup import find_setup
from streams.topology import Topology, check_topic_name

_log = logging.getLogger("adpace.worker")


@dataclass(frozen=True)
class Job:
    kafka: str
    topics: tuple[str, ...]
    schema_registry: str | None
    campaigns: str | None
    roles: tuple[str, ...]
    run_name: str
    since: str | None
    restore: str | None
    port: int | None
    host: str
    managed: bool
    explain: bool
    history: str | None
    out: str | None
    as_json: bool


def run_worker(config: Config, job: Job) -> None:
    reports = "sink" in job.roles and not job.managed
    if not reports and (job.out or job.port is not None):
        raise InputError("--out and --port belong to the sink, which this worker does not run")
    first, *more_topics = dict.fromkeys(job.topics)
    topology, cluster = Topology(first, job.run_name), Cluster.at(job.kafka)
    for name in more_topics:
        check_topic_name(name)
    if job.schema_registry:
        use_registry(job.schema_registry)
    rows = read_sheet(cluster, topology, job.campaigns, config) if job.campaigns else None
    cluster.check()
    with ExitStack() as stack:
        stack.enter_context(interrupt_on_termination())
        # A mistake in --out or --port is refused, but not once a live run needs its worker.
        begun = find_setup(cluster, topology) if job.out or job.port else None
        may_wait, faults = begun is not None and not kind_of(begun).has_end, Faults()
        record = stack.enter_context(recording(config, None if may_wait else job.out, True))
        page = _page(stack, job, faults, may_wait) if reports else None
        try:
            if job.restore is not None:
                restore_run(
                    cluster, topology, config, rows, Path(job.restore), job.since, more_topics
                )
                job = replace(job, since=None)
            change_log = join_run(
                cluster, topology, config, rows, job.history, job.since, more_topics
            )
        except KeyboardInterrupt:  # It may wait days for a first search. A stop is no failure.
            if job.managed:
                raise
            _log.info("Stopped before it joined a run, so there is no summary.")
            return
        setup = change_log.setup
        if setup.has_registry and "auction" in job.roles and not job.schema_registry:
            raise InputError("the run began with a schema registry: give --schema-registry URL")
        record.config = Config(change_log.settings, change_log.input, config.pacers, config.given)
        observing, days = _observing(page, change_log, faults), None
        has_end = kind_of(setup).has_end
        if job.out and not has_end:
            assert setup.start is not None
            name = f"{topology['run']} {setup.topic_id} {setup.start}"
            day = change_log.settings.calendar.day_of(setup.start)
            folder = LiveFolder(record.config, job.out, name, day.start)
            stack.callback(folder.drop_day)
            days = GuardedFolder(folder, faults)
            observing = days.added_to(observing, may_wait)
        elif job.out:
            refuse_live_folder(Path(job.out))
            observing = replace(observing, observers=[*observing.observers, record], whole=True)
        _log.info("Working on %s as %s.", topology.searches, ", ".join(job.roles))
        explains = job.explain or not job.managed  # The sink of such a run has a page.
        ended = work(cluster, topology, change_log, job.roles, observing, not job.managed, explains)
        if job.managed and not ended.complete:
            raise RunError("it was told to stop")  # So that `stream` starts another.
        if ended.summary is None or not reports:
            return
        if has_end and not ended.complete:
            _log.warning("stopped before the replay's end, so this summary is not the final one")
        elif days is not None and ended.aggregator is not None:
            days.finish(ended.aggregator)
        elif job.out:
            record.finish(ended.summary)
        print_summary(ended.summary, job.as_json)
        if ended.complete and job.port is not None:
            _log.info("The replay is over. The page stays up until Ctrl-C.")
            with interrupt_on_termination(), suppress(KeyboardInterrupt):
                while True:
                    signal.pause()


def _page(stack: ExitStack, job: Job, faults: Faults, may_wait: bool) -> GuardedPage:
    from adpace.page import Monitor, serve

    monitor = Monitor()
    monitor.catching_up = True
    address = job.host, job.port or 0
    page = GuardedPage(monitor, lambda: stack.enter_context(serve(monitor, *address)), faults)
    page.serve(may_wait)
    return page


def _observing(page: GuardedPage | None, change_log: ChangeLog, faults: Faults) -> Observing:
    if page is None:
        return Observing()
    monitor = page.monitor

    def on_open(aggregator: Aggregator) -> None:
        if aggregator.totals.windows == 0:
            first = kind_of(change_log.setup).first_position(change_log)
            rules = change_log.engine(0, first.as_of).rules(first.state)
            monitor.begin(aggregator, rules, first.state.bounds[0], first.state)

    on_caught_up = partial(setattr, monitor, "catching_up", False)
    on_readings = partial(setattr, monitor, "readings")
    return Observing(
        [page],
        on_open,
        on_caught_up=on_caught_up,
        on_halts=partial(setattr, monitor, "halts"),
        on_readings=on_readings,
        chores=[page.keep_up],
        faults=faults,
    )
