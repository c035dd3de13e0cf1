"""What a pacer is, and what it is shown. Each array has one entry for each of its campaigns."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import PrivateAttr

from pacer.model import tally as column
from pacer.model.campaigns import Campaigns
from pacer.model.landscape import Curves
from pacer.model.rules import Rules
from pacer.model.settings import Checked, Settings
from pacer.model.settings import Settings as RunSettings
from pacer.model.tally import WIN_UNITS, Tally
from pacer.units import Array, Floats

Memory = dict[str, Array]
"""A pacer's state: arrays of numbers by name, each with one row for each of its campaigns."""
CONSTRAINTS = ("min_spend", "roi_target", "target_cpa")
MIN_SPEND, ROI_TARGET, TARGET_CPA = 1, 2, 4
"""Their bits in `Pacer.conflicts`."""


@dataclass(frozen=True)
class Outlook:
    """How things stand as a window opens. Money is in the user's currency."""

    window: int
    """Its number in the day, from 0."""
    windows: int
    """T."""
    budget_left: Floats
    share: Floats
    """ρ(t): the share of the day's budget that is meant for this window."""
    share_left: Floats
    """The sum of ρ over this window and the rest of the day."""
    target: Floats
    """ρB. Once a budget has changed during the day: this window's part of what was left then."""
    forecast: Mapping[str, Array]


class SeesRun(Checked):
    """The table of a built-in pacer that also reads the run's settings."""

    _run: Settings = PrivateAttr(default_factory=Settings)

    @property
    def run(self) -> Settings:
        return self._run

    def of_run(self, run: Settings) -> Self:
        own = self.model_copy()
        own._run = run
        return own


class Outcome:
    """What a window brought. Money is in the user's currency."""

    def __init__(
        self, tally: Tally, rows: Array | slice, keeps_ros: Array, settings: Settings, rules: Rules
    ) -> None:
        self._tally, self._rows, self._keeps_ros = tally, rows, keeps_ros
        self._realized = settings.feedback == "realized"
        self._sees_losses = settings.sees_losses
        self.rules = rules
        """What the pacer returned for this window."""

    @property
    def searches(self) -> int:
        """In the whole market."""
        return self._tally.searches

    @property
    def windows_late(self) -> float:
        """In steering mode: how many windows after its own the market's mean click came."""
        _, clicks, *_ = self._tally.rates.tolist()  # Its wins count a group's clicks twice.
        return self._tally.windows_late / clicks if clicks else 0.0

    @property
    def spend(self) -> Floats:
        """z: expected or realized, as the `feedback` setting says."""
        return self.realized_spend if self._realized else self.expected_spend

    @cached_property
    def realized_spend(self) -> Floats:
        """With any overdelivery."""
        return self._won(column.SPEND)

    @cached_property
    def expected_spend(self) -> Floats:
        return self._won(column.EXPECTED_SPEND)

    @cached_property
    def impressions(self) -> Floats:
        return self._won(column.IMPRESSIONS)

    @cached_property
    def clicks(self) -> Floats:
        return self._won(column.CLICKS)

    @cached_property
    def expected_clicks(self) -> Floats:
        """Σp."""
        return self._won(column.EXPECTED_CLICKS)

    @cached_property
    def value(self) -> Floats:
        """ΣV."""
        return self._won(column.VALUE)

    @cached_property
    def landscape(self) -> Curves | None:
        """For a pacer that `needs_landscape`. None in steering mode, which sees only wins."""
        if not self._sees_losses:
            return None
        seen = self._tally.landscape
        row, knot, steps = seen.campaign, seen.place, seen.steps
        if not isinstance(self._rows, slice):
            row_of = np.full(len(self._keeps_ros), -1)
            row_of[self._rows] = np.arange(len(self._rows))
            ours = row_of[row] >= 0
            row, knot, steps = row_of[row[ours]], knot[ours], steps[ours]
        return Curves(self._keeps_ros[self._rows], row, knot, steps)

    def _won(self, which: int) -> Floats:
        wins, amounts = self._tally.wins, np.zeros(len(self._keeps_ros))
        amounts[wins.campaign] = wins.counts[:, which] / WIN_UNITS[which]
        return amounts[self._rows]


class Pacer:
    """Sets the rules of some campaigns, a window at a time, from what past windows brought.

    The methods are pure. All that must last goes in the state that they return, which is saved
    and may be loaded in another process. They change neither `self` nor their arguments.
    """

    name: ClassVar[str] = ""
    duals: ClassVar[tuple[str, ...]] = ()
    """The entries of the state that go into the digest, the run folder and the charts."""
    keeps_ros: ClassVar[bool] = False
    """Whether it is bound to spend no more than the value it wins, and may bid above a value."""
    needs_forecast: ClassVar[bool] = False
    """Whether `Outlook.forecast` is filled, at the cost of two more runs of the log."""
    needs_landscape: ClassVar[bool] = False
    """Whether `Outcome.landscape` is filled, at the cost of slower auctions and larger tallies."""

    class Settings(Checked):
        """The pacer's own table in the settings."""

    def __init__(self, campaigns: Campaigns, settings: Any) -> None:
        self.campaigns = campaigns
        self.settings = settings

    @classmethod
    def learns_from_history(cls, run: RunSettings) -> tuple[str, ...]:
        """The entries of the state that start as a run over `--history` leaves them."""
        return ()

    def start(self) -> Memory:
        return {}

    def rules(self, state: Memory, outlook: Outlook) -> Rules:
        raise NotImplementedError(f"{type(self).__name__} has no rules() method")

    def update(self, state: Memory, outlook: Outlook, outcome: Outcome) -> Memory:
        """The state after the window that `outlook` opened."""
        return state

    def conflicts(self, state: Memory) -> Array | None:
        """As a day ends: for each campaign, the constraints to name if it spent too little.

        They are bits: MIN_SPEND, with ROI_TARGET or TARGET_CPA if that held its bids down.
        """
        return None
