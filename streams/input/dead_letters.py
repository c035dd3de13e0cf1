"""A record that was left out, as it was, with where it came from and why."""

from collections.abc import Sequence
from typing import Any, NamedTuple

_ROOM = 2 * 2**20 - 50_000
"""Only a topic whose limit was raised can hold a larger record."""

DeadLetter = tuple[bytes | None, bytes | None, Sequence[tuple[str, bytes]]]


class Original(NamedTuple):
    topic: str
    partition: int
    offset: int
    key: bytes | None
    value: bytes | None


def dead_letter(record: Any, kind: str, reason: str) -> DeadLetter:
    """Make a record's dead letter. `kind` is the count that it went under: late or rejected."""
    key, value = record.key, record.value
    headers = {
        "format_version": 1,
        "kind": kind,
        "reason": reason[:1000],
        "topic": record.topic,
        "partition": record.partition,
        "offset": record.offset,
    }
    if len(key or b"") + len(value or b"") > _ROOM:
        headers["cut_from_bytes"] = len(value or b"")
        key, value = key and key[:10_000], value and value[:_ROOM]
    return (
        key,
        value,
        [(name, str(cell).encode(errors="replace")) for name, cell in headers.items()],
    )
