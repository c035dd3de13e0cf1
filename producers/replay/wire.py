"""A replayed topic's records.

Partition 0 starts with the run header. Then, for each window that has a search, every partition
gets its part of the searches and a mark. A record's Kafka header `adpace` says what it is; one
without it is a search in JSON. Event time is in the value: Kafka's own would trigger retention.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from pacer.model.plan import Plan
from pacer.units import MAX_CANDIDATES, MAX_SLOTS
from producers.kafka.codec import Unreadable
from producers.log.batch import (
    CANDIDATE,
    OPTIONAL,
    SCHEMA,
    candidates_of,
    compact,
    highest_bids,
    with_candidates,
)

KIND = "adpace"
HEADER, ARROW, MARK = b"header/1", b"arrow/1", b"mark/1"
"""Each with its format version. A header or an Arrow batch may take several records in a row."""
LAST = b"."
"""Ends the kind of the last of those records."""
CALENDAR_SETTINGS = ("window_seconds", "timezone", "reset_minute", "wrap_day")
_NOT_SENT = ("query", "candidates", "item")
_MAY_BE_ABSENT = [pa.field(name, "float64") for name in ("min_cpc", *OPTIONAL)]


@dataclass(frozen=True)
class Header:
    settings: dict[str, Any]
    """The CALENDAR_SETTINGS that cut the log into windows, and `input.one_account` if it is set."""
    plan: Plan
    fingerprint: str
    """Of the log and of how it is sent, so that only the same replay can resume this one."""


@dataclass(frozen=True)
class Mark:
    """The end of a window on one partition. Partition 0 has the counts of what was left out."""

    window_start: int
    duplicates: int = 0
    rejected: int = 0


def kind_of(headers: Sequence[tuple[str, bytes]] | None) -> bytes | None:
    return next((value for name, value in headers if name == KIND), None) if headers else None


def for_auction(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Only what the auction reads: no query, and no item once repeated listings are settled."""
    offsets, columns = candidates_of(batch)
    columns["bid"] = pa.array(highest_bids(offsets, columns))
    del columns["item"]
    return with_candidates(batch.drop_columns("query"), offsets, columns)


def encode_batch(batch: pa.RecordBatch) -> pa.Buffer:
    """Some rows of `for_auction`, as an Arrow stream with only the names that they use."""
    offsets, columns = candidates_of(batch)
    batch = with_candidates(batch, offsets, columns | {"campaign": compact(columns["campaign"])})
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    return sink.getvalue()


def decode_batch(data: bytes) -> pa.RecordBatch:
    """Checks all that the kernel relies on, since it checks no bounds."""
    try:
        batch = pa.ipc.open_stream(data).read_next_batch()
        if not _is_of_a_replay(batch.schema):
            raise ValueError("its columns are not those of a replay")
        batch.validate(full=True)
        offsets, columns = candidates_of(batch)
        if any(column.null_count for column in (*batch.columns, *columns.values())):
            raise ValueError("it has nulls")
        if (batch["slots"].to_numpy() > MAX_SLOTS).any() or (
            np.diff(offsets) > MAX_CANDIDATES
        ).any():
            raise ValueError("a search has too many slots or candidates")
    except (OSError, StopIteration, ValueError, pa.ArrowException) as error:
        raise Unreadable(f"cannot read an Arrow batch of searches: {error}") from None
    return batch


def _is_of_a_replay(schema: pa.Schema) -> bool:
    """Whether these are the columns that `for_auction` leaves."""
    if not len(schema) or schema.names[-1] != "candidates" or not pa.types.is_list(schema[-1].type):
        return False
    *searches, listed = schema
    if not pa.types.is_struct(candidate := listed.type.value_type):
        return False
    expected = [field for field in (*SCHEMA, *CANDIDATE) if field.name not in _NOT_SENT]
    return [field for field in (*searches, *candidate) if field not in _MAY_BE_ABSENT] == expected
