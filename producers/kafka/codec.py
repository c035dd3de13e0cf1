"""Dataclasses of arrays, as bytes: JSON for the shape, then the arrays' own bytes.

The reader names the class that it expects and goes by its type hints. Nothing in the bytes can
name code. Field names are thus part of the stored format: a new field needs a default, and
a renamed one its old name as `stored_as` in its metadata.
"""

import math
import struct
import zlib
from collections.abc import Callable
from dataclasses import Field, fields, is_dataclass
from functools import cache
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
import orjson
import pyarrow as pa

from pacer.errors import RunError
from pacer.units import Array

FORMAT_VERSION = 2
"""Version 1 has no checksum."""
Kind = TypeVar("Kind")
_MAGIC = b"adpc"
_PREFIX = struct.Struct("<4sH?xQQ")  # Magic, version, compressed, the JSON's size, the whole size.
_CHECKSUM = struct.Struct("<I")  # Of all that comes before it.
_ARRAY = "$array"
_COMPRESS_ABOVE = 128_000
_MAX_BYTES = 2**32


class Unreadable(RunError):
    """Bytes that are not what they should be."""


def encode(message: Any, version: int = FORMAT_VERSION) -> bytes:
    """An older `version` is for hashes that stored topics hold."""
    buffers: list[Any] = []

    def describe(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            stored = np.ascontiguousarray(_shrunk(value)).reshape(-1)
            buffers.append(stored.view(np.uint8).data)
            return {_ARRAY: [value.dtype.str, value.shape, stored.size]}
        return value.item() if isinstance(value, np.generic) else _cells(value)

    shape = orjson.dumps(message, describe, orjson.OPT_PASSTHROUGH_DATACLASS)
    body = b"".join([shape, *buffers])
    size, compressed = len(body), len(body) > _COMPRESS_ABOVE
    if compressed:
        body = pa.Codec("zstd", 1).compress(body, asbytes=True)
    prefix = _PREFIX.pack(_MAGIC, version, compressed, len(shape), size)
    checksum = _CHECKSUM.pack(zlib.crc32(body, zlib.crc32(prefix))) if version > 1 else b""
    return b"".join([prefix, body, checksum])


def decode(kind: type[Kind], data: bytes) -> Kind:
    try:
        magic, version, compressed, shape_size, size = _PREFIX.unpack_from(data)
        if magic != _MAGIC or size > _MAX_BYTES:
            raise ValueError("it was not written by adpace")
        if version not in (1, FORMAT_VERSION):
            raise ValueError(f"its format version is {version}, which needs a newer adpace")
        checked = memoryview(data)[: -_CHECKSUM.size if version > 1 else None]
        body = checked[_PREFIX.size :]
        if compressed:
            body = memoryview(pa.Codec("zstd").decompress(body, size))
        cells = _with_arrays(orjson.loads(body[:shape_size]), [body[shape_size:]])
        if version > 1 and _CHECKSUM.pack(zlib.crc32(checked)) != data[-_CHECKSUM.size :]:
            raise ValueError("it has been altered, by its checksum")
        return _builder(kind)(cells)
    except (
        AttributeError,
        LookupError,
        pa.ArrowException,
        OSError,
        TypeError,
        ValueError,
        struct.error,
    ) as error:
        raise Unreadable(f"cannot read a {kind.__name__} record: {error}") from None


def _cells(value: Any) -> dict[str, Any]:
    return {_stored_name(field): getattr(value, field.name) for field in fields(value)}


def _stored_name(field: Field[Any]) -> str:
    return str(field.metadata.get("stored_as", field.name))


def _shrunk(array: Array) -> Array:
    """One item, if all have the same bits."""
    if array.size < 64:
        return array
    bits = array.view(f"u{array.itemsize}")
    first = bits.flat[0]
    return array.flat[:1] if bits.flat[-1] == first and (bits == first).all() else array


def _with_arrays(value: Any, rest: list[memoryview]) -> Any:
    """Arrays follow in the order that the JSON names them. `rest` holds the bytes not yet used."""
    if isinstance(value, list):
        return [_with_arrays(each, rest) for each in value]
    if not isinstance(value, dict):
        return value
    if _ARRAY not in value:
        return {key: _with_arrays(each, rest) for key, each in value.items()}
    name, shape, stored = value[_ARRAY]
    dtype = np.dtype(name)
    if dtype.kind not in "biuf" or math.prod(shape) * dtype.itemsize > _MAX_BYTES:
        raise ValueError(f"it has an array of {name} and shape {shape}")
    items = np.frombuffer(rest[0], dtype, stored)
    rest[0] = rest[0][items.nbytes :]
    return np.full(shape, items[0], dtype) if stored == 1 else items.reshape(shape).copy()


def _make_builder(hint: Any) -> Callable[[Any], Any]:
    """Makes a value of this type from JSON's lists and dicts."""
    origin, arguments = get_origin(hint), get_args(hint)
    if isinstance(hint, type) and is_dataclass(hint):
        hints = get_type_hints(hint)
        names = {_stored_name(field): field.name for field in fields(hint)}
        builders = {stored: _builder(hints[name]) for stored, name in names.items()}
        return lambda cells: hint(**{names[at]: builders[at](cell) for at, cell in cells.items()})
    if origin is UnionType and is_dataclass(arguments[0]):
        present = _builder(arguments[0])
        return lambda value: None if value is None else present(value)
    if origin is list:
        item = _builder(arguments[0])
        return lambda values: [*map(item, values)]
    if origin is dict:
        entry = _builder(arguments[1])
        return lambda cells: {key: entry(cell) for key, cell in cells.items()}
    return lambda value: value


_builder: Callable[[Any], Callable[[Any], Any]] = cache(_make_builder)
