"""The part of a ledger that is stored whole. The events behind it are in the journal."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pacer.budgets.limits import Period
from pacer.ledger.rows import LedgerRows
from pacer.ledger.timeline import BEGINNING
from pacer.model.settings import Settings
from pacer.units import SECOND, Ints


@dataclass(frozen=True)
class LedgerState:
    rows: LedgerRows = field(default_factory=LedgerRows)
    """Of the open days."""
    opening: LedgerRows = field(default_factory=LedgerRows)
    """The part of those from before the ledger began: `spent_today`, or version 1's billing."""
    closed_until: int = BEGINNING
    open_from: int = BEGINNING
    """Days that start before this are final."""
    unbilled: float = 0.0
    opening_keys: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """In order: the keys of events in `opening` that are known, so that a repeat is not billed."""
    first_day: int = BEGINNING
    period: Period | None = None
    """What the final days leave of each longer budget. None until one of them matters."""

    def posted(self, changed: LedgerRows, unbilled: float) -> Self:
        return replace(self, rows=self.rows.updated(changed), unbilled=self.unbilled + unbilled)

    def closed(self, until: int, settings: Settings) -> tuple[Self, LedgerRows]:
        """Return the state once windows have closed up to then, and the rows now final."""
        settled = until - round(settings.settle_hours * 3600 * SECOND)
        open_from = settings.calendar.day_of(settled).start
        if open_from <= self.open_from:
            return replace(self, closed_until=until), LedgerRows()
        opening = self.opening.take(self.opening.day >= open_from)
        state = replace(
            self,
            rows=self.rows.take(self.rows.day >= open_from),
            opening=opening,
            closed_until=until,
            open_from=open_from,
            opening_keys=self.opening_keys[: None if len(opening) else 0],
        )
        return state, self.rows.take(self.rows.day < open_from)
