"""Starts a run from a savepoint.

1. Find in the input where the saved run stood.
2. Write the segments and the halts. Writing them twice does no harm.
3. Store the setup, which holds the first position. Only now does the run exist.
"""

import logging
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pacer.errors import InputError
from pacer.ledger.money import UNBILLED, MoneyEvents
from pacer.model.calendar import to_iso
from pacer.model.settings import Settings
from pacer.units import SECOND, Ints
from producers.kafka import topics
from producers.kafka.cluster import Cluster
from producers.kafka.codec import FORMAT_VERSION, decode, encode
from streams.changes.halts import INHERITED, KEY
from streams.records.ledger import no_names
from streams.records.migrations.setups import stored_settings
from streams.records.run import Cursor, InputTopic, Restored, Setup, Source
from streams.savepoints.folder import Savepoint, SegmentFile
from streams.savepoints.marks import Place, find
from streams.store.segments import Segments
from streams.store.setup import store_setup
from streams.topology import Topology

_HOUR = 3600 * SECOND

_log = logging.getLogger("adpace.worker")


@dataclass(frozen=True)
class _Start:
    """Where the new run stands in one partition."""

    began: int
    cursor: Cursor
    read_before: int
    exact: bool
    """Whether the saved cursor was found. If not, all that may still count is read again."""


