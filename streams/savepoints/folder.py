"""A savepoint's files. docs/reference/savepoints.md describes them.

New state goes in a field of Position or Savepoint with a default, or in a topic of SEGMENTS. A
release that does not know a field or a file refuses the savepoint, so none is dropped in silence.
"""

import hashlib
import logging
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import orjson

from pacer.errors import InputError
from pacer.model.calendar import to_iso
from pacer.units import Ints
from producers.kafka.codec import Unreadable, decode, encode
from streams.changes.halts import Halt
from streams.records.run import ChangeSnapshot, Position, Setup
from streams.savepoints.marks import Place

FORMAT_VERSION = 1
SEGMENTS = ("journal", "ledger")
"""The topics whose segments are saved, each in a file of its name."""
SHEET = "campaigns.csv"
_MANIFEST, _RUN = "savepoint.json", "run.bin"
_FILES = (_RUN, *(f"{part}.bin" for part in SEGMENTS), SHEET)
_SEGMENT = struct.Struct("<qQ")  # Its day and its size.

_log = logging.getLogger("adpace.worker")


@dataclass(frozen=True)
class Savepoint:
    time: int
    run: str
    topics: list[str]
    setup: Setup
    position: Position
    """It has taken up all of `changes`. Its cursors are replaced by `places`."""
    changes: ChangeSnapshot
    halts: list[Halt]
    history: Ints
    """The segment of `ledger` that holds it."""
    places: list[list[Place]]
    """By topic and partition."""
    damage: list[str]
    """What the run had lost, and what follows from that."""


class SegmentFile:
    def __init__(self, folder: Path, part: str) -> None:
        self.path = folder / f"{part}.bin"

    def append(self, day: int, data: bytes) -> None:
        with self.path.open("ab") as file:
            file.write(_SEGMENT.pack(day, len(data)) + data)

    def __iter__(self) -> Iterator[tuple[int, bytes]]:
        with self.path.open("rb") as file:
            while head := file.read(_SEGMENT.size):
                day, size = _SEGMENT.unpack(head)
                yield day, file.read(size)


def seal(folder: Path, savepoint: Savepoint) -> None:
    """Write the run's record and the manifest beside the other files."""
    (folder / _RUN).write_bytes(encode(savepoint))
    manifest = {
        "format_version": FORMAT_VERSION,
        "time": to_iso(savepoint.time),
        "run": savepoint.run,
        "topics": savepoint.topics,
        "window_start": to_iso(savepoint.position.state.bounds[0]),
        "damage": savepoint.damage,
        "files": {name: _hash(folder / name) for name in _FILES},
    }
    (folder / _MANIFEST).write_bytes(orjson.dumps(manifest, option=orjson.OPT_INDENT_2))


def id_of(folder: Path) -> str:
    return _files(folder)[_RUN]


def read_savepoint(folder: Path) -> Savepoint:
    """Read a savepoint, having checked every file of it."""
    for name, stored in _files(folder).items():
        if (folder / name).is_file() and _hash(folder / name) == stored:
            continue
        if name != SHEET:
            raise InputError(f"{folder / name} is missing, cut short or altered")
        _log.warning(
            "%s was changed or removed, but a restore does not read it. To apply it, run "
            "`adpace campaign --sync` afterwards.",
            folder / name,
        )
    try:
        return decode(Savepoint, (folder / _RUN).read_bytes())
    except Unreadable as error:
        raise InputError(f"the savepoint {folder} needs a newer adpace: {error}") from None


def _files(folder: Path) -> dict[str, str]:
    try:
        manifest = orjson.loads((folder / _MANIFEST).read_bytes())
        version = manifest["format_version"]
        files = dict(manifest["files"]) if version == FORMAT_VERSION else {}
    except (KeyError, OSError, TypeError, ValueError):
        raise InputError(f"{folder} is not a savepoint: it has no readable {_MANIFEST}") from None
    if version != FORMAT_VERSION or files.keys() - _FILES:
        raise InputError(f"the savepoint {folder} needs a newer adpace")
    for name in set(_FILES) - files.keys():
        raise InputError(f"{folder / _MANIFEST} does not list {name}")
    return files


def _hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
