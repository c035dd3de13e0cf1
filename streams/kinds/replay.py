"""A replay: a log's searches, which the replayer has cut into windows. It has no clock."""

from streams.input.feed import Feed
from streams.input.replay_feed import ReplayFeed
from streams.kinds import steps
from streams.kinds.kind import Closed, Kind
from streams.records.run import Answer, Position, Source


class Replay(Kind):
    has_end = fixed_input = True

    def feed(self, source: Source) -> Feed:
        return ReplayFeed(self.run, source)

    async def close(self, position: Position, answers: list[Answer]) -> Closed:
        step = steps.step_from(position, answers, self.run.change_log.read, spill=False)
        return step, *await self.take(position, step)
