"""How much of a run a sheet would pause and cut, which tells a sheet that was cut short."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pacer.budgets.limits import Limits
from pacer.model.campaigns import Campaign, Campaigns
from pacer.model.settings import Settings
from pacer.units import Array, Floats

MUCH_PERCENT = 20


@dataclass(frozen=True)
class SyncEffect:
    """It counts only campaigns that were neither paused nor over. Money is for a day."""

    running: int
    paused: int
    cut: int
    budget: float
    paused_budget: float
    cut_budget: float

    @classmethod
    def of(
        cls, before: Sequence[Campaign], after: Sequence[Campaign], settings: Settings, now: int
    ) -> Self:
        """`after` starts with the campaigns of `before`, in their order."""
        ran, had = _budgets(before, settings, now)
        runs, has = _budgets(after, settings, now)
        runs, has = runs[: len(before)], has[: len(before)]
        paused, cut = ran & ~runs, ran & runs & (has < had)
        return cls(
            running=int(ran.sum()),
            paused=int(paused.sum()),
            cut=int(cut.sum()),
            budget=float(had[ran].sum()),
            paused_budget=float(had[paused].sum()),
            cut_budget=float((had - has)[cut].sum()),
        )

    @property
    def percent(self) -> float:
        """The share of the campaigns that stop, or of the budget that goes, whichever is more."""
        money = (self.paused_budget + self.cut_budget) / (self.budget or 1)
        return round(100 * max(self.paused / (self.running or 1), money), 9)

    def __str__(self) -> str:
        return (
            f"It stops {self.paused:,} of {self.running:,} running campaigns and cuts "
            f"{self.cut:,}, which takes {self.paused_budget:,.2f} and {self.cut_budget:,.2f} from "
            f"their {self.budget:,.2f} a day."
        )


def _budgets(rows: Sequence[Campaign], settings: Settings, now: int) -> tuple[Array, Floats]:
    """Return which campaigns run, and each one's money for a day. A group's divide its budget."""
    campaigns = Campaigns.unchecked(rows, settings)
    a_day = Limits(campaigns, settings.calendar).a_day(settings.calendar.day_of(now))
    sharing = np.bincount(campaigns.holder)[campaigns.holder]
    return ~campaigns.paused & (campaigns.end > now), a_day / sharing
