"""Answers a tick by reading its window, up to its mark, from one partition of a replay."""

import asyncio
from collections import deque
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import pyarrow as pa

from pacer.engine.engine import Engine
from pacer.errors import RunError
from pacer.model.calendar import to_iso
from pacer.model.tally import Tally, add_up
from producers.kafka.codec import decode
from producers.log.batch import to_searches
from producers.readers.searches import SearchCheck
from producers.readers.settings import ReadSettings
from producers.replay import wire
from streams.context import Run
from streams.input.dead_letters import DeadLetter, dead_letter
from streams.input.feed import Feed
from streams.kafka.sending import compute
from streams.messages.decoder import Decoder
from streams.records.run import Answer, Cursor, Source, Tick

_BYTES_A_CANDIDATE = 30
_DECODED_AT_ONCE = 2_000
"""So many of the largest messages still fit in one Arrow array."""


@dataclass(frozen=True)
class _Replayed:
    first: int
    next: int
    mark: wire.Mark
    batches: list[pa.RecordBatch]
    letters: list[DeadLetter]
    size: int


class ReplayFeed(Feed):
    def __init__(self, run: Run, source: Source) -> None:
        super().__init__(run, source)
        self._records: deque[Any] = deque()
        self._at = -1
        """The offset that `_records` go on from, or -1 if a window was left half read."""
        self._ready: _Replayed | None = None

    async def answer(
        self, tick: Tick, cursor: Cursor, engine: Engine
    ) -> tuple[Answer, list[DeadLetter]]:
        window, self._ready = self._ready, None
        if window is None or window.first != cursor.resume:
            window = await self._pull(cursor.resume)
        if window.mark.window_start != tick.start:
            raise RunError(
                f"partition {self.source.partition} of the replay has the window of "
                f"{to_iso(window.mark.window_start)} where that of {to_iso(tick.start)} is due"
            )
        tally = await compute(window.size // 20, self._tally, window, tick, engine)
        cursor = Cursor(window.next, window.next)
        return Answer(tick.round, self.source, tally, cursor, tick.end), window.letters

    async def read_ahead(self, asked: asyncio.Event) -> None:
        # Only with the window at hand: waiting for it here would hold up a tick for another.
        if self._ready is None and self._at >= 0:
            self._records += await self.reader.read(0) if not self._has_mark() else []
            if self._has_mark():
                self._ready = await self._pull(self._at)

    def _has_mark(self) -> bool:
        return any(wire.kind_of(record.headers) == wire.MARK for record in self._records)

    def _tally(self, window: _Replayed, tick: Tick, engine: Engine) -> Tally:
        tallies = []
        for batch in window.batches:
            if self.unknown is not None:
                self.unknown.count(batch)
            searches = to_searches(batch, engine.campaigns)
            tallies.append(engine.auction.run(searches, tick.rules, explain=self.run.explains))
        rejected = window.mark.rejected + len(window.letters)
        return replace(add_up(tallies), duplicates=window.mark.duplicates, rejected=rejected)

    async def _pull(self, first: int) -> _Replayed:
        if first != self._at:
            self._records.clear()
            self.reader.seek(first)
        self._at, records = -1, []
        while True:
            while not self._records:
                self._records += await self.reader.read()
            record = self._records.popleft()
            if record.headers and wire.kind_of(record.headers) == wire.MARK:
                break
            records.append(record)
        self._at = record.offset + 1
        size = sum(each.serialized_value_size for each in records) // _BYTES_A_CANDIDATE
        batches, letters = await compute(size // 20, _decode_replayed, records)
        return _Replayed(first, self._at, decode(wire.Mark, record.value), batches, letters, size)


def _decode_replayed(records: list[Any]) -> tuple[list[pa.RecordBatch], list[DeadLetter]]:
    batches, pieces, plain = [], [], []
    for record in records:
        kind = wire.kind_of(record.headers)
        if kind is None:
            plain.append(record)
        elif kind.removesuffix(wire.LAST) == wire.ARROW:
            pieces.append(record.value)
            if kind.endswith(wire.LAST):
                batches.append(wire.decode_batch(b"".join(pieces)))
                pieces = []
        elif kind.removesuffix(wire.LAST) != wire.HEADER:
            raise RunError(f"the replay has a record of kind {kind!r}, which needs a newer adpace")
    letters = []
    for first in range(0, len(plain), _DECODED_AT_ONCE):
        some = plain[first : first + _DECODED_AT_ONCE]
        decoded = _decoder()(pa.array([record.value for record in some], pa.binary()))
        letters += [dead_letter(some[place], "rejected", why) for place, why in decoded.faults]
        batches.append(decoded.batch)
    return batches, letters


@cache
def _decoder() -> Decoder:
    """The replayer writes the standard form, whatever mapping its own log needed."""
    options = ReadSettings(columns={name: name for name in ("min_cpc", "quality", "multiplier")})
    return Decoder(SearchCheck(options, "UTC"), None)
