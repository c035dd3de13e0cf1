"""Sends a log to a topic, in the form that producers.replay.wire describes.

A replay's records are the same each time, so one that was cut off resumes by leaving out as many
as each partition already has.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from hashlib import sha256
from threading import Event
from typing import Any

import numpy as np
import pyarrow as pa

from pacer.errors import InputError, RunError
from pacer.model.plan import Plan
from pacer.units import SECOND
from producers.kafka import codec, topics
from producers.kafka.chunking import PIECE_BYTES
from producers.kafka.cluster import Cluster
from producers.log.batch import candidates_of, text_keys
from producers.log.json_texts import encode_messages
from producers.log.prefetch import prefetch
from producers.log.schedule import Schedule, Span
from producers.replay import wire

DEFAULT_PARTITIONS = 2
_UNACKNOWLEDGED_BYTES = 32 * 2**20
_FIRST_PLAN_FIELDS = ("replayed", "days", "searches", "click_rates", "curves", "forecast")
Record = tuple[bytes | None, bytes]
"""Its kind, and its value."""


@dataclass(frozen=True)
class Sending:
    form: str = "arrow"
    speed: float | None = None
    """A multiple of real time."""
    on_batch: Callable[[pa.RecordBatch], None] = lambda batch: None
    on_sent: Callable[[int], None] = lambda searches: None
    """Gets the count of searches so far."""
    stop: Event = field(default_factory=Event)


@dataclass(frozen=True)
class _Window:
    start: int
    searches: int
    records: list[list[Record]]
    """By partition."""


def open_topic(cluster: Cluster, topic: str, partitions: int | None) -> topics.Described:
    if (found := topics.describe(cluster, topic)) is None:
        topics.create(cluster, {topic: topics.Layout(partitions or DEFAULT_PARTITIONS)})
        return open_topic(cluster, topic, partitions)
    if partitions not in (None, found.partitions):
        raise InputError(f"the topic {topic!r} has {found.partitions} partitions, not {partitions}")
    return found


def read_header(reader: topics.Reader) -> wire.Header | None:
    """None if the topic does not start with a whole one."""
    pieces = []
    for record in reader.records():
        kind = wire.kind_of(record.headers) or b""
        if kind.removesuffix(wire.LAST) != wire.HEADER:
            break
        pieces.append(record.value)
        if kind.endswith(wire.LAST):
            return codec.decode(wire.Header, b"".join(pieces))
    return None


def fingerprint(schedule: Schedule, plan: Plan, form: str) -> str:
    """Stored replays hold it, so it must stay the same for the same inputs."""
    digest = sha256(f"{form} {pa.__version__} {schedule.log.rejected}".encode() + _hashed(plan))
    for span in schedule.spans():
        batch = wire.for_auction(span.batch)
        offsets, columns = candidates_of(batch)
        names = columns.pop("campaign")
        plain = [*map(batch.column, ("ts", "slots", "reserve")), *columns.values()]
        plain += [batch["min_cpc"]] if "min_cpc" in batch.schema.names else []
        keys = text_keys(batch["id"]), text_keys(names.dictionary)[names.indices.to_numpy()]
        for array in (offsets, span.duplicates, *keys, *(each.to_numpy() for each in plain)):
            digest.update(array.data)
    return digest.hexdigest()


def _hashed(plan: Plan) -> bytes:
    """A field that came after the first format counts only once it differs from its default."""
    defaults = vars(Plan())
    cells = {
        name: value
        for name, value in vars(plan).items()
        if name != "log"  # It changes nothing that is sent or auctioned.
        if name in _FIRST_PLAN_FIELDS or codec.encode(value) != codec.encode(defaults[name])
    }
    return codec.encode(cells, version=1)


def replay(
    cluster: Cluster,
    topic: str,
    schedule: Schedule,
    header: wire.Header,
    options: Sending,
) -> None:
    """Send what the topic still lacks."""
    speed, stop = options.speed, options.stop
    partitions = open_topic(cluster, topic, None).partitions
    first = _in_pieces(wire.HEADER, codec.encode(header))
    held = _already_sent(cluster, topic, partitions, header, first[0][1])
    windows = _windows(schedule, int(header.plan.days[0]), partitions, options)
    with (
        topics.naming_failures(cluster, f"write to {topic}"),
        closing(_Sender(cluster, topic, held)) as sender,
        closing(prefetch(windows, 8)) as coming,
    ):
        sender.send(0, first)
        sender.wait()  # Any other record then shows that the header is there.
        sent, began = 0, None
        for window in coming:
            if speed and window.searches and sender.resumed:
                # A window goes out when it would have ended.
                began = began or (time.monotonic(), window.start)
                played = (window.start - began[1]) / SECOND + schedule.calendar.window_seconds
                stop.wait(began[0] + played / speed - time.monotonic())
            if stop.is_set():
                return
            for partition, records in enumerate(window.records):
                sender.send(partition, records)
            sent += window.searches
            options.on_sent(sent)
        sender.wait()


def _already_sent(
    cluster: Cluster, topic: str, partitions: int, header: wire.Header, opening: bytes
) -> list[int]:
    with topics.reading(cluster, topic) as reader:
        ends = [reader.bounds(partition)[1] for partition in range(partitions)]
        if not any(ends):
            return ends
        found, first = read_header(reader), next(reader.records(), None)
    half_a_header = found is None and first is not None and first.value == opening
    same = found and (found.fingerprint, found.settings) == (header.fingerprint, header.settings)
    if not (same or half_a_header):
        what = "a replay of another log, or with other settings" if found else "other records"
        raise InputError(f"the topic {topic!r} already holds {what}. Replay to a new topic")
    return ends


def _windows(
    schedule: Schedule, opening: int, partitions: int, options: Sending
) -> Iterator[_Window]:
    """Those with a search. The run's first goes even with none: it counts the log's bad rows."""
    rejected = schedule.log.rejected
    for number, span in enumerate(schedule.spans()):
        if number == 0 and span.starts[0] > opening:
            marks = (wire.Mark(opening, rejected=rejected * (at == 0)) for at in range(partitions))
            yield _Window(opening, 0, [[(wire.MARK, codec.encode(mark))] for mark in marks])
            rejected = 0
        yield from _encode(span, partitions, options, rejected * (number == 0))


def _encode(span: Span, partitions: int, options: Sending, rejected: int) -> Iterator[_Window]:
    form = options.form
    options.on_batch(span.batch)
    batch = wire.for_auction(span.batch) if form == "arrow" else span.batch
    for i, start in enumerate(span.starts.tolist()):
        edges = np.linspace(span.edges[i], span.edges[i + 1], partitions + 1).astype(int).tolist()
        records = []
        for partition in range(partitions):
            rows = batch.slice(edges[partition], edges[partition + 1] - edges[partition])
            left_out = (int(span.duplicates[i]), rejected * (i == 0)) if partition == 0 else ()
            mark = wire.MARK, codec.encode(wire.Mark(start, *left_out))
            records.append([*(_as_arrow(rows) if form == "arrow" else _as_json(rows)), mark])
        yield _Window(start, edges[-1] - edges[0], records)


def _as_arrow(rows: pa.RecordBatch) -> list[Record]:
    return _in_pieces(wire.ARROW, wire.encode_batch(rows)) if len(rows) else []


def _as_json(rows: pa.RecordBatch) -> list[Record]:
    records: list[Record] = []
    for row, message in enumerate(encode_messages(rows)):
        if len(message) <= PIECE_BYTES:
            records.append((None, message))
        else:  # Kafka would refuse it.
            records += _as_arrow(wire.for_auction(rows.slice(row, 1)))
    return records


def _in_pieces(kind: bytes, message: Any) -> list[Record]:
    view = memoryview(message)
    return [
        (kind + wire.LAST * (at + PIECE_BYTES >= len(view)), bytes(view[at : at + PIECE_BYTES]))
        for at in range(0, len(view), PIECE_BYTES)
    ]


class _Sender:
    """Numbers each partition's records, and checks that each lands at the offset of its number."""

    def __init__(self, cluster: Cluster, topic: str, held: list[int]) -> None:
        self._producer = cluster.producer(
            batch_size=PIECE_BYTES, linger_ms=2, delivery_timeout_ms=topics.PATIENCE_SECONDS * 1000
        )
        self._topic, self._held = topic, held
        self._counts = [0] * len(held)
        self._flying: deque[tuple[Any, int, int]] = deque()
        self._bytes = 0

    @property
    def resumed(self) -> bool:
        """Whether it has caught up with what an earlier replay sent."""
        return all(count >= held for count, held in zip(self._counts, self._held, strict=True))

    def send(self, partition: int, records: list[Record]) -> None:
        new = records[max(self._held[partition] - self._counts[partition], 0) :]
        self._counts[partition] += len(records)
        for kind, value in new:
            headers = [(wire.KIND, kind)] if kind else None
            last = self._producer.send(self._topic, value, partition=partition, headers=headers)
        if new:
            size = sum(len(value) + 1000 for _, value in new)
            self._flying.append((last, self._counts[partition] - 1, size))
            self._bytes += size
            self.wait(_UNACKNOWLEDGED_BYTES)

    def wait(self, leaving_bytes: int = 0) -> None:
        while self._bytes > leaving_bytes:
            future, offset, size = self._flying.popleft()
            self._bytes -= size
            # Kafka gives no offset when it recognizes a retry of an older batch.
            if future.get().offset not in (offset, -1):
                raise RunError(
                    f"something else is writing to {self._topic!r}, or a record was lost. "
                    "Replay to a new topic"
                )

    def close(self) -> None:
        self._producer.close(timeout=0)
