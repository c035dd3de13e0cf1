"""What live runs share: the user's own topics, and changes that come into force by the clock."""

from dataclasses import replace
from functools import cached_property

from streams.changes.change_log import ChangeLog
from streams.input.backlog import Decode
from streams.input.decoders import decoders_for
from streams.kinds import steps
from streams.kinds.kind import Kind
from streams.records.run import Answer, Position, Step


class Live(Kind):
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

    async def step_from(self, position: Position, answers: list[Answer]) -> Step:
        """Add the answers up, having read every change that bears on the windows they close."""
        quiet_until = min((each.quiet_until for each in answers), default=position.quiet_until)
        await self.run.changes.catch_up(max(quiet_until, position.state.bounds[1]))
        await self.run.changes.reach(max((each.changes for each in answers), default=0))
        return steps.step_from(position, answers, self.run.change_log.read, spill=True)
