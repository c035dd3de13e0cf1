"""The ledger as a position holds it, and what a step does to it. Following it needs no pacer."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pacer.budgets.limits import Period
from pacer.ledger.columns import among
from pacer.ledger.rows import LedgerRows
from pacer.ledger.state import LedgerState
from pacer.ledger.timeline import BEGINNING
from pacer.model.settings import Settings
from pacer.units import Array, Ints


def no_names() -> Ints:
    """Return an empty list of segments. Each has a row: its day, and the hash of its bytes."""
    return np.empty((0, 2), np.int64)


@dataclass(frozen=True)
class LedgerStep:
    changed: LedgerRows
    unbilled: float
    campaigns: list[str]
    """The ids of those that are new."""
    journal: Ints = field(default_factory=no_names)
    rewritten: bool = False
    """Whether `journal` lists all the segments, and not only new ones."""
    closed_until: int = BEGINNING
    final: Ints = field(default_factory=no_names)
    period: Period | None = None
    """The ledger's, if days became final."""

    def journal_after(self, earlier: Ints) -> Ints:
        return self.journal if self.rewritten else np.concatenate([earlier, self.journal])

    def then(self, later: Self) -> Self:
        """Join two postings of one window into the step that has both."""
        kept = self.changed.take(~among(self.changed.key, later.changed.key))
        return replace(
            later,
            changed=LedgerRows.joined([kept, later.changed]).summed(),
            unbilled=self.unbilled + later.unbilled,
            journal=later.journal_after(self.journal),
            rewritten=self.rewritten or later.rewritten,
        )


@dataclass(frozen=True)
class StoredLedger:
    state: LedgerState
    campaigns: list[str]
    journal: Ints = field(default_factory=no_names)
    """The segments on the `journal` topic that hold the open days' events."""
    final: Ints = field(default_factory=no_names)
    """The segments on the `ledger` topic that hold the final days' rows."""

    def after(self, step: LedgerStep, settings: Settings) -> Self:
        posted = self.state.posted(step.changed, step.unbilled)
        state, _ = posted.closed(step.closed_until, settings)
        journal = step.journal_after(self.journal)
        return replace(
            self,
            state=replace(state, period=step.period or state.period),
            campaigns=self.campaigns + step.campaigns if step.campaigns else self.campaigns,
            journal=journal[journal[:, 0] >= state.open_from],
            final=np.concatenate([self.final, step.final]),
        )


def spend_rows(day: int, campaign: Array, spend: Ints) -> LedgerRows:
    """Return one day's ledger rows that hold only spend."""
    zeros, none = np.zeros(len(spend), np.int64), np.zeros(len(spend))
    return LedgerRows(zeros + day, campaign.astype(np.int32), zeros, spend, none, none, zeros)
