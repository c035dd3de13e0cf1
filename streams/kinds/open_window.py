"""What a steering run has posted to its ledger in the open window. No step holds it yet."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from pacer.engine.postings import Postings
from pacer.model.tally import Tally
from pacer.units import MICROS, Array
from streams.records.ledger import LedgerStep, StoredLedger
from streams.records.run import Position

_MOST_NAMED = 100


class OpenWindow:
    def __init__(self) -> None:
        self.posting: LedgerStep | None = None
        self.tally = Tally()
        """Of the money events that were new."""
        self._lowered = defaultdict[int, int](int)

    def add(self, posting: LedgerStep) -> None:
        self.posting = self.posting.then(posting) if self.posting else posting

    def ledger(self, position: Position) -> StoredLedger:
        """Return the position's ledger with these postings, to rebuild the one in memory from."""
        stored, posting = position.ledger, self.posting
        assert stored is not None
        if posting is None:
            return stored
        state = stored.state.posted(posting.changed, posting.unbilled)
        return replace(stored, state=state, journal=posting.journal_after(stored.journal))

    def note_lowered(self, postings: Postings) -> None:
        """Take what changes alone did to the ledger. Money that only moves day is not lowered."""
        net = np.zeros(postings.campaign.max(initial=-1) + 1, np.int64)
        net = postings.added_to(net)
        for number in np.flatnonzero(net < 0).tolist():
            self._lowered[number] -= int(net[number])

    def most_lowered(self, ids: Array) -> dict[str, float]:
        ranked = sorted(self._lowered.items(), key=lambda each: -each[1])
        return {str(ids[number]): amount / MICROS for number, amount in ranked[:_MOST_NAMED]}
