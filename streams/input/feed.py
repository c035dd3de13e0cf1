"""A feed answers a tick by pulling its window from one partition of the input.

It only keeps what saves reading again. The tick's cursor is all that it needs.
"""

import asyncio

from pacer.engine.engine import Engine
from producers.log.unknown_campaigns import UnknownCampaigns
from streams.context import Run
from streams.input.dead_letters import DeadLetter
from streams.kafka.partition_reader import PartitionReader
from streams.records.run import Answer, Cursor, Source, Tick


class Feed:
    def __init__(self, run: Run, source: Source) -> None:
        self.run, self.source = run, source
        self.reader = PartitionReader(run.cluster, source.topic, source.partition)
        self.unknown: UnknownCampaigns | None = None

    async def answer(
        self, tick: Tick, cursor: Cursor, engine: Engine
    ) -> tuple[Answer, list[DeadLetter]]:
        raise NotImplementedError

    async def read_ahead(self, asked: asyncio.Event) -> None:
        """Prepare the next window while the pacing agent closes this one, until it has `asked`."""
