"""One process's agents, from their start to a replay's end, a failure or a signal."""

import asyncio
import logging
import signal
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from pacer.errors import RunError
from pacer.reports.summary import Aggregator
from producers.kafka.cluster import Cluster
from streams.agents.app import AgentApp
from streams.agents.auction import AuctionAgent
from streams.agents.pacing import PacingAgent
from streams.agents.sink import Observing, SinkAgent
from streams.agents.totals import RunningTotals
from streams.changes.change_log import ChangeLog
from streams.context import Run
from streams.kinds.choice import kind_of
from streams.messages.registry import RegistryLoginRefused, RegistryUnreachable
from streams.processes.input_checks import (
    count_partitions,
    watch_partitions,
    watch_transactions,
)
from streams.processes.warnings import Readings, raised
from streams.records.run import Source
from streams.store.setup import read_summary
from streams.topology import Topology

_STOP_SECONDS = 3
_log = logging.getLogger("adpace.worker")


@dataclass(frozen=True)
class Ended:
    summary: dict[str, Any] | None
    """The final one; or after SIGINT or SIGTERM the one so far, if this worker has a sink."""
    complete: bool
    aggregator: Aggregator | None = None


def work(
    cluster: Cluster,
    topology: Topology,
    change_log: ChangeLog,
    roles: Collection[str],
    observing: Observing,
    warn: bool = True,
    explains: bool = True,
) -> Ended:
    for name in ("faust", "mode", "asyncio"):  # They log each retry, with a traceback.
        logging.getLogger(name).addHandler(logging.NullHandler())
    worker = _Worker(cluster, topology, change_log, observing)
    return asyncio.run(worker.serve(roles, warn, explains))


class _Worker:
    def __init__(
        self, cluster: Cluster, topology: Topology, change_log: ChangeLog, observing: Observing
    ):
        self._shared, self._observing = (cluster, topology, change_log), observing
        self._kind = kind_of(change_log.setup)
        self._totals: RunningTotals | None = None
        self._held: dict[Source, float] = {}
        self._tasks: list[asyncio.Task[None]] = []
        self._agents: list[AgentApp] = []

    async def serve(self, roles: Collection[str], warn: bool, explains: bool) -> Ended:
        loop = asyncio.get_running_loop()
        run = Run(*self._shared, loop.create_future(), explains)
        stopped = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, stopped.set)
        running = asyncio.create_task(self._run(run, roles, warn))
        ends: list[Any] = [running, run.failure, asyncio.create_task(stopped.wait())]
        try:
            await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
            if run.failure.done():
                run.failure.result()
            if running.done():
                return Ended(running.result(), True)
            aggregator = self._totals.aggregator if self._totals else None
            return Ended(aggregator.summary() if aggregator else None, False, aggregator)
        finally:
            for task in (*ends, *self._tasks):
                task.cancel()
            # Leaving the groups hands the partitions over at once, and not after a timeout.
            if stopping := [asyncio.create_task(agent.app.stop()) for agent in self._agents]:
                await asyncio.wait(stopping, timeout=_STOP_SECONDS)

    async def _run(self, run: Run, roles: Collection[str], warn: bool) -> dict[str, Any]:
        await count_partitions(run, self._kind)
        for work in (
            run.changes.follow(),
            run.halts.follow(self._observing.on_halts),
            watch_partitions(run, self._kind),
            self._pass_warnings_on(run),
        ):
            self._tasks.append(run.spawn(work))
        if "auction" in roles:
            self._agents.append(AuctionAgent(run, self._kind, warn))
        if "pacing" in roles:
            self._agents.append(PacingAgent(run, self._kind))
        following = await self._open_sink(run) if "sink" in roles else None
        self._tasks += [run.spawn(self._start(agent)) for agent in self._agents]
        summary = await read_summary(run.cluster, run.topology)
        if following is not None:
            await following
        return summary

    async def _open_sink(self, run: Run) -> asyncio.Task[None] | None:
        sink, observing = SinkAgent(run, self._kind), self._observing
        self._agents.append(sink)
        self._totals = totals = await sink.open_totals(observing)
        if observing.on_halts:  # Before the page has any rules to show.
            observing.on_halts(await run.halts.latest())
        if observing.on_open:
            observing.on_open(totals.aggregator)
        self._tasks.append(run.spawn(sink.keep(totals)))
        self._tasks += [run.spawn(chore(sink.open_totals)) for chore in observing.chores]
        if observing.on_readings and not self._kind.fixed_input:
            self._tasks.append(run.spawn(watch_transactions(run, self._held)))
        if not observing.observers:
            return None
        self._tasks.append(run.spawn(totals.follow(observing.on_caught_up)))
        return self._tasks[-1]

    async def _pass_warnings_on(self, run: Run) -> None:
        """Pass the input's readings to the page, and log each kind of warning as it begins."""
        before: set[str] = set()
        while True:
            behind = self._totals.behind() if self._totals else {}
            faults, refusals = (
                sorted({str(each) for each in run.registry_errors.values() if type(each) is kind})
                for kind in (RegistryUnreachable, RegistryLoginRefused)
            )
            readings = Readings(dict(self._held), behind, faults, refusals)
            readings = replace(
                readings,
                lowered=self._totals.lowered() if self._totals else {},
                output_faults=[*self._observing.faults.values()],
            )
            firsts = {each["kind"]: each["message"] for each in reversed(raised(readings))}
            for kind in firsts.keys() - before:
                _log.warning("%s", firsts[kind])
            if self._observing.on_readings:
                self._observing.on_readings(readings)
            before = set(firsts)
            await asyncio.sleep(0.5)

    @staticmethod
    async def _start(agent: AgentApp) -> None:
        app = agent.app
        await app.start()
        while not (app.crashed or app.should_stop):
            await asyncio.sleep(0.5)
        raise RunError(f"Faust stopped the {agent.role} agent: {app.crash_reason!r}")
