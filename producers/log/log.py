"""A log, decoded once into a temporary file, so that it can be run many times in little memory."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any

import pyarrow as pa

from pacer.errors import InputError
from pacer.model.calendar import DAY_SECONDS, to_iso
from pacer.units import SECOND
from producers.log.batch import Chunk, in_time_order, optional_fields
from producers.log.join_rows import may_have_repeats
from producers.log.kind import LogKind
from producers.log.merging import merge_overlaps
from producers.log.pacing_record import PacingRecord, with_record
from producers.log.prefetch import prefetch
from producers.log.spool import Spool

MAX_DAYS = 3_660


class Log:
    def __init__(
        self,
        chunks: Iterable[Chunk],
        on_chunk: Callable[[Chunk], None] = lambda _: None,
        on_merge: Callable[[float], None] = lambda _: None,
        pacing: PacingRecord | None = None,
    ) -> None:
        """`pacing` is a table of what the log's pacer did, for the candidates to be given."""
        self.pacing = pacing or {}
        self.rejected = 0
        """Bad rows that the reader skipped. Whoever read the log sets it."""
        self.drops_repeats = False
        """Whether a shown ad counts once if it is listed twice. Whoever read the log sets it."""
        self.crowded = False
        """Whether some chunk has a search with two ads in one slot, or one ad twice."""
        self.said: set[str] = set()
        """The kinds of warning that a run has given of it."""
        self.rows = 0
        self.kind = LogKind()
        self.learnt: dict[Hashable, Any] = {}
        """What runs have worked out from the whole log, for later ones."""
        self._ends: list[tuple[int, str]] = []
        self._spool, stored = Spool(), []
        for chunk in prefetch(chunks):
            if len(chunk.batch):
                batch = in_time_order(chunk.batch)
                self._check_span(batch)
                if pacing:
                    looked_up = pacing.keys() - optional_fields(batch)
                    self.kind.multipliers_from_table |= "multiplier" in looked_up
                    batch = with_record(batch, pacing)
                stored.append(self._spool.put(batch, chunk.partial))
                self.rows += len(batch)
                self.kind.add(batch)
                self.crowded = self.crowded or may_have_repeats(batch)
            on_chunk(chunk)
        if not stored:
            raise InputError("the log has no searches")
        self._stored = merge_overlaps(self._spool, stored, on_merge)

    def __len__(self) -> int:
        """The number of chunks."""
        return len(self._stored)

    @property
    def span(self) -> tuple[int, int]:
        """The times of its first and last searches."""
        return self._ends[0][0], self._ends[-1][0]

    def is_partial(self, chunk: int) -> bool:
        return self._stored[chunk].partial

    def chunk(self, number: int) -> pa.RecordBatch:
        """In time order. It is a view of the file, and takes no memory once it is dropped."""
        return self._spool.get(self._stored[number])

    def chunks(self) -> Iterator[pa.RecordBatch]:
        """Yield every chunk. A table's searches may come in pieces, and a repeated one twice."""
        return map(self.chunk, range(len(self)))

    def _check_span(self, batch: pa.RecordBatch) -> None:
        ends = [(batch["ts"][at].as_py(), batch["id"][at].as_py()) for at in (0, -1)]
        (first, first_id), *_, (last, last_id) = self._ends = sorted(self._ends + ends)
        del self._ends[1:-1]
        if last - first > MAX_DAYS * DAY_SECONDS * SECOND:
            raise InputError(
                f"the log spans more than {MAX_DAYS:,} days, from search {first_id!r} at "
                f"{to_iso(first)} to search {last_id!r} at {to_iso(last)}. "
                "One of those times is probably wrong: correct it, or take that search out."
            )
