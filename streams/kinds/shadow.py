"""A shadow run: it auctions a live topic's searches, and nobody bids by its rules."""

from streams.input.feed import Feed
from streams.input.live_feed import SearchFeed
from streams.kinds.live import Live
from streams.records.run import Source


class Shadow(Live):
    def feed(self, source: Source) -> Feed:
        return SearchFeed(self.run, source, self.decoders[source.topic])
