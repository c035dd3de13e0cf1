"""A log, decoded once into a temporary file, so that it can be run many times in little memory.

Each chunk is stored sorted by time, as Arrow. The file has no name, so nothing is left of it
however the process ends. It lies in TMPDIR.
"""

import mmap
import tempfile
import weakref
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pacer.calendar import DAY_SECONDS, to_iso
from pacer.errors import InputError, RunError
from pacer.units import SECOND
from producers.ahead import ahead
from producers.batch import Chunk

MAX_DAYS = 3_660


@dataclass(frozen=True)
class _Stored:
    offset: int
    size: int
    partial: bool


class Log:
    def __init__(
        self, chunks: Iterable[Chunk], on_chunk: Callable[[Chunk], None] | None = None
    ) -> None:
        self.rejected = 0
        """Bad rows that the reader skipped. Whoever read the log sets it."""
        self.overlaps = False
        """Whether a run has found some of it to be there twice, and has said so."""
        self.rows = 0
        self._stored: list[_Stored] = []
        self._ends: list[tuple[int, str]] = []
        self._file = tempfile.TemporaryFile(prefix="adpace-")  # noqa: SIM115 - lasts as the log does
        weakref.finalize(self, self._file.close)
        for chunk in ahead(chunks):
            if len(chunk.batch):
                self._store(chunk)
            if on_chunk:
                on_chunk(chunk)
        if not self._stored:
            raise InputError("the log has no searches")

    def __len__(self) -> int:
        """The number of chunks."""
        return len(self._stored)

    def is_partial(self, chunk: int) -> bool:
        return self._stored[chunk].partial

    def chunk(self, number: int) -> pa.RecordBatch:
        """A view of the file. Its pages leave this process's memory when the batch is dropped."""
        stored = self._stored[number]
        pages = mmap.mmap(
            self._file.fileno(), stored.size, access=mmap.ACCESS_READ, offset=stored.offset
        )
        return pa.ipc.open_stream(pa.py_buffer(pages)).read_next_batch()

    def _store(self, chunk: Chunk) -> None:
        batch, ts = chunk.batch, chunk.batch["ts"].to_numpy()
        if (ts[1:] < ts[:-1]).any():
            batch = batch.take(np.argsort(ts, kind="stable"))
        self._check_span(batch)
        offset = self._file.seek(-self._file.tell() % mmap.ALLOCATIONGRANULARITY, 1)
        try:
            with pa.ipc.new_stream(self._file, batch.schema) as writer:
                writer.write_batch(batch)
            self._file.flush()
        except OSError as error:
            raise RunError(
                f"cannot keep the decoded log in {tempfile.gettempdir()}: {error}. "
                "Set TMPDIR to a folder with more room."
            ) from None
        self._stored.append(_Stored(offset, self._file.tell() - offset, chunk.partial))
        self.rows += len(batch)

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
