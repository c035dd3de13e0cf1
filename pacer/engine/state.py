"""What lasts from window to window, and what each closed window reports."""

from dataclasses import dataclass, field

import numpy as np

from pacer.budgets.limits import Period
from pacer.engine.causes import ExplainedWindow
from pacer.engine.postings import Postings
from pacer.engine.won import Won
from pacer.model.calendar import Day
from pacer.model.curves import PastTraffic
from pacer.model.tally import Tally
from pacer.policies.base import Memory
from pacer.units import Array, Floats, Ints


@dataclass(frozen=True)
class Observed:
    """What a live run has seen, for its target curves."""

    learnt: PastTraffic
    first: int
    """Today's first window."""
    today: Ints
    """For each of today's windows: searches, then the tally's `rates`."""


@dataclass(frozen=True)
class State:
    """A run as one window opens."""

    day: Day
    window: int
    """In the day, from 0. It equals the day's count of windows once a replay is over."""
    closed: int
    """How many windows the run has closed."""
    spent: Ints
    """Billed today, in millionths."""
    paced_budget: Floats
    """The B in each target ρB. It is the day's budget, unless that changed during the day."""
    aimed: Floats
    """The sum of today's targets so far. Like B, a group's stands with each of its campaigns."""
    memory: dict[str, Memory]
    """By pacer."""
    digest: str
    observed: Observed | None = field(metadata={"stored_as": "watch"})
    waiting: Postings | None = None
    """Rows that came before their day opened. Today's are in `spent`, and go with this window."""
    period: Period | None = None
    """None in a replay of daily budgets, and in a stored run until its campaigns change."""

    @property
    def learnt(self) -> PastTraffic | None:
        return self.observed.learnt if self.observed else None

    @property
    def over(self) -> bool:
        return self.window == self.day.windows

    @property
    def bounds(self) -> tuple[int, int]:
        return self.day.window(self.window)


@dataclass(frozen=True)
class ClosedWindow:
    """One window's result."""

    number: int
    """In the run, from 0."""
    day: Day
    window: int
    tally: Tally
    """Without the pacers' landscape, and what it `counted`."""
    billed: Ints
    """Millionths, for each row of the tally's wins. The rest of its spend is overdelivery.

    It is empty where there are `postings`: `won` serves both cases.
    """
    ran_out: Array
    """The campaigns whose budget ended in this window."""
    in_budget: int
    """How many campaigns can bid after it."""
    target: float
    """The sum of their targets ρB, over all campaigns that were running."""
    trace: dict[str, Floats]
    """Each campaign's target so far today, and the rules and duals that it bid by.

    Where some budget is longer than a day, it also has each `day_budget`, and the `period_left` of
    each total or month after this window. It is empty in the windows that `trace_every` skips.
    """
    digest: str
    conflicts: Array = field(default_factory=lambda: np.empty(0, np.uint8))
    """`Pacer.conflicts` for all campaigns, as a day ends in a run that has a minimum spend."""
    postings: Postings | None = None
    """Steering mode: what the window changed in the ledger, on any day."""
    waited: Postings | None = None
    """The rows for this day in the `postings` of earlier days' windows."""
    explained: ExplainedWindow | None = None

    def won(self, own_day: bool = False) -> Won:
        """What the window added to the run, or to its `own_day`. Only postings tell them apart."""
        if (postings := self.postings) is None:
            return Won.billed(self.tally, self.billed)
        if own_day:
            postings = postings.take(postings.day == self.day.start) + (self.waited or Postings())
        return Won.posted(self.tally, postings)

    @property
    def bounds(self) -> tuple[int, int]:
        return self.day.window(self.window)

    @property
    def ends_day(self) -> bool:
        return self.window + 1 == self.day.windows
