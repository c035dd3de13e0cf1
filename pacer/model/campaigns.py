"""Campaigns: one checked row each at the edge, and one array a field inside the engine."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from operator import attrgetter
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from pacer.errors import InputError
from pacer.model.draws import keys_of
from pacer.model.schedules import spans_of
from pacer.model.settings import Checked, Number, RoiForm, Settings, Share, Target
from pacer.units import MAX_BUDGET, MICROS, Array, Floats, Ints, to_micros

RIVAL = -1
"""The campaign number of an outside rival."""
ALWAYS = (np.iinfo(np.int64).min, np.iinfo(np.int64).max)
BudgetType = Literal["daily", "total", "monthly", "average"]
GROUP_FIELDS = ("budget", "budget_type", "pacer", "curve", "min_spend")
"""What the campaigns of a budget group must have in common."""
Money = Annotated[Number, Field(ge=0, le=MAX_BUDGET)]


class Campaign(Checked):
    """One row of a campaigns file. A field left as None takes the run's setting."""

    campaign: str = Field(min_length=1)
    budget: Money
    pacer: str | None = None
    min_spend: Share | None = None
    roi_form: RoiForm | None = None
    roi_target: Target | None = None
    target_cpa: Target | None = None
    curve: str | None = None
    billing: Literal["click", "impression"] = "click"
    start: int | None = None
    """Its first moment, in microseconds since the epoch."""
    end: int | None = None
    """The first moment after it."""
    paused: bool = False
    budget_type: BudgetType = "daily"
    budget_group: str | None = Field(default=None, min_length=1)
    schedule: str | None = None
    """The hours of the week in which it runs, such as "Mon-Fri 09:00-17:00"."""
    spent_before: Money | None = None
    """Of its month or its total, before the day on which the run starts."""
    spent_today: Money = 0.0
    """On that day, before a steering run's first window."""
    advertiser: str | None = Field(default=None, min_length=1)
    """Who owns it. A campaign with none is its own advertiser."""

    @field_validator("schedule")
    @classmethod
    def _readable(cls, schedule: str | None) -> str | None:
        if schedule is not None:
            spans_of(schedule)
        return schedule

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> Self:
        if self.start is not None and self.end is not None and self.end <= self.start:
            raise ValueError("end is not after start")
        if self.budget_type == "total" and self.end is None:
            raise ValueError("a total budget needs an end, to be spread up to")
        return self


