"""Messages of any size, as records under Kafka's default limit of 1 MB."""

import os
import struct

PIECE_BYTES = 900_000
_FRAME = struct.Struct("<8sII")  # The message's own tag, the piece's number, the count of pieces.
_UNFINISHED = 16


def split(message: bytes | memoryview) -> list[bytes]:
    tag, view = os.urandom(8), memoryview(message)
    starts = range(0, max(len(view), 1), PIECE_BYTES)
    return [
        _FRAME.pack(tag, number, len(starts)) + view[start : start + PIECE_BYTES]
        for number, start in enumerate(starts)
    ]


class Reassembler:
    """Takes records in any order, from any writers. A dead writer's pieces are dropped in time."""

    def __init__(self, writers: int = 1) -> None:
        self._limit = _UNFINISHED + writers
        self._unfinished: dict[bytes, dict[int, bytes]] = {}

    def add(self, record: bytes | None) -> bytes | None:
        """The whole message, if this record completes one."""
        if record is None or len(record) < _FRAME.size:
            return None
        tag, number, count = _FRAME.unpack_from(record)
        if number >= count:
            return None
        pieces = self._unfinished.setdefault(tag, {})
        pieces[number] = record[_FRAME.size :]
        if len(pieces) < count:
            if len(self._unfinished) > self._limit:
                del self._unfinished[next(iter(self._unfinished))]
            return None
        del self._unfinished[tag]
        return b"".join(piece for _, piece in sorted(pieces.items()))
