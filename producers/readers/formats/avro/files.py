"""Avro container files: a header with the schema, then blocks of records that may be compressed."""

import bz2
import lzma
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import cramjam
import numpy as np
import orjson

from pacer.errors import InputError
from producers.readers.columns import Layout
from producers.readers.formats.avro.scalars import Malformed
from producers.readers.formats.avro.schema import BadSchema, parse_schema
from producers.readers.formats.avro.values import Values
from producers.readers.formats.json.records import parse_json
from producers.readers.formats.json.shape import Shape
from producers.readers.formats.rows import Pieces, Reading, Rows
from producers.readers.formats.sources import Source
from producers.readers.formats.text import EmptyFile

AVRO_MAGIC = b"Obj\x01"
_MOST_HEADER_BYTES = 1 << 20
_MOST_BLOCK_BYTES = 1 << 30
_PIECE_RECORDS = 4096
_SAMPLE_RECORDS = 200
_SYNC_BYTES = 16


def _unsnappy(block: bytes) -> bytes:
    data = bytes(cramjam.snappy.decompress_raw(block[:-4]))
    if zlib.crc32(data) != int.from_bytes(block[-4:]):
        raise Malformed("a block's checksum is wrong")
    return data


_CODECS: dict[str, Callable[[bytes], bytes]] = {
    "null": bytes,
    "deflate": partial(zlib.decompress, wbits=-15),
    "snappy": _unsnappy,
    "zstandard": lambda block: bytes(cramjam.zstd.decompress(block)),
    "bzip2": bz2.decompress,
    "xz": lzma.decompress,
}
_DAMAGE = (ValueError, OSError, zlib.error, lzma.LZMAError, cramjam.DecompressionError)


def read_avro(source: Source, reading: Reading, layout: Layout) -> Pieces:
    reading.format, reading.unit = "Avro", "row"
    records, shape, first = _records(source, reading), None, 1
    while texts := list(islice(records, _PIECE_RECORDS)):
        if shape is None:
            sample = [orjson.loads(text) for text in texts[:_SAMPLE_RECORDS]]
            shape = Shape.of(layout, reading, [each for each in sample if isinstance(each, dict)])
        yield partial(_parse, texts, first, shape, reading, source.done)
        first += len(texts)
    if shape is None:
        raise EmptyFile(f"{source.name} is empty")


def _parse(
    texts: list[bytes], first: int, shape: Shape, reading: Reading, done: float | None
) -> Rows:
    bounds = np.cumsum([0, *map(len, texts)])
    rows, _ = parse_json(b"".join(texts), bounds, partial(np.add, first), shape, reading)
    rows.done = done
    return rows


def _records(source: Source, reading: Reading) -> Iterator[bytes]:
    """Each as a line of JSON."""
    count = 0
    try:
        header = Values(source.peek(_MOST_HEADER_BYTES), len(AVRO_MAGIC))
        meta = {header.string(): header.take(header.long()) for _ in header.items()}
        sync = header.take(_SYNC_BYTES)
        source.read(header.at)
        schema = parse_schema(meta.get("avro.schema", b""))
        codec = meta.get("avro.codec", b"null").decode(errors="replace")
        if codec not in _CODECS:
            raise InputError(
                f"{source.name} is compressed with {codec[:40]!r}. Write it with one of "
                + ", ".join(_CODECS)
            )
        reading.compression = reading.compression or (None if codec == "null" else codec)
        for records, block in _blocks(source, sync):
            values = Values(_CODECS[codec](block))
            for _ in range(records):
                yield orjson.dumps(values.read(schema), option=orjson.OPT_APPEND_NEWLINE)
                count += 1
            if values.at < len(values.data):
                raise Malformed("a block has bytes left over")
    except InputError:
        raise
    except BadSchema as error:
        raise InputError(f"cannot read the Avro schema of {source.name}: {error}") from None
    except _DAMAGE as error:
        raise InputError(
            f"{source.name} is a truncated or damaged Avro file ({error}, after {count:,} "
            "records). Copy or export it again"
        ) from None


def _blocks(source: Source, sync: bytes) -> Iterator[tuple[int, bytes]]:
    while head := source.peek(20):
        sizes = Values(head)
        records, size = sizes.long(), sizes.long()
        if records < 0 or not 0 <= size <= _MOST_BLOCK_BYTES:
            raise Malformed("a block's size is out of range")
        source.read(sizes.at)
        block = source.read(size + _SYNC_BYTES)
        if block[size:] != sync:
            raise Malformed("a block does not end where it should")
        yield records, block[:size]
