"""Collects one round's answers. Only the first from each partition's cursor counts."""

import asyncio
from contextlib import suppress

from streams.records.run import Answer, Cursor, Source


class Round:
    def __init__(self, name: str, sources: list[Source], cursors: list[Cursor]) -> None:
        self._name = name
        self.cursors = dict(zip(sources, cursors, strict=True))
        """Where each partition goes on, after the parts that have been taken."""
        self._whole: dict[Source, Answer] = {}
        self._parts: dict[Source, Answer] = {}
        self._ready = asyncio.Event()

    @property
    def is_over(self) -> bool:
        return len(self._whole) == len(self.cursors)

    @property
    def unanswered(self) -> set[Source]:
        return self.cursors.keys() - self._whole.keys()

    @property
    def answers(self) -> list[Answer]:
        return [self._whole[source] for source in self.cursors]

    def offer(self, answer: Answer) -> None:
        source, asked_from = answer.source, answer.asked_from
        if answer.round != self._name or source in self._whole or source in self._parts:
            return
        if asked_from is None or asked_from.same_place(self.cursors[source]):
            (self._parts if answer.is_part else self._whole)[source] = answer
            if answer.is_part or self.is_over:
                self._ready.set()

    def take_parts(self) -> list[Answer]:
        """Return the parts that have come, and move their partitions' cursors on."""
        parts, self._parts = list(self._parts.values()), {}
        self.cursors |= {part.source: part.cursor for part in parts}
        self._ready.clear()
        return parts

    async def wait(self, seconds: float) -> None:
        """Wait at most this long for a part, or for the last answer."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._ready.wait()
