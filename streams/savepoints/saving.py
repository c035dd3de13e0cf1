"""Reads a run into a savepoint. It needs no worker, disturbs none, and writes nothing to Kafka.

1. Read the state, and only then the changes and segments, which a worker writes before it.
2. Take the stored steps again, as far as they go.
3. Copy the ledger's segments. Where the state is not whole, take all there are and bill them again.
4. Mark the cursors in the input, unless the open days must be read again.
"""

import asyncio
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import orjson

from pacer.engine.campaign_changes import carry_over
from pacer.errors import AdpaceError, InputError
from pacer.ledger.rows import LedgerRows
from pacer.model.calendar import to_iso
from pacer.policies.registry import Pacers
from pacer.units import Ints
from producers.kafka import topics
from producers.kafka.cluster import Cluster
from producers.kafka.codec import Unreadable, decode
from streams.changes.change_log import ChangeLog
from streams.changes.follower import read_changes
from streams.changes.halts import Halt, Halts
from streams.kinds import steps
from streams.kinds.choice import kind_of
from streams.records.migrations import positions as migrations
from streams.records.run import ChangeSnapshot, Cursor, Position, Report, Setup, Source, Step
from streams.rules.halting import halt_records
from streams.savepoints import salvage
from streams.savepoints.folder import SEGMENTS, Savepoint, SegmentFile
from streams.savepoints.history import read_history
from streams.savepoints.marks import Place, place_of
from streams.store.recovery import read_stored
from streams.store.segments import Lost, Name, Segments, names_in
from streams.store.setup import NEW_RUN, last_message
from streams.store.table import StoredRecords
from streams.topology import Topology

_INHERITED = -2
"""The offset of a saved run's changes in the restored one. A first sheet's rows have -1."""


