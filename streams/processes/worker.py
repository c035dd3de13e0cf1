"""One process's agents, from their start to a replay's end, a failure or a signal."""

import asyncio
import logging
import signal
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

from pacer.accounting.summary import Aggregator, Observer
from pacer.errors import InputError, RunError
from producers.kafka.cluster import Cluster
from streams.agents.app import AgentApp, Run
from streams.agents.auction import AuctionAgent
from streams.agents.pacing import PacingAgent
from streams.agents.sink import SinkAgent
from streams.input.partition_reader import PartitionReader
from streams.state.change_log import ChangeLog
from streams.state.setup import check_input, read_summary
from streams.state.totals import RunningTotals
from streams.topology import Topology

_CHECK_SECONDS = 5
_STOP_SECONDS = 3
_log = logging.getLogger("adpace.worker")


@dataclass(frozen=True)
class Observing:
    """Who wants to see the windows. They do in every sink, whichever holds the partition."""

    observers: Sequence[Observer] = ()
    on_open: Callable[[Aggregator], None] | None = None
    whole: bool = False
    """From the run's first window, and not only from today's."""


@dataclass(frozen=True)
class Ended:
    summary: dict[str, Any] | None
    """The final one; or after SIGINT or SIGTERM the one so far, if this worker has a sink."""
    complete: bool


def work(
    cluster: Cluster,
    topology: Topology,
    change_log: ChangeLog,
    roles: Collection[str],
    observing: Observing,
    warn: bool = True,
) -> Ended:
    for name in ("faust", "mode", "asyncio"):  # They log each retry, with a traceback.
        logging.getLogger(name).addHandler(logging.NullHandler())
    return asyncio.run(_Worker(cluster, topology, change_log, observing).serve(roles, warn))


class _Worker:
    def __init__(
        self, cluster: Cluster, topology: Topology, change_log: ChangeLog, observing: Observing
    ):
        self._shared, self._observing = (cluster, topology, change_log), observing
        self._running: RunningTotals | None = None
        self._tasks: list[asyncio.Task[None]] = []
        self._agents: list[AgentApp] = []

    async def serve(self, roles: Collection[str], warn: bool) -> Ended:
        loop = asyncio.get_running_loop()
        run = Run(*self._shared, loop.create_future())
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
            return Ended(self._running.aggregator.summary() if self._running else None, False)
        finally:
            for task in (*ends, *self._tasks):
                task.cancel()
            # Leaving the groups hands the partitions over at once, and not after a timeout.
            if stopping := [asyncio.create_task(agent.app.stop()) for agent in self._agents]:
                await asyncio.wait(stopping, timeout=_STOP_SECONDS)

    async def _run(self, run: Run, roles: Collection[str], warn: bool) -> dict[str, Any]:
        changes = PartitionReader(run.cluster, run.topology["changes"], offset=run.change_log.read)
        self._tasks += [run.spawn(run.change_log.follow(changes)), run.spawn(self._check(run))]
        if "auction" in roles:
            self._agents.append(AuctionAgent(run, warn))
        if "pacing" in roles:
            self._agents.append(PacingAgent(run))
        following = await self._open_sink(run) if "sink" in roles else None
        self._tasks += [run.spawn(self._start(agent)) for agent in self._agents]
        summary = await read_summary(run.cluster, run.topology)
        if following is not None:
            await following
        return summary

    async def _open_sink(self, run: Run) -> asyncio.Task[None] | None:
        sink, observing = SinkAgent(run), self._observing
        self._agents.append(sink)
        self._running = await sink.open_totals(observing.observers, observing.whole)
        if observing.on_open:
            observing.on_open(self._running.aggregator)
        self._tasks.append(run.spawn(sink.keep(self._running)))
        if not observing.observers:
            return None
        self._tasks.append(run.spawn(self._running.follow()))
        return self._tasks[-1]

    @staticmethod
    async def _start(agent: AgentApp) -> None:
        app = agent.app
        await app.start()
        while not (app.crashed or app.should_stop):
            await asyncio.sleep(0.5)
        raise RunError(f"Faust stopped the {agent.role} agent: {app.crash_reason!r}")

    @staticmethod
    async def _check(run: Run) -> None:
        """A new partition's searches would otherwise go unread, in silence."""
        warned, doubted = 0.0, False
        while True:
            await asyncio.sleep(1 if doubted else _CHECK_SECONDS)
            try:
                await asyncio.to_thread(
                    check_input, run.cluster, run.topology, run.change_log.setup
                )
                doubted = False
            except InputError:
                if doubted:  # One broker's word is not enough: it may be behind the others.
                    raise
                doubted = True
            except RunError as error:
                if time.monotonic() > warned + 60:
                    _log.warning("%s The worker goes on trying.", error)
                    warned = time.monotonic()
