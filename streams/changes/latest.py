"""A run's campaigns and settings as the last change left them, and what one more would do.

Whatever would stop the engine is refused here, by the command that sends it and by every agent.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from operator import attrgetter
from typing import Any

from pydantic import ValidationError

from pacer.budgets.groups import spread_change
from pacer.engine.engine import Engine
from pacer.errors import InputError, explain, suggest
from pacer.model.campaigns import GROUP_FIELDS, Campaign, Campaigns
from pacer.model.schedules import Schedules
from pacer.model.settings import Settings
from pacer.policies.registry import Pacers
from producers.readers.campaigns import parse_campaign_fields
from producers.readers.settings import ReadSettings
from streams.changes.history import Fields
from streams.changes.settings import changed_settings
from streams.changes.trial import try_windows
from streams.records.migrations.setups import stored_settings
from streams.records.run import Setup

Edits = dict[str, tuple[Fields, Campaign]]
"""By campaign: the fields that a message sets, and the row that they make of the latest."""

_KEPT_TRIALS = 10_000
_PACED_BY = attrgetter(
    *(key for key in Campaign.model_fields if key not in ("campaign", "advertiser"))
)


class Latest:
    def __init__(self, setup: Setup, pacers: Pacers, rows: Sequence[Campaign]) -> None:
        self._setup, self._pacers, self._input = setup, pacers, ReadSettings(**setup.input)
        self.settings = stored_settings(setup.settings)
        self.rows: dict[str, Campaign] = {}
        self._groups: dict[str, dict[str, Campaign]] = defaultdict(dict)
        self._schedules = Counter[str | None]()
        """How many campaigns have each."""
        self._tried_with, self._tried = self.settings, set[tuple[Any, ...]]()
        for row in rows:
            self.put(row)

    def put(self, row: Campaign) -> None:
        if (before := self.rows.get(row.campaign)) and before.budget_group:
            del self._groups[before.budget_group][row.campaign]
        if row.budget_group:
            self._groups[row.budget_group][row.campaign] = row
        if before and before.schedule:
            self._schedules[before.schedule] -= 1
        if row.schedule:
            self._schedules[row.schedule] += 1
        self.rows[row.campaign] = row

    def fields_in(self, cells: Fields) -> Fields:
        return parse_campaign_fields(cells, self._input, self.settings.timezone)

    def members(self, group: str | None) -> Collection[str]:
        return self._groups.get(group or "", {}).keys()

    def edits_of(self, cells: Fields) -> Edits:
        """Return what a change of one campaign would do. The first entry is that campaign."""
        fields = self.fields_in(cells)
        if (name := fields.pop("campaign", None)) is None:
            raise InputError("the change names no campaign")
        if "spent_today" in fields:
            raise InputError("spent_today belongs to the sheet that a run begins with")
        if name not in self.rows and "budget" not in fields:
            hint = suggest(name, self.rows) if len(self.rows) <= 1000 else ""
            hint = hint if hint.startswith("Did") else ""
            raise InputError(f"the run has no campaign {name!r}; a new one needs a budget. {hint}")
        row = self.rows.get(name) or Campaign(campaign=name, budget=0)
        row = changed_row(self.settings, row, fields)
        group = self._groups.get(row.budget_group or "", {})
        try:
            row, *others = spread_change(dict(sorted(group.items())), row, fields)
        except ValidationError as error:
            raise InputError(f"the budget_group {row.budget_group!r}: {explain(error)}") from None
        shared = _shared(row) if group else {}
        edits = {name: (fields | shared, row)} | {each.campaign: (shared, each) for each in others}
        return self._checked(edits)

    def edits_for(self, sheet: Sequence[Campaign]) -> Edits:
        """Return what makes the campaigns equal a sheet. Those that it lacks are paused."""
        Campaigns.of(sheet, self.settings)  # It checks the rows against each other.
        edits: Edits = {}
        lacking, blank = dict(self.rows), vars(Campaign(campaign="-", budget=0))
        # What the run began with or worked out then stays, unless the sheet says otherwise.
        may_stay = [
            "spent_today",
            "spent_before",
            *["min_spend"] * (self.settings.min_spend == "baseline"),
        ]
        for row in sheet:
            before = lacking.pop(row.campaign, None)
            known = vars(before) if before else blank | {"campaign": row.campaign}
            fields = {key: value for key, value in vars(row).items() if value != known[key]}
            if not fields.keys().isdisjoint(may_stay):
                stay = [key for key in may_stay if key in fields and fields[key] is None]
                stay += fields.keys() & {"spent_today"}
                row = row.model_copy(update={key: known[key] for key in stay})
                fields = {key: value for key, value in fields.items() if key not in stay}
            if fields or before is None:
                edits[row.campaign] = fields, row
        groups = {row.budget_group: row for row in sheet if row.budget_group}
        for name, row in lacking.items():
            wanted = _shared(groups[row.budget_group]) if row.budget_group in groups else {}
            wanted["paused"] = True
            if fields := {key: cell for key, cell in wanted.items() if cell != getattr(row, key)}:
                edits[name] = fields, changed_row(self.settings, row, fields)
        return self._checked(edits)

    def settings_after(self, fields: Any, trial_windows: bool = True) -> Settings:
        if not isinstance(fields, dict) or not self._setup.plan.settings_may_change:
            raise InputError("`settings` is a JSON object, and changes those of a live run only")
        settings = changed_settings(self._pacers, self.settings, fields)
        Campaigns.of(rows := list(self.rows.values()), settings)
        self._try(rows, settings)
        if trial_windows and rows:
            kinds = Campaigns.of([*{_kind_of(row): row for row in rows}.values()], settings)
            try_windows(Engine(settings, kinds, self._setup.plan, self._pacers), self._setup.start)
        return settings

    def _checked(self, edits: Edits) -> Edits:
        rows, settings = {name: row for name, (_, row) in edits.items()}, self.settings
        if settings.budget_scale > 1:  # It may take a budget past the limit.
            Campaigns.of(list(rows.values()), settings)
        if any(row.schedule and not self._schedules[row.schedule] for row in rows.values()):
            counts = self._schedules + Counter(row.schedule for row in rows.values())
            counts -= Counter(self.rows[name].schedule for name in rows if name in self.rows)
            Schedules([text for text in counts if text], settings.calendar)  # It has a limit.
        self._try(list(rows.values()), settings)
        return edits

    def _try(self, rows: list[Campaign], settings: Settings) -> None:
        """Try one row of each kind, since a pacer that lacks something would stop the run."""
        if settings is not self._tried_with or len(self._tried) > _KEPT_TRIALS:
            self._tried_with, self._tried = settings, set()
        kinds = {_kind_of(row): row for row in rows}
        if untried := [row for kind, row in kinds.items() if kind not in self._tried]:
            trial = Engine(
                settings, Campaigns.of(untried, settings), self._setup.plan, self._pacers
            )
            trial.rules(trial.start(self._setup.start))
        self._tried.update(kinds)


def changed_row(settings: Settings, row: Campaign, fields: Fields) -> Campaign:
    try:
        row = Campaign(**vars(row) | fields)
    except ValidationError as error:
        raise InputError(f"campaign {row.campaign!r}: {explain(error)}") from None
    form = row.roi_form or settings.roi_form
    if form != "none" and not (row.roi_target or settings.roi_target):
        raise InputError(f"campaign {row.campaign!r} has roi_form {form} but no roi_target")
    return row


def _shared(row: Campaign) -> Fields:
    return {key: getattr(row, key) for key in GROUP_FIELDS}


def _kind_of(row: Campaign) -> tuple[Any, ...]:
    """Return a row's words, and which of its numbers are set."""
    cells = _PACED_BY(row)
    return tuple([cell if cell is None or type(cell) is str else bool(cell) for cell in cells])