class Saver:
    """Saves one run, once."""

    def __init__(
        self, cluster: Cluster, topology: Topology, setup: Setup, pacers: Pacers, folder: Path
    ) -> None:
        self._cluster, self._topology, self._pacers = cluster, topology, pacers
        self.change_log = ChangeLog(setup, pacers)
        self._setup, self._files = setup, {at: SegmentFile(folder, at) for at in SEGMENTS}
        self._damage: list[str] = []
        self._whole = self._cursors_hold = True
        """Whether the state is the run's latest, and whether the journal has all that it read."""
        self._changes_lost = False
        names = [topology[part] for part in ("state", "windows", "changes", "campaigns", *SEGMENTS)]
        self._gone = {at for at, it in topics.describe_all(cluster, names).items() if it is None}

    def save(self) -> Savepoint:
        """Write the segments' files, and return the rest."""
        if kind_of(self._setup).has_end:
            raise InputError("a replay has no savepoint, since it can be run again from its log")
        for file in self._files.values():
            file.path.touch()
        position = asyncio.run(self._position())
        history = read_history(self._cluster, self._topology, self._setup, self._pacers, self._gone)
        self._files["ledger"].append(0, data := orjson.dumps(history))
        inputs = [topic.name for topic in self._setup.topics(self._topology.searches)]
        return Savepoint(
            time=time.time_ns() // 1000,
            run=self._topology.run,
            topics=inputs,
            setup=replace(self._setup, restored=None),
            position=replace(position, cursors=[], added=[], changes=0),
            changes=_inherited(self.change_log.snapshot()),
            halts=self._halts(),
            history=self._segments("ledger").records_for([(0, data)])[0],
            places=self._places(position),  # 4
            damage=self._damage,
        )

    async def _position(self) -> Position:
        change_log = self.change_log
        position, stored = await self._read_state()  # 1
        self._read_changes(position, stored)
        position = self._after(position, stored) if position and not self._changes_lost else None
        if not change_log.settings.has_ledger:
            return position or self._afresh(LedgerRows())
        held = position.ledger if position and self._whole else None
        names = await self._copy("ledger", held.final if held else None)  # 3
        final = LedgerRows.joined([decode(LedgerRows, it) for _, it in self._files["ledger"]])
        if position and position.ledger and (final.day >= position.ledger.state.open_from).any():
            position = None  # The journal of those days is deleted.
        position = position or self._afresh(final.summed())
        assert position.ledger is not None
        open_from = position.ledger.state.open_from
        journal = await self._copy("journal", held.journal if held else None, open_from)
        position = replace(position, ledger=replace(position.ledger, final=names, journal=journal))
        return (
            position if held else salvage.billed_again(change_log, position, self._files["journal"])
        )

    async def _read_state(self) -> tuple[Position | None, list[Step]]:
        """Return the latest position that can be read, and the steps that follow it unbroken."""
        store, kind = StoredRecords(self._cluster, self._topology["state"]), kind_of(self._setup)
        first = migrations.as_begun(self._setup, kind.first_position(self.change_log))
        gone = [self._topology[part] for part in ("state", "windows") if not self._has(part)]
        fault = f"{' and '.join(gone)} is gone"
        # Once may be a worker that was still storing steps.
        for _ in range(0 if gone else 2):
            try:
                stored = await read_stored(store, self._topology)
                return stored.position or first, stored.steps
            except Lost as error:
                fault = str(error).partition(". To go on")[0]
        self._note(f"{fault}. The rest is taken from the journal and the input", whole=False)
        if self._has("state"):
            await store.sync()
        number, position, found = store.latest("position") or 0, None, list[Step]()
        with suppress(Unreadable):
            position = decode(Position, store.get("position", number) or b"")
            while (record := store.get("step", number + len(found))) is not None:
                found.append(decode(Step, record))
        return position, found

    def _read_changes(self, position: Position | None, stored: list[Step]) -> None:
        change_log, needed = self.change_log, [it.changes for it in (position, *stored) if it]
        try:
            read_changes(self._cluster, self._topology, change_log, self._gone)
            if change_log.read >= max(needed, default=0):
                return
        except Lost:
            pass
        self._changes_lost = True
        self._note(
            f"{self._topology['changes']} has lost changes, so all campaigns are saved as halted. "
            "After the restore, --sync your sheet, and then `adpace halt --all --release`",
            whole=False,
        )
        if position is not None and (ledger := position.ledger) is not None:
            for step in stored:
                ledger = ledger.after(step.ledger, change_log.settings) if step.ledger else ledger
            salvage.stand_in_for_changes(change_log, ledger)

    def _after(self, position: Position, stored: list[Step]) -> Position:  # 2
        """Take the steps, and then the changes that the run has yet to read."""
        change_log = self.change_log
        for step in stored:
            try:
                after, _ = steps.take(change_log, position, step)
            except AdpaceError as error:
                self._note(f"{error}. The duals are from before that", whole=False)
                break
            position = steps.with_ledger(change_log, after, step)
        if migrations.needs_upgrade(self._setup, position):
            raise InputError(
                "an earlier release stored this run. It can be saved once a worker of this one ran"
            )
        if position.ledger and not (position.state.closed or self._setup.restored):
            # Its spend has `spent_today` already, so the first window must not post that.
            opened = replace(position.ledger.state, rows=position.ledger.state.opening)
            position = replace(position, ledger=replace(position.ledger, state=opened))
        old, new = (
            change_log.engine(at, position.as_of) for at in (position.changes, change_log.read)
        )
        if position.changes == change_log.read:
            return position
        ledger = position.ledger and replace(position.ledger, campaigns=new.campaigns.id.tolist())
        state = carry_over(position.state, old, new)
        return replace(position, state=state, changes=change_log.read, ledger=ledger)

    def _afresh(self, final: LedgerRows) -> Position:
        reached = self._setup.start or 0
        with suppress(Unreadable):
            if self._has("windows") and (
                last := last_message(self._cluster, self._topology["windows"])
            ):
                reached = decode(Report, last).closed.bounds[1]
        position = salvage.fresh_position(self.change_log, reached, final)
        lost = "the sum of unbilled money" if position.ledger else "the spend of earlier days"
        start = to_iso(position.state.bounds[0])
        self._note(f"the duals start afresh at {start}, and {lost} is not known", whole=False)
        self._cursors_hold = False
        return position

    async def _copy(self, part: str, listed: Ints | None, since: int = 1) -> Ints:
        """Copy the listed segments to their file, or else all from this day on. Name them."""
        segments, copied = self._segments(part), list[Name]()
        try:
            if not self._has(part):
                raise Lost(f"{self._topology[part]} is gone")
            names = await segments.found(since) if listed is None else names_in(listed)
            async for name, data in segments.read(names):
                if part == "ledger" and any(day == name[0] for day, _ in copied):
                    continue  # A worker that crashed or froze wrote this final day again.
                self._files[part].append(name[0], data)
                copied.append(name)
        except Lost as error:
            if part == "journal":
                self._cursors_hold = False
                self._note(f"{error}. The open days are billed from what the input still holds")
            else:
                self._note(f"{error}, so the ledger lacks those days")
        return np.array(copied, np.int64).reshape(-1, 2)

    def _halts(self) -> list[Halt]:
        halts = Halts().after(map(Halt.of, halt_records(self._cluster, self._topology)))
        if self._changes_lost and self.change_log.settings.has_ad_server:
            halts = halts.after([Halt(None, 0)])
        return halts.in_short()

    def _places(self, position: Position) -> list[list[Place]]:
        sources = steps.sources_of(self._setup, self._topology.searches, position)
        cursors = dict(zip(sources, position.cursors, strict=False))
        places: list[list[Place]] = []
        for topic in self._setup.topics(self._topology.searches):
            places.append([])
            # The run's offsets mean nothing in a topic that is a copy, or was made again.
            if (
                found := topics.describe(self._cluster, topic.name)
            ) is None or found.id != topic.id:
                self._note(f"{topic.name} is not the topic that the run read")
                continue
            with topics.reading(self._cluster, topic.name) as reader:
                for at in range(found.partitions):
                    cursor = cursors.get(source := Source(topic.name, at), Cursor(0, 0))
                    began = topic.offsets[at] if at < len(topic.offsets) else 0
                    if self._cursors_hold and (missed := reader.bounds(at)[0] - cursor.read) > 0:
                        self._note(f"retention has removed {missed:,} unread records of {source}")
                    places[-1].append(
                        place_of(reader, at, began, cursor if self._cursors_hold else None)
                    )
        return places

    def _segments(self, part: str) -> Segments:
        return Segments(self._cluster, self._topology[part])

    def _has(self, part: str) -> bool:
        return self._topology[part] not in self._gone

    def _note(self, damage: str, whole: bool = True) -> None:
        self._damage.append(damage.replace(f". {NEW_RUN}", ""))
        self._whole &= whole


def _inherited(snapshot: ChangeSnapshot) -> ChangeSnapshot:
    """Return the snapshot with its changes placed before any of a new `changes` topic."""
    entries = [[*it[:2], _INHERITED, *it[3:]] for it in orjson.loads(snapshot.changes)]
    return replace(snapshot, read=0, changes=orjson.dumps(entries).decode(), unfinished={})
