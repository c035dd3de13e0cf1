"""Batches, each in time order, kept as Arrow in a temporary file in TMPDIR.

The file has no name, so nothing is left of it however the process ends.
"""

import mmap
import sys
import tempfile
import weakref
from contextlib import suppress
from dataclasses import dataclass

import pyarrow as pa

from pacer.errors import RunError


@dataclass(frozen=True)
class Stored:
    offset: int
    size: int
    partial: bool
    first: int
    last: int
    """The times of its first and last rows."""


class Spool:
    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(prefix="adpace-")  # noqa: SIM115 - lasts as this does
        weakref.finalize(self, self._file.close)

    def put(self, batch: pa.RecordBatch, partial: bool) -> Stored:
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
        first, last = (batch["ts"][at].as_py() for at in (0, -1))
        return Stored(offset, self._file.tell() - offset, partial, first, last)

    def get(self, stored: Stored) -> pa.RecordBatch:
        """A view of the file. Its pages leave this process's memory when the batch is dropped."""
        pages = self._map(stored, mmap.ACCESS_READ)
        return pa.ipc.open_stream(pa.py_buffer(pages)).read_next_batch()

    def release(self, stored: Stored) -> None:
        """Give its room back, on a file system that can punch holes. Views of it turn to zeros."""
        if sys.platform == "linux":
            with suppress(OSError), self._map(stored, mmap.ACCESS_WRITE) as pages:
                pages.madvise(mmap.MADV_REMOVE)

    def _map(self, stored: Stored, access: int) -> mmap.mmap:
        return mmap.mmap(self._file.fileno(), stored.size, access=access, offset=stored.offset)
