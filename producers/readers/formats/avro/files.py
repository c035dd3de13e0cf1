"""Avro container files: a header with the schema, then blocks of records that may be compressed.

fastavro's own reader of files checks no checksum, and unpacks a block to any size.
"""

import bz2
import lzma
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from io import BytesIO
from itertools import islice
from typing import Any

import cramjam
import pyarrow as pa

from pacer.errors import InputError
from producers.readers.columns import Layout
from producers.readers.formats.avro.scalars import Malformed
from producers.readers.formats.avro.schema import BadSchema, parse_schema
from producers.readers.formats.avro.values import ValueReader, read_plain
from producers.readers.formats.json.records import parse_objects
from producers.readers.formats.json.shape import Shape
from producers.readers.formats.rows import Pieces, Reading
from producers.readers.formats.sources import Source
from producers.readers.formats.text import EmptyFile

AVRO_MAGIC = b"Obj\x01"
_MOST_HEADER_BYTES = 1 << 20
_MOST_BLOCK_BYTES = 1 << 30
_PIECE_RECORDS = 1024
_SAMPLE_RECORDS = 200
_SYNC_BYTES = 16


def _unsnappy(block: bytes, most: int) -> bytes:
    if cramjam.snappy.decompress_raw_len(block[:-4]) >= most:
        raise Malformed("a block's size is out of range")
    data = bytes(cramjam.snappy.decompress_raw(block[:-4]))
    if zlib.crc32(data) != int.from_bytes(block[-4:]):
        raise Malformed("a block's checksum is wrong")
    return data


def _unpack(unpacker: Any, block: bytes, most: int) -> bytes:
    data: bytes = unpacker.decompress(block, most)
    if len(data) < most and not unpacker.eof:  # Its checksum comes last.
        raise Malformed("a block ends too soon")
    return data


_CODECS: dict[str, Callable[[bytes, int], bytes]] = {
    "null": lambda block, _: block,
    "deflate": lambda *given: _unpack(zlib.decompressobj(-15), *given),
    "snappy": _unsnappy,
    "zstandard": lambda block, most: pa.input_stream(pa.py_buffer(block), "zstd").read(most),
    "bzip2": lambda *given: _unpack(bz2.BZ2Decompressor(), *given),
    "xz": lambda *given: _unpack(lzma.LZMADecompressor(), *given),
}
_DAMAGE = (ValueError, OSError, zlib.error, lzma.LZMAError, cramjam.DecompressionError)


def read_avro(source: Source, reading: Reading, layout: Layout) -> Pieces:
    reading.format, reading.unit = "Avro", "row"
    records, shape, first = _records(source, reading), None, 1
    while piece := list(islice(records, _PIECE_RECORDS)):
        if shape is None:
            sample = [each for each in piece[:_SAMPLE_RECORDS] if isinstance(each, dict)]
            shape = Shape.of(layout, reading, sample)
        yield partial(parse_objects, piece, first, shape, reading, source.done)
        first += len(piece)
    if shape is None:
        raise EmptyFile(f"{source.name} is empty")


def _records(source: Source, reading: Reading) -> Iterator[Any]:
    count = 0
    try:
        source.read(len(AVRO_MAGIC))
        meta = _take(source, {"type": "map", "values": "bytes"}, _MOST_HEADER_BYTES)
        if len(sync := source.read(_SYNC_BYTES)) < _SYNC_BYTES:
            raise Malformed("it ends too soon")
        reader = ValueReader(parse_schema(meta.get("avro.schema", b"")))
        codec = meta.get("avro.codec", b"null").decode(errors="replace")
        if codec not in _CODECS:
            raise InputError(
                f"{source.name} is compressed with {codec[:40]!r}. Write it with one of "
                + ", ".join(_CODECS)
            )
        reading.compression = reading.compression or (None if codec == "null" else codec)
        for records, block in _blocks(source, sync):
            most = min((64 << 20) + 100 * len(block), _MOST_BLOCK_BYTES + 1)
            if len(data := _CODECS[codec](block, most)) >= most:
                raise Malformed(f"a block unpacks to over the limit of {most >> 20} MiB")
            for record in reader.read(data, records):
                yield record
                count += 1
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
    while source.peek(1):
        records, size = _take(source, "long"), _take(source, "long")
        if records < 0 or not 0 <= size <= _MOST_BLOCK_BYTES:
            raise Malformed("a block's size is out of range")
        block = source.read(size + _SYNC_BYTES)
        if block[size:] != sync:
            raise Malformed("a block does not end where it should")
        yield records, block[:size]


def _take(source: Source, schema: Any, most_bytes: int = 10) -> Any:
    value = read_plain(ahead := BytesIO(source.peek(most_bytes)), schema)
    source.read(ahead.tell())
    return value