class Restorer:
    def __init__(self, cluster: Cluster, folder: Path, saved: Savepoint, afresh: int | None):
        """Money from the day that starts at `afresh` on is forgotten, and read again."""
        self._cluster, self._folder, self._saved, self._afresh = cluster, folder, saved, afresh
        self._settings: Settings = stored_settings(saved.setup.settings)
        self._window, ledger = saved.position.state.bounds[0], saved.position.ledger
        self._counts_from = ledger.state.open_from if ledger else self._window
        ahead = round(self._settings.max_ahead_seconds * SECOND)
        self._ahead = max(ahead, _HOUR) if ledger else ahead
        """No event that counts is further ahead of its record than this."""
        self._readable = 0
        """How many records there are to read."""

    def restore(self, topology: Topology, names: Sequence[str], name: str) -> Setup:
        """Start the run on these input topics. `name` tells this restore from any other."""
        saved, inputs, starts = self._saved, list[InputTopic](), dict[str, _Start]()
        for topic, places in zip(names, saved.places, strict=True):  # 1
            if (found := topics.describe(self._cluster, topic)) is None:
                raise InputError(f"there is no topic {topic!r} to go on reading")
            own = self._starts(topic, found.partitions, places)
            inputs.append(InputTopic(topic, found.id, [each.began for each in own]))
            starts |= {str(Source(topic, at)): each for at, each in enumerate(own)}
        exact = all(each.exact for each in starts.values())
        self._check(exact)
        self._cluster.tuning.check_parts(layouts := topology.layouts(len(starts)))
        topics.create(self._cluster, layouts)
        journal = self._write(topology)  # 2
        position = replace(
            saved.position,
            state=replace(saved.position.state, closed=0),
            cursors=[each.cursor for each in starts.values()],
            quiet_until=self._window,
            ledger=saved.position.ledger and replace(saved.position.ledger, journal=journal),
        )
        money_from = self._afresh if exact and self._afresh else self._counts_from
        read_before = {source: each.read_before for source, each in starts.items()}
        setup = replace(
            saved.setup,
            topic_id=inputs[0].id,
            offsets=inputs[0].offsets,
            more_topics=inputs[1:],
            start=self._window,
            # Searches have no remembered ids, so only their time keeps them from counting twice.
            since=saved.setup.since if exact or position.ledger else self._window,
            version=FORMAT_VERSION,
            restored=Restored(
                name, position, saved.changes, saved.history, read_before, money_from
            ),
        )
        return store_setup(self._cluster, topology, setup)  # 3

    def _starts(self, topic: str, count: int, places: list[Place]) -> list[_Start]:
        # A record from before the run may be part of `spent_today`, so it is never read.
        began_ms = max((it.began.last_ms + 1 for it in places if it.began), default=0)
        if not places and self._saved.setup.since is None and any(self._saved.setup.offsets):
            began_ms = (self._saved.setup.start or 0) // 1000
        with topics.reading(self._cluster, topic) as reader:
            found = _found(reader, places) if count == len(places) else None
            starts = []
            for at, (began, resume, read) in enumerate(found or [(None, None, None)] * count):
                began = reader.offset_at(at, began_ms) if began is None else began
                exact = None not in (resume, read)
                if resume is not None and read is not None:
                    cursor = Cursor(min(resume, read), read)
                    if self._afresh is not None:
                        again = min(resume, self._offset(reader, at, self._afresh, began))
                        cursor = Cursor(again, again)
                else:
                    again = self._offset(reader, at, self._counts_from, began)
                    cursor, read = Cursor(again, again), reader.offset_at(at, self._window // 1000)
                starts.append(_Start(began, cursor, read, exact))
                first, end = reader.bounds(at)
                self._readable += end - cursor.resume
                if self._afresh is not None and 0 < first == cursor.resume:
                    _log.warning(
                        "retention has removed the start of %s. Any money from %s on that it "
                        "held is no longer billed.",
                        Source(topic, at),
                        to_iso(self._afresh),
                    )
        if not all(each.exact for each in starts):
            _log.warning(
                "the saved run's place is not to be found in all of %s, so all that may still "
                "count is read again. Nothing is billed twice.",
                topic,
            )
        return starts

    def _offset(self, reader: topics.Reader, partition: int, since: int, began: int) -> int:
        return max(began, reader.offset_at(partition, (since - self._ahead) // 1000 - 1))

    def _check(self, exact: bool) -> None:
        """Refuse to read money again that would then be billed twice, or not at all."""
        if (ledger := self._saved.position.ledger) is None or (exact and self._afresh is None):
            return
        state = ledger.state
        if len(state.opening_keys) or (self._saved.setup.version == 1 and len(state.opening)):
            raise InputError(
                "days that format version 1 billed are still open, and their ids are not known. "
                "Until they are final, restore without --from, on an exact copy of the input"
            )
        forgotten = sum(int(self._forgets(events).sum()) for _, events in self._journal())
        if forgotten > self._readable:
            raise InputError(
                f"--from would forget {forgotten:,} money events, but the input holds only "
                f"{self._readable:,} records to bill them from"
            )

    def _journal(self) -> Iterator[tuple[int, MoneyEvents]]:
        for day, data in SegmentFile(self._folder, "journal"):
            yield day, decode(MoneyEvents, data)

    def _forgets(self, events: MoneyEvents) -> Ints:
        """Return a mask. What is unbilled is kept, so that it leaves that sum once it is billed."""
        since = np.inf if self._afresh is None else self._afresh // SECOND
        return (events.second >= since) & (events.campaign != UNBILLED)

    def _write(self, topology: Topology) -> Ints:
        """Write the segments and the halts, and return the names of the journal's."""
        cluster, names = self._cluster, [no_names()]
        kept = ((day, events.take(~self._forgets(events))) for day, events in self._journal())
        parts = {
            "journal": ((day, encode(events)) for day, events in kept if len(events)),
            "ledger": iter(SegmentFile(self._folder, "ledger")),
        }
        with topics.naming_failures(cluster, "restore"), closing(cluster.producer()) as producer:
            for part, segments in parts.items():
                for segment in segments:
                    name, records = Segments(cluster, topology[part]).records_for([segment])
                    names += [name] * (part == "journal")
                    for key, value, _ in records:
                        producer.send(topology[part], value, key, partition=0).get()
            for halt in self._saved.halts:
                producer.send(topology["run"], halt.as_json(), KEY, [INHERITED], partition=0).get()
        return np.concatenate(names)


def _found(reader: topics.Reader, places: list[Place]) -> list[list[int | None]] | None:
    """Return each mark's offset, or None if a cursor is missing: then partitions may be mixed."""
    found = []
    for at, place in enumerate(places):
        found.append([find(reader, at, mark) for mark in (place.began, place.resume, place.read)])
        if (place.resume and found[-1][1] is None) or (place.read and found[-1][2] is None):
            return None
    return found
