"""What the page knows of the campaigns themselves, whether from an engine or a run folder."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from adpace.results.explanation import budget_text
from pacer.engine.engine import Engine
from pacer.units import Array, Floats, Ints


@dataclass(frozen=True)
class CampaignInfo:
    id: Array
    budget: Floats
    """As the sheet has it, for the period of its `budget_type`."""
    budget_type: Array
    budget_group: Array
    """Like `schedule`, "" where there is none."""
    schedule: Array
    pacer: Array
    roi_form: Array
    """As a campaign has it, or `cpa` for a target CPA, or `ros` for spend ≤ value."""
    roi_limit: Floats
    """NaN where there is none."""
    start: Ints
    end: Ints
    paused: Array

    @classmethod
    def of(cls, engine: Engine) -> Self:
        own = engine.campaigns
        form, limit = roi_limits(own.roi_form, own.roi_target, own.target_cpa, engine.keeps_ros)
        budgets = own.budget, own.budget_type, own.budget_group, own.schedule
        return cls(own.id, *budgets, own.pacer, form, limit, own.start, own.end, own.paused)

    def __len__(self) -> int:
        return len(self.id)

    def running(self, ts: int) -> Array:
        """Which campaigns have a budget, and could bid just before this moment."""
        return ~self.paused & (self.start < ts) & (self.end >= ts) & (self.budget > 0)

    def shared(self, values: Array) -> Array:
        """For each campaign, the sum of `values` over all that are on its budget."""
        if (numbers := self._budget_numbers) is None:
            return values
        return np.bincount(numbers, values)[numbers]

    def budget_terms(self, number: int) -> str:
        """Word a budget, such as "300.00 in all". It is empty for a plain daily one."""
        kind, group = self.budget_type[number], self.budget_group[number]
        if kind == "daily" and not group:
            return ""
        terms = {"budget": self.budget[number], "budget_type": kind, "budget_group": group}
        return budget_text(terms)

    def number_of(self, name: str) -> int | None:
        number = pc.index(self.names, name).as_py()
        return None if number < 0 else number

    def matching(self, text: str) -> Array:
        return pc.match_substring(self._lower, pc.utf8_lower(text).as_py()).to_numpy(False)

    @cached_property
    def longer(self) -> Array:
        return self.budget_type != "daily"

    @cached_property
    def _budget_numbers(self) -> Ints | None:
        if not len(members := np.flatnonzero(self.budget_group != "")):
            return None
        numbers = np.arange(len(self))
        numbers[members] = len(self) + np.unique(self.budget_group[members], return_inverse=True)[1]
        return numbers

    @cached_property
    def pacers(self) -> list[str]:
        return sorted(set(self.pacer))

    @cached_property
    def names(self) -> pa.Array:
        return pa.array(self.id, pa.string())

    @cached_property
    def name_rank(self) -> Ints:
        return pc.rank(self._lower).to_numpy().astype(np.int64)

    @cached_property
    def _lower(self) -> pa.Array:
        return pc.utf8_lower(self.names)


def roi_limits(form: Array, target: Floats, cpa: Floats, keeps_ros: Array) -> tuple[Array, Floats]:
    """Return the form and the limit to chart. A campaign's own ROI form comes first."""
    kinds = [form != "none", cpa > 0, keeps_ros]
    forms: list[Any] = [form, "cpa", "ros"]
    limits: list[Any] = [target, cpa, 1.0]
    return np.select(kinds, forms, "none"), np.select(kinds, limits, np.nan)
