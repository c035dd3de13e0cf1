"""What a run's windows have added up to. The sink stores it as each day ends."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from pacer.engine.won import COLUMNS
from pacer.reports.explainer import Explained
from pacer.units import MICROS, Floats, Ints, padded

COUNTERS = ("searches", "slots", "late", "rejected", "duplicates")
NEVER = np.iinfo(np.int64).min
FALLING = {
    "spend": MICROS,
    "clicks": 1,
    "overdelivery": MICROS,
    "refunded": MICROS,
    "unbilled": MICROS,
}
"""What postings may lower, and its units there."""


@dataclass
class Totals:
    """The run so far. As a day ends, this is all that an Aggregator holds."""

    won: Ints
    """By campaign and COLUMNS. Spend is billed spend."""
    ran_out: Ints
    """The end of the window in which each budget last ran out, or NEVER."""
    days_ran_out: Ints
    shortfall: Floats
    """Below the minimum spend, over the days that have ended."""
    conflicts: Ints
    """The bits of the constraints that could not all be met on one of those days."""
    hindsight: Floats
    """For those days, in millionths: the hindsight optimum, and the value won."""
    counters: dict[str, int] = field(default_factory=lambda: dict.fromkeys(COUNTERS, 0))
    errors: dict[str, list[float]] = field(default_factory=dict)
    """For each pacing error: its sum over the days that have ended with one, and their count."""
    windows: int = 0
    digest: str = ""
    spilled: Floats = field(default_factory=lambda: np.empty((0, len(COLUMNS))))
    """What `won` could not hold. A live run cannot refuse a sum, as a replay does."""
    refunded: Floats = field(default_factory=lambda: np.empty(0))
    """By campaign, in millionths."""
    unbilled: float = 0.0
    taken_back: dict[str, float] = field(default_factory=lambda: dict.fromkeys(FALLING, 0.0))
    """The sum of each figure's falls, as a positive number in the summary's units."""
    days: int = 0
    """The budget days that have had a window."""
    days_running: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """By campaign: those of them on which it was meant to run."""
    explained: Explained | None = None

    def __post_init__(self) -> None:
        """Add the rows that are missing from totals stored without these fields."""
        self.spilled = padded(self.spilled, len(self.won))
        self.refunded = padded(self.refunded, len(self.won))
        self.days_running = padded(self.days_running, len(self.won))

    @classmethod
    def empty(cls, campaigns: int) -> Self:
        won = np.zeros((campaigns, len(COLUMNS)), np.int64)
        counts = np.zeros(campaigns, np.int64)
        ran_out, hindsight = np.full(campaigns, NEVER), np.zeros((campaigns, 2))
        return cls(won, ran_out, counts, np.zeros(campaigns), counts.copy(), hindsight)
