"""A run's campaigns and settings: the setup's, then each record of the `changes` topic.

Every agent works them out for itself, and gets the same, since a bad change is bad for all. A
campaign's number is its place in the order of creation, and never changes.
"""

from bisect import bisect_right, insort
from functools import cached_property, partial
from threading import RLock
from typing import Any

import orjson

from pacer.engine.engine import Engine
from pacer.errors import InputError
from pacer.ledger.timeline import Timeline, Version
from pacer.model.calendar import DAY_SECONDS
from pacer.model.campaigns import GROUP_FIELDS, Campaign
from pacer.policies.registry import Pacers
from pacer.units import SECOND
from producers.readers.settings import ReadSettings
from streams.changes.history import Change, History
from streams.changes.latest import Fields, Latest, changed_row, paused
from streams.changes.messages import add_part, cells_of, rows_from, sheet_hash
from streams.changes.settings import changed_settings
from streams.records.migrations.setups import stored_settings
from streams.records.run import ChangeSnapshot, Setup

_ENGINES = 3
_KEPT_SHEETS = 50
_SETTINGS = ""
"""Stands for the settings in a snapshot, since no campaign has this name."""
_UNCHANGED = Change({})


class ChangeLog:
    def __init__(self, setup: Setup, pacers: Pacers) -> None:
        """`pacers` come from the user's own settings: the stored ones never import code."""
        self.setup, self._pacers = setup, pacers
        self.settings = stored_settings(setup.settings)
        """As the run began."""
        self.input = ReadSettings(**setup.input)
        self.read = 0
        """How far the `changes` topic has been read."""
        self.refused: list[tuple[Any, str]] = []
        """Each bad change's record, and the reason."""
        self.sheets = [setup.sheet]
        """The hashes of the first sheet, and of the latest that were synced."""
        self.unsaved = 0
        """How many rows have changed since the last snapshot."""
        self.settings_history = History(
            self.settings, partial(changed_settings, pacers), _UNCHANGED
        )
        self._changed_row = partial(changed_row, self.settings)
        self._unfinished: dict[str, dict[str, str]] = {}
        self._edges: list[int] = []
        self._engines: dict[tuple[int, int | None], Engine] = {}
        self._timeline: Timeline | None = None
        self._reached: tuple[int, int] | None = None
        self._lock = RLock()
        """Engines are also built on other threads."""

    @cached_property
    def latest(self) -> Latest:
        return Latest(self.setup, self._pacers, self._first_rows)

    @cached_property
    def _first_rows(self) -> list[Campaign]:
        return rows_from(self.setup.campaigns)

    @cached_property
    def _histories(self) -> dict[str, History[Campaign]]:
        changed = self._changed_row
        return {row.campaign: History(row, changed, _UNCHANGED) for row in self._first_rows}

    def version(self, changes: int, as_of: int | None) -> tuple[int, int | None]:
        """Equal versions have equal engines."""
        if as_of is None:
            return changes, None
        return changes, self._edges[at - 1] if (at := bisect_right(self._edges, as_of)) else 0

    def last_edge(self, changes: int) -> int:
        """From when all the changes before this offset are in force."""
        with self._lock:
            every = (change for each in self._histories.values() for change in each.changes)
            return max(change.edge for change in every if change.offset < changes)

    def engine(self, changes: int, as_of: int | None = None) -> Engine:
        """With the changes before this offset, which must have been read.

        With `as_of`, only those in force by then count, and a later campaign is still paused.
        """
        with self._lock:
            if (engine := self._engines.get(version := self.version(changes, as_of))) is None:
                rows = [
                    paused(history.values[0])
                    if as_of is not None and history.changes[0].edge > as_of
                    else history.at(changes, as_of)
                    for history in self._histories.values()
                    if history.changes[0].offset < changes
                ]
                engine = self.latest.engine(
                    _agreeing(rows), self.settings_history.at(changes, as_of)
                )
                self._engines = dict([*self._engines.items(), (version, engine)][-_ENGINES:])
            return engine

    def timeline(self) -> Timeline:
        """With every change that has been read."""
        with self._lock:
            if self._timeline is None:
                versions = [
                    Version(number, row, change.edge, change.stamp)
                    for number, history in enumerate(self._histories.values())
                    for change, row in zip(history.changes, history.values, strict=True)
                ]
                self._timeline = Timeline(self.settings, versions)
            return self._timeline

    def add(self, record: Any) -> None:
        if record.offset < self.read:
            return
        stamp = min(max(record.timestamp, 0), 2**47) * 1000
        day = self.settings.calendar.day_of(stamp)
        change = Change({}, record.offset, stamp, day.window(day.index_of(stamp))[1])
        with self._lock:
            try:
                self._take(cells_of(record.value), change)
            except InputError as error:
                self.refused.append((record, str(error)))
            self.read, self.unsaved = record.offset + 1, self.unsaved + 1

    def forget(self, changes: int, now: int) -> None:
        """The run has come this far. Once a day, drop what no open day or stored step bears on."""
        day = DAY_SECONDS * SECOND
        if self._reached is not None and now < self._reached[1] + day:
            return
        # The mark of a day ago: an agent of this process may still be that far behind.
        mark, self._reached = self._reached, (changes, now)
        offset = changes if mark is None else mark[0]
        before = now - round(self.settings.settle_hours * 3600 * SECOND) - 3 * day
        with self._lock:
            for history in self._all_histories().values():
                if len(history.changes) > 2:
                    history.forget(offset, before)
            self._edges = self._edges[max(bisect_right(self._edges, before) - 1, 0) :]
            self.refused = [
                each for each in self.refused if mark is None or each[0].offset >= offset
            ]
            self._timeline = None

    def snapshot(self) -> ChangeSnapshot:
        with self._lock:
            changes = [
                (name, *change)
                for name, history in self._all_histories().items()
                for change in history.changes
                if change.offset >= 0
            ]
            self.unsaved = 0
            text = orjson.dumps(changes).decode()
            return ChangeSnapshot(self.read, text, list(self.sheets), dict(self._unfinished))

    def restore(self, snapshot: ChangeSnapshot) -> None:
        """Instead of reading the topic up to there."""
        for name, *cells in orjson.loads(snapshot.changes):
            self._enter(name, Change(*cells), None)
        self.read, self.sheets, self.unsaved = snapshot.read, snapshot.sheets, 0
        self._unfinished = snapshot.unfinished

    def _all_histories(self) -> dict[str, History[Any]]:
        return {_SETTINGS: self.settings_history, **self._histories}

    def _take(self, cells: Fields, change: Change) -> None:
        if cells.keys() == {"settings"}:
            settings = self.latest.settings_after(cells["settings"])
            self._enter(_SETTINGS, change._replace(fields=cells["settings"]), settings)
            return
        if "sync" not in cells:
            edits = self.latest.edits_of(cells)
        elif (sheet := add_part(self._unfinished, cells)) is None:
            return
        else:
            edits = self.latest.edits_for(sheet)
            self.sheets[1:] = [*self.sheets[1:], sheet_hash(sheet)][-_KEPT_SHEETS:]
        # What a group's campaigns took from each other holds only in the order of writing.
        known = (self._histories[name] for name in edits if name in self._histories)
        lasts = [each.changes[-1] for each in known if each.values[-1].budget_group]
        last = max([change, *lasts], key=lambda each: each.stamp)
        for name, (fields, row) in edits.items():
            self._enter(name, Change(fields, change.offset, last.stamp, last.edge), row)
        self.unsaved += len(edits)

    def _enter(self, name: str, change: Change, value: Any) -> None:
        if name == _SETTINGS:
            self.settings_history.add(change, value)
            self.latest.settings = self.settings_history.values[-1]
        else:
            if name in self._histories:
                self._histories[name].add(change, value)
            else:
                row = value or Campaign(**{"campaign": name, "budget": 0.0} | change.fields)
                self._histories[name] = History(row, self._changed_row, change)
            self.latest.put(self._histories[name].values[-1])
        if self.version(0, change.edge)[1] != change.edge:
            insort(self._edges, change.edge)
        self._timeline = None


def _agreeing(rows: list[Campaign]) -> list[Campaign]:
    """A campaign that is not made yet may differ from its group. The group's first holds."""
    firsts: dict[str, Campaign] = {}
    for at, row in enumerate(rows):
        if row.budget_group and (first := firsts.setdefault(row.budget_group, row)) is not row:
            shared = {key: getattr(first, key) for key in GROUP_FIELDS}
            if any(getattr(row, key) != value for key, value in shared.items()):
                rows[at] = row.model_copy(update=shared)
    return rows
