"""A run's campaigns and settings: the setup's, then each record of the `changes` topic.

Every agent works them out for itself, and gets the same, since a bad change is bad for all. A
campaign's number is its place in the order of creation, and never changes.
"""

from bisect import bisect_right, insort
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial
from itertools import groupby
from operator import itemgetter
from threading import RLock
from typing import Any

import orjson

from pacer.engine.engine import Engine
from pacer.errors import InputError
from pacer.ledger.timeline import BEGINNING, Timeline
from pacer.model.calendar import DAY_SECONDS
from pacer.model.campaigns import GROUP_FIELDS, Campaign, Campaigns
from pacer.model.settings import Settings
from pacer.policies.registry import Pacers
from pacer.units import SECOND
from producers.readers.settings import ReadSettings
from streams.changes.groups import shared_part, spread_in_time
from streams.changes.history import Change, Fields, History
from streams.changes.latest import Edits, Latest, changed_row
from streams.changes.messages import (
    add_part,
    cells_of,
    no_garbage_collection,
    rows_from,
    sheet_hash,
)
from streams.changes.revision import is_revised
from streams.changes.settings import changed_settings
from streams.records.migrations.setups import stored_settings
from streams.records.run import ChangeSnapshot, Setup

_ENGINES = 3
_KEPT_SHEETS = 50
_CHANGES_A_SNAPSHOT = 500
_SETTINGS = ""
"""Stands for the settings in a snapshot, since no campaign has this name."""
_LINE_END = ",\n"
"""A snapshot has many lines, so that it can be parsed in little memory."""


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
        self._settings_history = History(partial(changed_settings, pacers))
        self._settings_history.create(self.settings, Change({}))
        self._graces = [(BEGINNING, self.settings.grace_seconds)]
        self._unfinished: dict[str, dict[str, str]] = {}
        self._edges: list[int] = []
        self._engines: dict[tuple[int, int | None], Engine] = {}
        self._timeline = Timeline(self.settings)
        self._reached: tuple[int, int] | None = None
        self._to_forget: tuple[int, int] | None = None
        self._lock = RLock()
        """Changes are read, and engines built, on several threads."""

    @cached_property
    def latest(self) -> Latest:
        return Latest(self.setup, self._pacers, rows_from(self.setup.campaigns))

    @cached_property
    def _history(self) -> History[Campaign]:
        history, unchanged = History(partial(changed_row, self.settings)), Change({})
        for row in self.latest.rows.values():
            history.create(row, unchanged)
        return history

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {row.campaign: number for number, row in enumerate(self._history.latest)}

    @property
    def snapshot_is_due(self) -> bool:
        """Whether enough has changed. A snapshot has it all, so a longer one is rarer."""
        return self.unsaved >= max(_CHANGES_A_SNAPSHOT, len(self._history) // 10)

    def past_settings(self) -> list[Settings]:
        """Return the settings that the run has had, in order of time."""
        return [*map(self._settings_history.value, self._settings_history.versions_of(0))]

    def grace_at(self, ts: int) -> float:
        """Return the `grace_seconds` in force at a time. It takes no lock."""
        graces = self._graces
        return graces[bisect_right(graces, ts, key=itemgetter(0)) - 1][1]

    def version(self, changes: int, as_of: int | None) -> tuple[int, int | None]:
        """Return a key that is equal for equal engines."""
        if as_of is None:
            return changes, None
        return changes, self._edges[at - 1] if (at := bisect_right(self._edges, as_of)) else 0

    def last_edge(self, changes: int) -> int:
        """Return the time from which all the changes before this offset are in force."""
        with self._lock:
            versions = self._history.table().copy()
        return int(versions["edge"][versions["offset"] < changes].max())

    def engine(self, changes: int, as_of: int | None = None) -> Engine:
        """Return the engine with the changes before this offset, which must have been read.

        With `as_of`, only those in force by then count, and a later campaign is still paused.
        """
        version = self.version(changes, as_of)
        if (engine := self._engines.get(version)) is not None:
            return engine  # Without the lock, which a large sync holds for seconds.
        with self._lock:
            if (engine := self._engines.get(version)) is None:
                engine = self._new_engine(changes, as_of)
                self._engines = dict([*self._engines.items(), (version, engine)][-_ENGINES:])
            return engine

    def timeline(self) -> Timeline:
        """Return the timeline with every change that has been read."""
        with self._lock:
            history, known = self._history, len(self._timeline.budget)
            if known < len(history):
                new, created = history.table()[known:].copy(), history.firsts()["stamp"]
                self._timeline = self._timeline.extended(
                    new["number"], new["edge"], created, history.cells, history.replaced
                )
            return self._timeline

    def timeline_and_offset(self) -> tuple[Timeline, int]:
        """Return the timeline, and the offset up to which it has the changes."""
        with self._lock:
            return self.timeline(), self.read

    def add(self, *records: Any) -> None:
        """Take the topic's next records. A bad one goes to `refused`."""
        for record in records:
            if record.offset < self.read:
                continue
            stamp = min(max(record.timestamp, 0), 2**47) * 1000
            day = self.settings.calendar.day_of(stamp)
            change = Change({}, record.offset, stamp, day.window(day.index_of(stamp))[1])
            with self._lock:
                self._drop_forgotten()
                try:
                    self._take(cells_of(record.value), change, is_revised(self.setup, record))
                except InputError as error:
                    self.refused.append((record, str(error)))
                self.read, self.unsaved = record.offset + 1, self.unsaved + 1

    def forget(self, changes: int, now: int) -> None:
        """Note that the run has come this far. This is quick, and `add` does the work later.

        Once a day, what no open day or stored step bears on is dropped.
        """
        day = DAY_SECONDS * SECOND
        if self._reached is not None and now < self._reached[1] + day:
            return
        # The mark of a day ago: an agent of this process may still be that far behind.
        mark, self._reached = self._reached, (changes, now)
        before = now - round(self.settings.settle_hours * 3600 * SECOND) - 3 * day
        self._to_forget = (changes if mark is None else mark[0]), before

    def snapshot(self) -> ChangeSnapshot:
        with self._lock:
            lines = (
                *self._settings_history.as_json([_SETTINGS]),
                *self._history.as_json(self._numbers),
            )
            text, self.unsaved = f"[{_LINE_END.join(lines)}]", 0
            return ChangeSnapshot(self.read, text, list(self.sheets), dict(self._unfinished))

    def restore(self, snapshot: ChangeSnapshot) -> None:
        """Take a snapshot's changes, instead of reading the topic up to there."""
        lines = snapshot.changes[1:-1].split(_LINE_END)
        entries = (entry for line in lines for entry in orjson.loads(f"[{line}]"))
        for name, own in groupby(entries, itemgetter(0)):
            changes = [Change(*cells) for _, *cells in own]
            self._note_edges(change.edge for change in changes)
            if name == _SETTINGS:
                self._settings_history.extend(0, changes)
                self._note_settings()
                continue
            if name not in self._numbers:
                first = changes.pop(0)
                self._enter(first, Campaign(**{"campaign": name, "budget": 0.0} | first.fields))
            self._history.extend(self._numbers[name], changes)
            self.latest.put(self._history.latest[self._numbers[name]])
        self.read, self.sheets = snapshot.read, snapshot.sheets
        self._unfinished = snapshot.unfinished

    def _new_engine(self, changes: int, as_of: int | None) -> Engine:
        history, until = self._history, -BEGINNING if as_of is None else as_of
        wanted = changes, until, as_of is None
        settings = self._settings_history.value(self._settings_history.at(*wanted)[0])
        versions = history.at(*wanted)
        campaigns = Campaigns.from_cells(lambda name: history.cells(name, versions), settings)
        # A campaign that is not made yet may differ from its group. The group's first holds.
        columns = {name: getattr(campaigns, name)[campaigns.holder] for name in GROUP_FIELDS}
        columns["paused"] = campaigns.paused | (history.firsts()["edge"][: len(versions)] > until)
        campaigns = replace(campaigns, **columns).checked()
        return Engine(settings, campaigns, self.setup.plan, self._pacers)

    @no_garbage_collection()
    def _take(self, cells: Fields, change: Change, revised: bool) -> None:
        if cells.keys() == {"settings"}:
            settings = self.latest.settings_after(cells["settings"], revised)
            self._settings_history.add(0, change._replace(fields=cells["settings"]), settings)
            self._note_settings()
            self._note_edges([change.edge])
            return
        if "sync" not in cells:
            edits = self.latest.edits_of(cells)
        elif (sheet := add_part(self._unfinished, cells)) is None:
            return
        else:
            edits = self.latest.edits_for(sheet)
            self.sheets[1:] = [*self.sheets[1:], sheet_hash(sheet)][-_KEPT_SHEETS:]
        if not revised:
            self._enter_as_written(edits, change)
        elif "sync" in cells:
            self._enter_sheet(edits, change)
        else:
            self._enter_one(edits, self.latest.fields_in(cells), change)
        self.unsaved += len(edits)

    def _enter_one(self, edits: Edits, given: Fields, change: Change) -> None:
        name = given.pop("campaign")
        (fields, row), before = edits[name], self.latest.rows.get(name)
        if before is None:
            self._enter(change._replace(fields=fields), row)
        else:
            history, number = self._history, self._numbers[name]
            history.add(number, change._replace(fields=given), None if row.budget_group else row)
            self.latest.put(history.latest[number])
        self._note_edges([change.edge])
        since = self._history.versions_since(self._numbers[name], change.stamp)
        grouped = row.budget_group or len(since) > 1  # A later change may take it out of a group.
        if grouped and ("budget_group" in given or shared_part(given)):
            self._spread({name: given}, change)

    def _enter_sheet(self, edits: Edits, change: Change) -> None:
        for fields, row in edits.values():
            self._enter(change._replace(fields=fields), row)
        self._note_edges([change.edge] if edits else [])
        # A sheet's groups agree in themselves, so only later changes can upset them.
        if edits and self._history.last_stamp > change.stamp:
            self._spread({name: fields for name, (fields, _) in edits.items()}, change)

    def _spread(self, given: dict[str, Fields], change: Change) -> None:
        history, numbers = self._history, self._numbers
        groups = {self.latest.rows[name].budget_group for name in given}
        members = [numbers[name] for group in groups for name in self.latest.members(group)]
        by_number = {numbers[name]: fields for name, fields in given.items()}
        for number in spread_in_time(history, change, by_number, members):
            self.latest.put(history.latest[number])

    def _enter_as_written(self, edits: Edits, change: Change) -> None:
        """Revision 1: a change to a group waits for the latest that its campaigns have."""
        rows = self.latest.rows
        grouped = [name for name in edits if name in rows and rows[name].budget_group]
        lasts = [self._history.last(self._numbers[name]) for name in grouped]
        stamp, edge = max([(change.stamp, change.edge), *((at.stamp, at.edge) for at in lasts)])
        for fields, row in edits.values():
            self._enter(Change(fields, change.offset, stamp, edge), row)
        self._note_edges([edge] if edits else [])

    def _enter(self, change: Change, row: Campaign) -> None:
        history = self._history
        number = self._numbers.setdefault(row.campaign, len(history.latest))
        if number == len(history.latest):
            history.create(row, change)
        else:
            history.add(number, change, row)
        self.latest.put(history.latest[number])

    def _note_settings(self) -> None:
        history = self._settings_history
        self.latest.settings, versions = history.latest[0], history.versions_of(0)
        self._graces = [
            (history.change(version).edge, history.value(version).grace_seconds)
            for version in versions
        ]

    def _note_edges(self, edges: Iterable[int]) -> None:
        for edge in edges:
            if self.version(0, edge)[1] != edge:
                insort(self._edges, edge)

    def _drop_forgotten(self) -> None:
        if self._to_forget is None:
            return
        (offset, before), self._to_forget = self._to_forget, None
        if self._edges and self._edges[0] <= before:
            self._settings_history.forget(offset, before)
            self._history.forget(offset, before)
            self._edges = self._edges[bisect_right(self._edges, before) - 1 :]
            self._timeline = Timeline(self.settings)
        self.refused = [
            (record, reason)
            for record, reason in self.refused
            if record.offset >= offset or record.timestamp * 1000 > before
        ]
