"""The three kinds of change, as JSON: of one campaign, of settings, and a whole sheet in parts."""

import gc
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from hashlib import sha256
from typing import Any

import orjson
from pydantic import TypeAdapter, ValidationError

from pacer.errors import InputError, explain
from pacer.model.campaigns import Campaign
from producers.kafka.chunking import PIECE_BYTES

FORMAT_VERSION = 1
_ROWS = TypeAdapter(list[Campaign])
_UNFINISHED_SYNCS = 4
_MOST_PARTS = 2_000


@contextmanager
def no_garbage_collection() -> Iterator[None]:
    """Pause the collector, which would look through a large sheet's rows again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def rows_json(rows: Sequence[Campaign]) -> str:
    return _ROWS.dump_json(list(rows), exclude_defaults=True).decode()


@no_garbage_collection()
def rows_from(text: str) -> list[Campaign]:
    try:
        return _ROWS.validate_json(text)
    except ValidationError as error:
        raise InputError(f"the sheet has a bad row: {explain(error)}") from None


def sheet_hash(rows: Sequence[Campaign]) -> str:
    return sha256(rows_json(sorted(rows, key=lambda row: row.campaign)).encode()).hexdigest()


def change_message(cells: Mapping[str, Any]) -> bytes:
    return orjson.dumps({"format_version": FORMAT_VERSION, **cells})


def sync_messages(rows: Sequence[Campaign]) -> list[bytes]:
    """Split a sheet into messages. Nothing changes until Kafka has them all."""
    text, name = rows_json(rows), uuid.uuid4().hex
    size = PIECE_BYTES // 4  # A character takes up to four bytes.
    starts = range(0, len(text), size)
    return [
        change_message(
            {"sync": name, "part": part, "parts": len(starts), "rows": text[at : at + size]}
        )
        for part, at in enumerate(starts)
    ]


def cells_of(message: bytes | None) -> dict[str, Any]:
    try:
        cells = orjson.loads(message or b"")
    except orjson.JSONDecodeError as error:
        raise InputError(f"the change is not JSON: {error}") from None
    if not isinstance(cells, dict):
        raise InputError("the change is not a JSON object")
    if (version := cells.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(f"the change has format_version {version}, which needs a newer adpace")
    return cells


def add_part(unfinished: dict[str, dict[str, str]], cells: dict[str, Any]) -> list[Campaign] | None:
    """Keep a part of a sync, and return its sheet once complete. Stale parts are dropped."""
    name, part, count, text = map(cells.get, ("sync", "part", "parts", "rows"))
    if not (
        isinstance(name, str)
        and isinstance(text, str)
        and isinstance(part, int)
        and isinstance(count, int)
        and 0 <= part < count <= _MOST_PARTS
    ):
        raise InputError("the change is not a part that `adpace campaign --sync` wrote")
    parts = unfinished.setdefault(name, {})
    parts[str(part)] = text
    if all(str(number) in parts for number in range(count)):
        del unfinished[name]
        return rows_from("".join(parts[str(number)] for number in range(count)))
    if len(unfinished) > _UNFINISHED_SYNCS:
        del unfinished[next(iter(unfinished))]
    return None
