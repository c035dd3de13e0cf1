"""Keeps a live run pacing when its page or its run folder fails: each warns, and is tried again."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from adpace.results.live_folder import LiveFolder
from pacer.engine.state import ClosedWindow
from pacer.errors import InputError, RunError
from pacer.model.rules import Rules
from pacer.reports.summary import Aggregator, Observer
from streams.agents.sink import Observing, OpenTotals
from streams.agents.totals import RunningTotals
from streams.records.run import Checkpoint

Faults = dict[str, str]
"""By output: why it does not work now."""

_FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS = 1, 60
_log = logging.getLogger("adpace.worker")


class GuardedPage:
    """Shows the page its windows, and serves it once its port is free."""

    def __init__(self, monitor: Any, listen: Callable[[], str], faults: Faults) -> None:
        """`listen` begins to serve, and returns the address."""
        self.monitor, self._listen, self._faults = monitor, listen, faults

    def serve(self, may_wait: bool) -> None:
        """Begin to serve. If the port is in use, raise a RunError unless it `may_wait`."""
        try:
            address = self._listen()
        except RunError as error:
            if not may_wait:
                raise
            self._faults["port"] = f"The page is not served: {error}"
        else:
            _log.info("Live page: %s", address)
            self._faults.pop("port", None)

    async def keep_up(self, _: OpenTotals) -> None:
        while "port" in self._faults:
            await asyncio.sleep(_FIRST_RETRY_SECONDS)
            with suppress(InputError):  # The port is no longer the only fault.
                self.serve(may_wait=True)

    def note_day_budget(self, day_budget: Any) -> None:
        self.monitor.note_day_budget(day_budget)

    def __call__(self, aggregator: Aggregator, closed: ClosedWindow, rules: Rules | None) -> None:
        try:
            self.monitor(aggregator, closed, rules)
        except Exception as error:
            self._faults["page"] = f"The page could not take a window: {error!r}."
        else:
            self._faults.pop("page", None)


class GuardedFolder:
    """Writes a run folder. After a failure it reads the windows since its last whole day again."""

    def __init__(self, folder: LiveFolder, faults: Faults) -> None:
        self._folder, self._faults = folder, faults
        self._failed = asyncio.Event()
        self._own: RunningTotals | None = None
        """Its own totals, once it has fallen behind the sink's."""
        self._follows_sink = True

    def added_to(self, observing: Observing, may_wait: bool) -> Observing:
        """Open the folder. If that fails, raise an InputError unless it `may_wait`."""
        self._guarded(self._folder.open)
        observing = replace(observing, chores=[*observing.chores, self.keep_up])
        if not self._follows_sink:
            if may_wait:
                return observing
            raise InputError(self._faults["folder"])
        observers: list[Observer] = [*observing.observers, self]
        written = self._folder.written
        return replace(
            observing, observers=observers, whole=True, written=written, on_day_end=self.end_day
        )

    def __call__(self, aggregator: Aggregator, closed: ClosedWindow, rules: Rules | None) -> None:
        if self._follows_sink:
            self._guarded(self._folder, aggregator, closed, rules)

    def end_day(self, aggregator: Aggregator, checkpoint: Checkpoint) -> None:
        if self._follows_sink:
            self._guarded(self._folder.end_day, aggregator, checkpoint)

    async def keep_up(self, open_totals: OpenTotals) -> None:
        await self._failed.wait()
        folder, seconds = self._folder, _FIRST_RETRY_SECONDS
        while True:
            await asyncio.sleep(seconds)
            seconds = min(2 * seconds, _LAST_RETRY_SECONDS)
            try:
                await asyncio.to_thread(folder.open)
                observing = Observing(
                    [folder], whole=True, written=folder.written, on_day_end=folder.end_day
                )
                self._own = await open_totals(observing)
                await self._own.follow(self._note_recovery)
            except Exception as error:
                self._note_failure(error)

    def finish(self, aggregator: Aggregator) -> None:
        """Write the day so far, as the worker stops."""
        if self._follows_sink or self._own:
            self._guarded(self._folder.write, self._own.aggregator if self._own else aggregator)
        if "folder" in self._faults:
            _log.warning("%s It is filled when a worker next has it.", self._faults["folder"])

    def _guarded(self, work: Callable[..., None], *arguments: Any) -> None:
        try:
            work(*arguments)
        except Exception as error:
            self._note_failure(error)

    def _note_failure(self, error: Exception) -> None:
        reason = getattr(error, "strerror", None) or error
        self._faults["folder"] = f"The run folder {self._folder.path} cannot be written: {reason}."
        self._follows_sink, self._own = False, None
        self._folder.drop_day()
        self._failed.set()

    def _note_recovery(self) -> None:
        del self._faults["folder"]
        _log.info("The run folder %s has caught up.", self._folder.path)
