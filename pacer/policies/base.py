"""What a pacer is, and what it is shown. Each array has one entry for each of its campaigns."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from pacer import tally as column
from pacer.campaigns import Campaigns
from pacer.rules import Rules
from pacer.settings import Checked
from pacer.tally import WIN_UNITS, Tally
from pacer.units import Array, Floats

Memory = dict[str, Array]
"""A pacer's state: arrays of numbers by name, each with one row for each of its campaigns."""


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


class Outcome:
    """What a window brought. Money is in the user's currency."""

    def __init__(self, tally: Tally, rows: Array | slice, campaigns: int, realized: bool) -> None:
        self._tally, self._rows, self._campaigns, self._realized = tally, rows, campaigns, realized

    @property
    def searches(self) -> int:
        """In the whole market."""
        return self._tally.searches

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

    def _won(self, which: int) -> Floats:
        wins, amounts = self._tally.wins, np.zeros(self._campaigns)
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
    """Whether `Outlook.forecast` is filled, at the cost of two more runs (see adpace.forecast)."""

    class Settings(Checked):
        """The pacer's own table in the settings."""

    def __init__(self, campaigns: Campaigns, settings: Any) -> None:
        self.campaigns = campaigns
        self.settings = settings

    def start(self) -> Memory:
        return {}

    def rules(self, state: Memory, outlook: Outlook) -> Rules:
        raise NotImplementedError(f"{type(self).__name__} has no rules() method")

    def update(self, state: Memory, outlook: Outlook, outcome: Outcome) -> Memory:
        """The state after the window that `outlook` opened."""
        return state
