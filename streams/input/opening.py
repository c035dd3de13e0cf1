"""Where a new run starts: at a replay's header, or at a live topic's first event."""

import logging
import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass

from pacer.errors import InputError, RunError
from pacer.model.settings import Settings
from pacer.units import SECOND
from producers.kafka import topics
from producers.kafka.cluster import Cluster
from producers.kafka.records import Records
from producers.replay import wire
from producers.replay.replayer import read_header
from streams.input.backlog import Decode, check_records
from streams.messages.decoder import RegistryError
from streams.records.run import InputTopic

_POLL_SECONDS = 0.2
_HOUR = 3600 * SECOND

_log = logging.getLogger("adpace.worker")


@dataclass(frozen=True)
class Opening:
    """A replay has a header, and a live run a first moment."""

    topics: list[InputTopic]
    header: wire.Header | None = None
    start: int | None = None


def find_opening(
    cluster: Cluster, decoders: Mapping[str, Decode], settings: Settings, since: int | str | None
) -> Opening:
    """Waits for the topics, and for a header or a first event. `since` may be "latest"."""
    with ExitStack() as stack:
        finders = []
        for name, decode in decoders.items():
            found = _wait_for_topic(cluster, name)
            reader = stack.enter_context(topics.reading(cluster, name))
            topic = InputTopic(name, found.id, _offsets(reader, found.partitions, settings, since))
            finders.append(_StartFinder(reader, topic, settings, decode, since))
        inputs, told = [finder.topic for finder in finders], ""
        while True:
            waiting = "Waiting for the first search."
            try:
                if (opening := _opening(finders, inputs, settings, since)) is not None:
                    return opening
            except RegistryError as error:
                waiting = f"{error} The run waits for it."
            if waiting != told:
                _log.info("%s", told := waiting)
            time.sleep(_POLL_SECONDS)


def _opening(
    finders: list["_StartFinder"], inputs: list[InputTopic], settings: Settings, since: object
) -> Opening | None:
    now, grace = time.time_ns() // 1000, round(settings.grace_seconds * SECOND)
    for finder in finders:
        first = next(finder.reader.records(), None)
        if first is not None and wire.kind_of(first.headers):
            if len(finders) > 1:
                raise InputError(
                    f"{finder.topic.name!r} holds a replay, which must be the only topic"
                )
            header = _header(finder.reader, first.offset, since)
            return None if header is None else Opening(inputs, header)
    times = [ts for finder in finders for ts in finder.earliest(now)]
    if any(finder.saw_replay for finder in finders):
        return None
    if not times:
        # An ad server needs rules before it can send its first event.
        return Opening(inputs, start=now - grace) if settings.reads_events else None
    # Until the grace is over, an event of the window before may still come.
    day = settings.calendar.day_of(earliest := min(times))
    return (
        Opening(inputs, start=earliest)
        if now > day.window(day.index_of(earliest))[0] + grace
        else None
    )


def _wait_for_topic(cluster: Cluster, topic: str) -> topics.Described:
    if topics.describe(cluster, topic) is None:
        _log.info("Waiting for the topic %s to be created.", topic)
    while (found := topics.describe(cluster, topic)) is None:
        time.sleep(_POLL_SECONDS)
    return found


def _offsets(reader: topics.Reader, count: int, settings: Settings, since: object) -> list[int]:
    if not isinstance(since, int):
        return [reader.bounds(at)[since == "latest"] for at in range(count)]
    # No event that counts is further ahead of its record than this.
    ahead = max(round(settings.max_ahead_seconds * SECOND), _HOUR * settings.reads_events)
    return [reader.offset_at(at, (since - ahead) // 1000 - 1) for at in range(count)]


def _header(reader: topics.Reader, first_offset: int, since: object) -> wire.Header | None:
    if since is not None:
        raise InputError("--from is for live topics: a replay always runs from its start")
    if first_offset > 0:
        raise RunError("retention has removed the start of the replay. Replay it to a new topic")
    return read_header(reader)


class _StartFinder:
    """Looks for the earliest event of a topic that a live run could still take on time."""

    def __init__(
        self,
        reader: topics.Reader,
        topic: InputTopic,
        settings: Settings,
        decode: Decode,
        since: object,
    ) -> None:
        self.reader, self.topic, self._settings, self._decode = reader, topic, settings, decode
        self._since = since if isinstance(since, int) else None
        self._next = list(topic.offsets)
        self._earliest: dict[int, int] = {}
        self._done: set[int] = set()
        self._grace = round(settings.grace_seconds * SECOND)
        self.saw_replay = False

    def earliest(self, now: int) -> list[int]:
        """Return the earliest time of each partition that has an event."""
        for partition in set(range(len(self._next))) - self._done:
            self._scan(partition, now)
        return list(self._earliest.values())

    def _scan(self, partition: int, now: int) -> None:
        for batch in self.reader.batches(partition, self._next[partition]):
            self.saw_replay |= any(wire.kind_of(record.headers) for record in batch)
            records = Records.of(self.topic.name, partition, batch)
            rows, _, ahead = check_records(records, self._decode, self._settings, self._since, now)
            self._next[partition] = batch[-1].offset + 1
            for ts in rows.ts[~ahead].tolist():
                first = self._earliest.setdefault(partition, ts)
                if ts > first + self._grace:
                    self._done.add(partition)
                    return
                if ts >= first - self._grace:  # Any earlier is late, and must not move the start.
                    self._earliest[partition] = min(first, ts)
