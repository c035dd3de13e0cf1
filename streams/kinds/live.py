"""What live runs share: the user's own topics, and changes that come into force by the clock."""

import logging
import time
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from pacer.errors import InputError
from pacer.ledger.money import MoneyEvents
from pacer.model.events import Events
from pacer.model.tally import add_up
from streams.changes.change_log import ChangeLog
from streams.context import Run
from streams.input.backlog import Decode
from streams.input.decoders import decoders_for
from streams.kafka.sending import Sender
from streams.kinds import steps
from streams.kinds.kind import Closed, Kind
from streams.records.run import Answer, Position, Rescue, Step

_log = logging.getLogger("adpace.pacing")


class Live(Kind):
    def __init__(self, run: Run, sender: Sender) -> None:
        super().__init__(run, sender)
        self._parts: list[Answer] = []
        """Of the open window, without their events."""

    @classmethod
    def first_position(cls, change_log: ChangeLog) -> Position:
        if (restored := change_log.setup.restored) is not None:
            return restored.position
        first = super().first_position(change_log)
        return replace(first, as_of=first.state.bounds[0])

    @cached_property
    def decoders(self) -> dict[str, Decode]:
        change_log = self.run.change_log
        return decoders_for(self.run.topics, change_log.settings, change_log.input)

    async def take_part(self, position: Position, part: Answer) -> None:
        self._parts.append(replace(part, money=MoneyEvents(), details=Events()))

    async def step_from(self, position: Position, answers: list[Answer]) -> Step:
        """Add the answers up, having read every change that bears on the windows they close."""
        quiet_until = min((each.quiet_until for each in answers), default=position.quiet_until)
        await self.run.changes.catch_up(max(quiet_until, position.state.bounds[1]))
        await self.run.changes.reach(max((each.changes for each in answers), default=0))
        step = steps.step_from(position, answers, self.run.change_log.read, spill=True)
        parts, self._parts = self._parts, []
        behind, unread = dict(step.behind), dict[str, int]()
        for answer in (*parts, *answers):
            name = str(answer.source)
            if answer.behind_seconds > behind.get(name, 0):
                behind[name] = answer.behind_seconds
            if answer.unread.records > unread.get(name, 0):
                unread[name] = answer.unread.records
        tally = add_up([*(part.tally for part in parts), step.tally], spill=True)
        return replace(step, tally=tally, behind=behind, unread=unread)

    async def take_new(self, position: Position, step: Step) -> Closed:
        """If a pacer fails, try the latest changes. Time would never reach one that undoes it."""
        try:
            return await super().take_new(position, step)
        except InputError as error:
            for rescue in self._rescues(position, step):
                with suppress(InputError):
                    closed = await super().take_new(position, replace(step, rescue=rescue))
                    duals = " Its duals start afresh." if rescue.afresh else ""
                    _log.warning("%s. The run goes on by the latest changes.%s", error, duals)
                    return closed
            raise InputError(
                f"{error}. If a change led to this, undo it with `adpace settings` or `adpace "
                "campaign`, and start the worker again"
            ) from error

    def _rescues(self, position: Position, step: Step) -> list[Rescue]:
        change_log, now = self.run.change_log, time.time_ns() // 1000
        day = change_log.settings.calendar.day_of(now)
        as_of = day.window(day.index_of(now))[1]
        picks = (position.changes, position.as_of), (step.changes, as_of)
        if change_log.version(*picks[0]) == change_log.version(*picks[1]):
            return []
        # Bad settings may have left duals that the good ones fail on too.
        before, after = (change_log.engine(*pick).settings for pick in picks)
        return [Rescue(as_of, False), *[Rescue(as_of, True)] * (before != after)]
