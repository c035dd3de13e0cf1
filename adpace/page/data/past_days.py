"""The days that a live page can go back to. They lie in temporary files, so memory stays flat."""

import logging
import pickle
import tempfile
import weakref
from contextlib import suppress
from typing import IO

from adpace.page.data.history import History
from pacer.engine.won import Won

MOST_DAYS = 31
_MOST_BYTES = 256 << 20
_log = logging.getLogger("adpace.page")


class PastDays:
    """Keeps each past day in a nameless file: its History, then money that came late."""

    def __init__(self) -> None:
        self._files: dict[int, IO[bytes]] = {}
        self._loaded: History | None = None
        weakref.finalize(self, _close, self._files)

    def starts(self) -> list[int]:
        return list(self._files)

    def keep(self, history: History) -> None:
        history.campaign_totals.thin_out()
        self._append(history.span[0], history)
        while len(self._files) > MOST_DAYS or (len(self._files) > 1 and self._size() > _MOST_BYTES):
            self._files.pop(next(iter(self._files))).close()

    def amend(self, start: int, late: Won) -> None:
        if start in self._files:
            self._append(start, late)
            if self._loaded is not None and self._loaded.span[0] == start:
                self._loaded.amend(late)

    def get(self, start: int) -> History | None:
        if (file := self._files.get(start)) is None:
            return None
        if self._loaded is None or self._loaded.span[0] != start:
            end, _ = file.seek(0, 2), file.seek(0)
            history: History = pickle.load(file)
            while file.tell() < end:
                history.amend(pickle.load(file))
            self._loaded = history
        return self._loaded

    def _append(self, start: int, record: History | Won) -> None:
        try:
            if start not in self._files:
                self._files[start] = tempfile.TemporaryFile()  # noqa: SIM115
            (file := self._files[start]).seek(0, 2)
            pickle.dump(record, file, pickle.HIGHEST_PROTOCOL)
            file.flush()
        except OSError as error:
            _log.warning("the page cannot keep a past day in TMPDIR, and leaves it out: %s", error)
            with suppress(KeyError, OSError):  # Closing tries the write once more.
                self._files.pop(start).close()

    def _size(self) -> int:
        return sum(file.seek(0, 2) for file in self._files.values())


def _close(files: dict[int, IO[bytes]]) -> None:
    for file in files.values():
        file.close()
