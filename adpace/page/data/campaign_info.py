"""What the page knows of the campaigns themselves, whether from an engine or a run folder."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacer.engine import Engine
from pacer.units import Array, Floats, Ints, to_micros


@dataclass(frozen=True)
class CampaignInfo:
    id: Array
    budget: Floats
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
        return cls(own.id, own.budget, own.pacer, form, limit, own.start, own.end, own.paused)

    def __len__(self) -> int:
        return len(self.id)

    def running(self, ts: int) -> Array:
        """Which campaigns have a budget, and could bid just before this moment."""
        return ~self.paused & (self.start < ts) & (self.end >= ts) & (self.budget > 0)

    def number_of(self, name: str) -> int | None:
        number = pc.index(self.names, name).as_py()
        return None if number < 0 else number

    def matching(self, text: str) -> Array:
        return pc.match_substring(self._lower, pc.utf8_lower(text).as_py()).to_numpy(False)

    @cached_property
    def budget_micros(self) -> Ints:
        return to_micros(self.budget)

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
    """The form and the limit to chart. A campaign's own ROI form comes before the others."""
    kinds = [form != "none", cpa > 0, keeps_ros]
    forms: list[Any] = [form, "cpa", "ros"]
    limits: list[Any] = [target, cpa, 1.0]
    return np.select(kinds, forms, "none"), np.select(kinds, limits, np.nan)
