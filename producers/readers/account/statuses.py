"""The platforms' words for whether a campaign, an ad group or a keyword bids."""

import logging
import re
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache

import numpy as np

from pacer.units import Array
from producers.readers.account.sheet import Piece, some
from producers.readers.columns import words_in
from producers.readers.words import words

OWN_STATUS = ("status", "state", "delivery", "active")
"""The columns that speak of whatever the row is."""
_log = logging.getLogger("adpace.input")


class Status(IntEnum):
    """Whether a row bids, or why not. Of two columns that disagree, the higher holds."""

    RUNNING = 0
    PENDING = 1
    ENDED = 2
    PAUSED = 3
    REMOVED = 4


_FLAGS = dict.fromkeys(("1", "y", "t"), Status.RUNNING) | dict.fromkeys(
    ("0", "n", "f"), Status.PAUSED
)


@lru_cache(1024)
def status_of(text: str, revision: int) -> Status | None:
    """Read a status such as "Eligible (Limited)". A known phrase holds, or else the worst word."""
    known = {
        its: Status[ours.upper()]
        for ours, each in words("status", revision).items()
        for its in each
    }
    parts = words_in(re.split(r"[(:;]| - ", text)[0])
    for phrase in (" ".join(words_in(text)), " ".join(parts)):
        if phrase in known:
            return known[phrase]
    return max((known[word] for word in parts if word in known), default=None)


class Statuses:
    """Reads a sheet's status columns, and keeps the words that it does not know."""

    def __init__(self) -> None:
        self._unknown: dict[tuple[str, str], dict[str, None]] = {}

    def of(self, piece: Piece, columns: Sequence[str], rows: Array | None = None) -> Array:
        """Return each row's highest `Status` in these columns. If given, only `rows` are read."""
        found = np.zeros(len(piece), np.int8)
        for name in filter(piece.cells.has, columns):
            texts = piece.texts(name)
            if rows is not None:
                texts = [text if read else None for text, read in zip(texts, rows, strict=True)]
            known = {text: self._read(piece, name, text) for text in dict.fromkeys(texts)}
            found = np.maximum(found, np.array([known[text] for text in texts], np.int8))
        return found

    def warn_of_unknown(self) -> None:
        for (file, header), texts in self._unknown.items():
            _log.warning(
                "%s: the column %r has %s, which is no status that adpace knows, so those rows "
                "bid. To stop one, write paused, or list its word in input.values.status.paused",
                file,
                header,
                some(texts),
            )

    def _read(self, piece: Piece, name: str, text: str | None) -> Status:
        if text is None:
            return Status.RUNNING
        status = _FLAGS.get(text.lower()) if name == "active" else None
        if status is None and (status := status_of(text, piece.cells.options.revision)) is None:
            where = piece.reading.file, piece.reading.headers.get(name, name)
            self._unknown.setdefault(where, {})[text] = None
        return status or Status.RUNNING
