"""A record that was left out, as it was, with where it came from and why."""

from typing import Any, NamedTuple

from streams.kafka.sending import Outgoing

DeadLetter = Outgoing


class Original(NamedTuple):
    topic: str
    partition: int
    offset: int
    key: bytes | None
    value: bytes | None


def dead_letter(record: Any, kind: str, reason: str) -> DeadLetter:
    """Make a record's dead letter. `kind` is the count that it went under: late or rejected."""
    headers = {
        "format_version": 1,
        "kind": kind,
        "reason": reason[:1000],
        "topic": record.topic,
        "partition": record.partition,
        "offset": record.offset,
    }
    encoded = [(name, str(cell).encode(errors="replace")) for name, cell in headers.items()]
    return record.key, record.value, encoded
