"""What the agents ask of a kind of run, and the answers that most kinds share."""

from abc import ABC, abstractmethod

from streams.changes.change_log import ChangeLog
from streams.context import Run
from streams.input.feed import Feed
from streams.kafka.sending import Sender, compute
from streams.kinds import steps
from streams.records.run import Answer, Position, Report, Source, Step

Closed = tuple[Step, Position, list[Report]]
"""A round's step, the position that it leads to, and the results of its windows."""


class Kind(ABC):
    """Each agent makes its own. The pacing agent makes a new one whenever it recovers."""

    has_end = False
    """Whether the run comes to an end, with a summary."""
    fixed_input = False
    """Whether its input was written by us, can be read again, and gets no more partitions."""

    def __init__(self, run: Run, sender: Sender) -> None:
        self.run, self.sender = run, sender

    @classmethod
    def first_position(cls, change_log: ChangeLog) -> Position:
        return steps.first_position(change_log)

    @abstractmethod
    def feed(self, source: Source) -> Feed:
        """Make the feed that reads one partition's windows."""

    async def step_from(self, position: Position, answers: list[Answer]) -> Step:
        return steps.step_from(position, answers, self.run.change_log.read, spill=False)

    async def close(self, position: Position, answers: list[Answer]) -> Closed:
        """Bill and close the open window."""
        return await self.take_new(position, await self.step_from(position, answers))

    async def take_new(self, position: Position, step: Step) -> Closed:
        """Take a step that is not stored yet, and so may still be amended."""
        return step, *await self.take(position, step)

    async def take_part(self, position: Position, part: Answer) -> None:
        """Take some late records of the open window. Only a live feed sends parts."""
        raise NotImplementedError

    async def publish_early(self, position: Position) -> None:  # noqa: B027
        """Send whatever should not wait for the open window to close."""

    async def resume(self, position: Position) -> None:  # noqa: B027
        """Load what is stored beside a recovered position."""

    async def publish(self, position: Position) -> None:  # noqa: B027
        """Send what follows from a position, beside the results, once it is stored."""

    async def take(self, position: Position, step: Step) -> tuple[Position, list[Report]]:
        """Take a step, once the changes that it needs are read."""
        await self.run.changes.reach(step.changes)
        size = len(position.state.spent) + self.run.change_log.unsaved
        return await compute(size, steps.take, self.run.change_log, position, step)