@dataclass(frozen=True)
class Campaigns:
    """Campaigns as arrays, with the run's defaults filled in. Money is in the user's currency."""

    id: Array
    key: Ints
    budget: Floats
    pacer: Array
    curve: Array
    min_spend: Floats
    roi_form: Array
    roi_target: Floats
    """NaN where there is none."""
    target_cpa: Floats
    """NaN where there is none."""
    per_impression: Array
    start: Ints
    end: Ints
    paused: Array
    spent_today: Floats
    budget_type: Array
    budget_group: Array
    """Like `schedule`, "" where there is none."""
    schedule: Array
    spent_before: Floats
    """NaN where it is not given."""
    advertiser: Array
    """The name, or "" for a campaign that is its own advertiser."""

    @classmethod
    def of(cls, rows: Sequence[Campaign], settings: Settings) -> Self:
        return cls.unchecked(rows, settings).checked()

    @classmethod
    def unchecked(cls, rows: Sequence[Campaign], settings: Settings) -> Self:
        return cls.from_cells(lambda name: map(attrgetter(name), rows), settings)

    @classmethod
    def from_cells(cls, cells_of: Callable[[str], Iterable[Any]], settings: Settings) -> Self:
        """Build them from each field of Campaign, unchecked: rows may be versions of one."""

        def column(name: str, default: Any, dtype: Any) -> Array:
            cells = list(cells_of(name))
            if len(cells) > 1 and cells[0] == cells[-1] and cells.count(cells[0]) == len(cells):
                return np.array([default if cells[0] is None else cells[0]], dtype).repeat(len(ids))
            return np.array([default if cell is None else cell for cell in cells], dtype)

        ids = list(cells_of("campaign"))
        # "baseline" is resolved into the rows before a run is built.
        min_spend = 0.0 if settings.min_spend == "baseline" else settings.min_spend
        return cls(
            id=np.array(ids, object),
            key=keys_of(ids),
            budget=column("budget", None, float) * settings.budget_scale,
            pacer=column("pacer", settings.pacer, object),
            curve=column("curve", settings.curve, object),
            min_spend=column("min_spend", min_spend, float),
            roi_form=column("roi_form", settings.roi_form, "U11"),
            roi_target=column("roi_target", settings.roi_target or np.nan, float),
            target_cpa=column("target_cpa", np.nan, float) * settings.bid_scale,
            per_impression=column("billing", None, object) == "impression",
            start=column("start", ALWAYS[0], np.int64),
            end=column("end", ALWAYS[1], np.int64),
            paused=column("paused", None, bool),
            spent_today=column("spent_today", None, float),
            budget_type=column("budget_type", None, "U7"),
            budget_group=column("budget_group", "", object),
            schedule=column("schedule", "", object),
            spent_before=column("spent_before", np.nan, float),
            advertiser=column("advertiser", "", object),
        )

    def __len__(self) -> int:
        return len(self.id)

    def take(self, rows: Array) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def find(self, keys: Ints) -> Array:
        """The number of the campaign with each key, or RIVAL."""
        if len(self) == 0:
            return np.full(len(keys), RIVAL, np.int32)
        order, ordered = self._by_key
        at = np.minimum(np.searchsorted(ordered, keys), len(self) - 1)
        return np.where(ordered[at] == keys, order[at], RIVAL).astype(np.int32)

    def running(self, start: int, end: int) -> Array:
        """Which campaigns are not paused, and within their dates for some of [start, end)."""
        return ~self.paused & (self.start < end) & (self.end > start)

    def share_of_budget(self, money: Floats) -> Floats:
        """0 where the budget is 0. A budget counts to the millionth, as billing has it."""
        return money / (np.maximum(self.budget_micros, 1) / MICROS)

    def with_roi(self, form: RoiForm) -> Ints:
        """The numbers of the campaigns that have this ROI form."""
        return self._by_roi_form[form]

    @cached_property
    def budget_micros(self) -> Ints:
        return to_micros(self.budget)

    @cached_property
    def holder(self) -> Ints:
        """The number of the first campaign on the same budget. Outside a group, its own."""
        return _first_with_same(self.budget_group)

    @cached_property
    def advertiser_number(self) -> Ints:
        """The number of the first campaign of the same advertiser. With none, its own."""
        return _first_with_same(self.advertiser)

    @cached_property
    def dated(self) -> Array:
        return (self.start != ALWAYS[0]) | (self.end != ALWAYS[1])

    @cached_property
    def _by_roi_form(self) -> dict[str, Ints]:
        forms = ("none", "utility", "clicks", "impressions")
        return {form: np.flatnonzero(self.roi_form == form) for form in forms}

    @cached_property
    def _by_key(self) -> tuple[Ints, Ints]:
        order = np.argsort(self.key)
        return order, self.key[order]

    def checked(self) -> Self:
        """Return these campaigns, or raise InputError if they do not go together."""
        if len(np.unique(self.key)) < len(self):
            key, _ = Counter(self.key.tolist()).most_common(1)[0]
            first, second = self.id[self.key == key][:2]
            if first == second:
                raise InputError(f"campaign {first!r} is listed twice")
            raise InputError(f"campaigns {first!r} and {second!r} hash alike: rename one")
        for row in np.flatnonzero((self.roi_form != "none") & np.isnan(self.roi_target)):
            raise InputError(
                f"campaign {self.id[row]!r} has roi_form {self.roi_form[row]} but no roi_target"
            )
        for row in np.flatnonzero(self.budget > MAX_BUDGET):
            raise InputError(
                f"budget_scale takes the budget of {self.id[row]!r} past {MAX_BUDGET:,.0f}"
            )
        members = np.flatnonzero(self.holder != np.arange(len(self)))
        for name in GROUP_FIELDS:
            cells = getattr(self, name)
            for row in members[cells[members] != cells[self.holder[members]]]:
                first = self.holder[row]
                raise InputError(
                    f"campaigns {self.id[first]!r} and {self.id[row]!r} share the budget_group "
                    f"{self.budget_group[row]!r}, so they need the same {name}, but have "
                    f"{cells[first]} and {cells[row]}"
                )
        return self


def _first_with_same(names: Array) -> Ints:
    """Return, for each row, the first row with the same name. An empty name matches no other."""
    rows, first = np.arange(len(names)), dict[str, int]()
    for row in np.flatnonzero(names != "").tolist():
        rows[row] = first.setdefault(names[row], row)
    return rows
