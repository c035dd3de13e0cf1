"""All of a run's pacers as one: it hands each its own campaigns, and joins what they return.

Arguments and results are by campaign. Inside, each budget group has a row after the campaigns
(see pacer.budgets.groups).
"""

from dataclasses import dataclass, replace

import numpy as np

from pacer.budgets.groups import BudgetGroups
from pacer.engine.causes import SHADES, bidding_of
from pacer.engine.state import State
from pacer.model.campaigns import RIVAL, Campaigns
from pacer.model.plan import Plan
from pacer.model.rules import RULE_NAMES, Rules
from pacer.model.settings import Settings
from pacer.model.tally import Tally
from pacer.policies.base import Memory, Outcome, Outlook
from pacer.policies.group import Group
from pacer.policies.logged import Logged
from pacer.policies.registry import Pacers
from pacer.units import Array, Floats

_BUDGET_DUALS = ("budget_dual", "min_spend_dual")


@dataclass(frozen=True)
class Opened:
    """A window, as the pacers opened it."""

    groups: list[Group]
    outlooks: list[Outlook]
    parts: list[Rules]
    rules: Rules
    """By campaign."""


class Pacing:
    def __init__(
        self, settings: Settings, shared: BudgetGroups, plan: Plan, pacers: Pacers
    ) -> None:
        self._settings, self._shared, self._pacers = settings, shared, pacers
        self._paced, self._count = shared.paced(), len(shared.row)
        self.groups = self._groups_of(self._paced)
        self.duals = sorted({dual for group in self.groups for dual in group.pacer.duals})
        self._keeps_ros, landscapes = self._paced.target_cpa > 0, np.zeros(len(self._paced), bool)
        repeats = np.zeros(len(self._paced), bool)
        for group in self.groups:
            repeats[group.rows] = isinstance(group.pacer, Logged)
            self._keeps_ros[group.rows] |= group.pacer.keeps_ros
            landscapes[group.rows] = group.pacer.needs_landscape
        self.keeps_ros: Array = self._keeps_ros[: self._count]
        self.needs_landscape: Array = landscapes[: self._count]
        self.repeats_log: Array = repeats[: self._count]
        self._logged_bits = (self.repeats_log * SHADES * plan.log.shades).astype(np.uint8)
        # Where the group may bid above a value, each member's own row says whether it may too.
        self._limited = self._keeps_ros[shared.row] | (
            self._paced.roi_form[: self._count] != "none"
        )
        self._forecasts = {group.name: self._forecast_for(group, plan) for group in self.groups}
        self._today: tuple[Floats, list[Group]] | None = None

    def groups_with(self, budget: Floats | None) -> list[Group]:
        """Pacers read the day's budget from their campaigns, so a new one makes them anew."""
        if budget is None:
            return self.groups
        if (known := self._today) is None or not np.array_equal(known[0], budget):
            campaigns = replace(self._paced, budget=self._shared.with_rows(budget))
            known = self._today = budget, self._groups_of(campaigns)
        return known[1]

    def open(
        self,
        state: State,
        groups: list[Group],
        left: Floats,
        share: Floats,
        share_left: Floats,
        target: Floats,
    ) -> Opened:
        left, share, share_left, target = map(
            self._shared.with_rows, (left, share, share_left, target)
        )
        outlooks = [
            Outlook(
                window=state.window,
                windows=state.day.windows,
                budget_left=left[group.rows],
                share=share[group.rows],
                share_left=share_left[group.rows],
                target=target[group.rows],
                forecast=self._forecasts[group.name],
            )
            for group in groups
        ]
        parts = [
            group.rules(state.memory[group.name], outlook)
            for group, outlook in zip(groups, outlooks, strict=True)
        ]
        rules = self._merged(parts)
        if len(self._shared):
            rules = _part_of(self._shared.applied(rules, self._limited), slice(self._count))
        return Opened(groups, outlooks, parts, rules)

    def update(
        self, state: State, opened: Opened, tally: Tally, running: Array | None
    ) -> dict[str, Memory]:
        parts, shared = opened.parts, self._shared
        if len(shared):
            own = self._merged(parts)
            tally, applied = (
                shared.pooled(tally, own, self._limited),
                shared.applied(own, self._limited),
            )
            parts = [_part_of(applied, group.rows) for group in opened.groups]
            if running is not None:
                running = np.append(running, shared.over(np.logical_or, running)[shared.holders])
        memory = {}
        for group, outlook, part in zip(opened.groups, opened.outlooks, parts, strict=True):
            outcome = Outcome(tally, group.rows, self._keeps_ros, self._settings, part)
            memory[group.name] = group.update(state.memory[group.name], outlook, outcome, running)
        return memory

    def dual_values(self, memory: dict[str, Memory]) -> dict[str, Floats]:
        """NaN where a campaign's pacer lacks the dual. A group's members show the group's."""
        duals = {dual: np.full(len(self._paced), np.nan) for dual in self.duals}
        for group in self.groups:
            for dual in group.pacer.duals:
                duals[dual][group.rows] = memory[group.name][dual]
        if not len(self._shared):
            return duals
        row = self._shared.row
        own = np.where(self._limited, np.arange(self._count), row)
        return {dual: each[row if dual in _BUDGET_DUALS else own] for dual, each in duals.items()}

    def conflicts(self, opened: Opened, memory: dict[str, Memory]) -> Array:
        bits = np.zeros(len(self._paced), np.uint8)
        for group in opened.groups:
            bits[group.rows] = group.conflicts(memory[group.name])
        return bits[: self._count] | bits[self._shared.row]

    def bidding(self, opened: Opened) -> Array:
        bits = np.zeros(len(self._paced), np.uint8)
        for group, part in zip(opened.groups, opened.parts, strict=True):
            bits[group.rows] = bidding_of(group, part)
        return bits[: self._count] | self._logged_bits

    def _groups_of(self, campaigns: Campaigns) -> list[Group]:
        names = sorted(set(campaigns.pacer))
        return [Group(name, self._pacers, self._settings, campaigns) for name in names]

    def _merged(self, parts: list[Rules]) -> Rules:
        if len(parts) == 1:
            return parts[0]
        merged = {}
        for name in RULE_NAMES:
            if any(getattr(part, name) is not getattr(Rules, name) for part in parts):
                merged[name] = np.empty(len(self._paced))
                for group, part in zip(self.groups, parts, strict=True):
                    merged[name][group.rows] = getattr(part, name)
        return Rules(**merged)

    def _forecast_for(self, group: Group, plan: Plan) -> dict[str, Array]:
        """The plan's forecast in the group's order, with zeros for a campaign that it lacks."""
        if not (plan.forecast and group.pacer.needs_forecast):
            return {}
        rows, shared = self._paced.find(plan.forecast["key"]), self._shared
        forecast = {}
        for name, known in plan.forecast.items():
            own = np.zeros((self._count, *known.shape[1:]), known.dtype)
            own[rows[rows != RIVAL]] = known[rows != RIVAL]
            whole = shared.over(np.maximum if name == "highest_bid" else np.add, own)
            forecast[name] = np.concatenate([own, whole[shared.holders]])[group.rows]
        return forecast


def _part_of(rules: Rules, rows: Array | slice) -> Rules:
    return replace(
        rules, **{name: rule[rows] for name, rule in vars(rules).items() if np.ndim(rule)}
    )
