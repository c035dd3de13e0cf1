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


_WORDS = {
    Status.REMOVED: "removed deleted archived "
    "entfernt supprimé supprimée eliminado eliminada removido removida",
    Status.PAUSED: "paused pause disabled inactive stopped suspended disapproved rejected draft "
    "incomplete ineligible not off no false cancelled canceled hold failure "
    "pausiert veille pausa pausado pausada detenida",
    Status.ENDED: "ended expired completed finished beendet terminée finalizada",
    Status.PENDING: "pending scheduled upcoming",
    Status.RUNNING: "enabled active eligible delivering serving running live approved limited "
    "learning on yes true budget review volume shown bid "
    "aktiv aktiviert activé activée activa activo habilitada habilitado ativada ativado ativa",
}
_PHRASES = {
    "budget paused": Status.RUNNING,  # Microsoft's, for a day whose budget has run out.
    "pending review": Status.RUNNING,
    "not limited by budget": Status.RUNNING,
    "not started": Status.PENDING,
}
_FLAGS = dict.fromkeys(("1", "y", "t"), Status.RUNNING) | dict.fromkeys(
    ("0", "n", "f"), Status.PAUSED
)


@lru_cache(1024)
def status_of(text: str) -> Status | None:
    """Read a status such as "Eligible (Limited)" or "BudgetAndManualPaused"."""
    words = words_in(re.split(r"[(:;]| - ", text)[0])
    if " ".join(words) in _PHRASES:
        return _PHRASES[" ".join(words)]
    return next((s for s, known in _WORDS.items() if not {*words}.isdisjoint(known.split())), None)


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
                "bid. To stop one, write paused",
                file,
                header,
                some(texts),
            )

    def _read(self, piece: Piece, name: str, text: str | None) -> Status:
        if text is None:
            return Status.RUNNING
        status = _FLAGS.get(text.lower()) if name == "active" else None
        if status is None and (status := status_of(text)) is None:
            where = piece.reading.file, piece.reading.headers.get(name, name)
            self._unknown.setdefault(where, {})[text] = None
        return status or Status.RUNNING
