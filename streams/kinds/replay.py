"""A replay: a log's searches, which the replayer has cut into windows. It has no clock."""

from streams.input.feed import Feed
from streams.input.replay_feed import ReplayFeed
from streams.kinds.kind import Kind
from streams.records.run import Source


class Replay(Kind):
    has_end = fixed_input = True

    def feed(self, source: Source) -> Feed:
        return ReplayFeed(self.run, source)
