"""JSON objects as rows. Arrow parses the plain ones together, and orjson any others one by one.

Both ways give a record the same values and the same verdict.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json as arrow_json

from pacer.units import Array
from producers.readers.columns import Layout
from producers.readers.formats.columnar import Path, pick
from producers.readers.formats.json.scan import BLANK, DEEP, PLAIN, outline
from producers.readers.formats.json.shape import Shape
from producers.readers.formats.json.spellings import Spellings
from producers.readers.formats.rows import (
    MAX_LINE_BYTES,
    MAX_NESTING,
    UNDECODED,
    Reading,
    Rows,
    as_json,
    as_text,
)
from producers.readers.rejects import Fault


class _Misshapen(Exception):
    """Its arguments are a column, a value and a reason."""


def parse_json(
    data: bytes, bounds: Array, line_of: Callable[[int], int], shape: Shape, reading: Reading
) -> tuple[Rows, Array]:
    """The records `data[bounds[i]:bounds[i + 1]]`, and each row's i. Blank ones are passed over."""
    verdicts, keys = outline(np.frombuffer(data, np.uint8), bounds, MAX_NESTING)
    shape = shape.with_keys(_texts(data, keys))
    too_long = np.diff(bounds) > MAX_LINE_BYTES
    kept = np.flatnonzero(verdicts != BLANK)

    def raw(record: int) -> bytes:
        return data[bounds[record] : bounds[record + 1]]

    def place(record: int) -> tuple[int, str]:
        return line_of(record), raw(record).decode(errors="replace").strip()

    def load(record: int) -> Any:
        if too_long[record]:
            raise _Misshapen("", None, f"longer than the limit of {MAX_LINE_BYTES >> 20} MiB")
        if verdicts[record] == DEEP:
            raise _Misshapen("", None, f"nested deeper than the limit of {MAX_NESTING} levels")
        return _load(raw(record))

    is_plain = (verdicts[kept] == PLAIN) & ~too_long[kept]
    plain, text, faults = kept[is_plain], data, []
    if len(plain) < len(kept):
        # The others are nearly always just bad, and then need not slow the plain ones down.
        others, _ = _one_by_one(kept[~is_plain].tolist(), load, place, shape, reading)
        text, faults = b"" if others.size else b"".join(map(raw, plain)), others.unreadable
    if len(plain) and text and _is_utf8(text) and shape.suits_arrow:
        # KeyError: a NUL in a key.
        with suppress(ValueError, KeyError, _Misshapen, pa.ArrowException):
            sample = [orjson.loads(raw(record)) for record in plain[:: len(plain) // 2 + 1]]
            columns, offsets, listed = _by_arrow(text, len(plain), shape, shape.schema(sample))
            if offsets is not None and "bid" in shape.layout.required:
                for record in plain[np.diff(offsets) == 0].tolist():
                    _check_is_a_search(load(record), shape)
            rows = Rows(
                reading, len(plain), columns, lambda row: place(plain[row]), offsets, listed
            )
            return replace(rows, unreadable=faults), plain
    return _one_by_one(kept.tolist(), load, place, shape, reading)


def from_objects(records: Sequence[Any], layout: Layout, reading: Reading) -> Rows:
    """Rows from Python dicts."""
    reading.format, reading.unit = reading.format or "table", "row"
    return parse_objects(records, 1, Shape.of(layout, reading, records), reading)


def parse_objects(
    records: Sequence[Any], first: int, shape: Shape, reading: Reading, done: float | None = None
) -> Rows:
    """Rows from dicts that are numbered from `first`."""

    def place(record: int) -> tuple[int, str]:
        return record + first, as_json(records[record])

    shape = shape.with_keys(_keys(records))
    rows = _one_by_one(range(len(records)), records.__getitem__, place, shape, reading)[0]
    return replace(rows, done=done)


def _keys(level: Sequence[Any]) -> list[str]:
    """Return the keys that these values have, at any depth."""
    keys: dict[Any, Any] = {}
    for _ in range(MAX_NESTING):
        below: list[Any] = []
        for each in level:
            if isinstance(each, dict):
                keys |= each
                below += each.values()
            elif isinstance(each, list):
                below += each
        level = [each for each in below if type(each) in (dict, list)]
    return list(map(str, keys))


def _by_arrow(
    data: bytes, count: int, shape: Shape, schema: pa.Schema
) -> tuple[dict[str, pa.Array], Array | None, dict[str, pa.Array]]:
    table = arrow_json.read_json(
        pa.BufferReader(data),
        arrow_json.ReadOptions(use_threads=False, block_size=len(data) + 1),
        arrow_json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
    )
    if table.num_rows != count:
        raise ValueError("not a row a record")
    batch = table.combine_chunks().to_batches()[0]
    paths, inner = shape.spread(shape.paths), shape.spread(shape.listed)
    columns, offsets, listed, holes = pick(batch, paths, shape.candidates, inner)
    columns, listed = _gathered(columns), _gathered(listed)
    for name, column in columns.items():
        inexact = shape.layout.columns[name].kind == "time" and column.type == pa.float64()
        if inexact and (pc.max(column).as_py() or 0) >= 2**53:
            raise ValueError("a whole number may have been rounded")
    if holes:
        raise ValueError("a candidate is null")
    return columns, offsets, listed


def _gathered(spread: dict[str, pa.Array]) -> dict[str, pa.Array]:
    """Each column, with its gaps filled from its other spellings."""
    columns: dict[str, pa.Array] = {}
    for numbered, other in spread.items():
        name = numbered.split()[0]
        column = columns.setdefault(name, other)
        if column.null_count == len(column):
            columns[name] = other
        elif column is not other and column.null_count and other.null_count < len(other):
            if column.type != other.type:
                raise ValueError("two spellings hold different types")
            columns[name] = pc.coalesce(column, other)
    return columns


def _texts(data: bytes, spans: Array) -> Iterator[str]:
    for start, end in spans.tolist():
        with suppress(orjson.JSONDecodeError):
            yield orjson.loads(data[start:end])


def _load(raw: bytes) -> Any:
    try:
        return orjson.loads(raw.strip().removeprefix(b"\xef\xbb\xbf"))
    except orjson.JSONDecodeError as error:
        if not _is_utf8(raw):
            raise _Misshapen("", None, "not valid UTF-8 text") from None
        before, after = error.doc[: error.pos], error.doc[error.pos :]
        for word in ("NaN", "Infinity", "-Infinity"):
            if after.startswith(word) and before.rstrip().endswith(":"):
                key = before.rsplit('"', 2)[-2:][0]
                raise _Misshapen(key, word, "not a number that JSON allows") from None
        reason = f"not valid JSON ({error.msg}, at character {error.pos + 1})"
        raise _Misshapen("", None, reason) from None


def _one_by_one(
    numbers: Iterable[int],
    load: Callable[[int], Any],
    place: Callable[[int], tuple[int, str]],
    shape: Shape,
    reading: Reading,
) -> tuple[Rows, Array]:
    kept, outer, inner, offsets, faults = [], [], [], [0], []
    for number in numbers:
        try:
            record = load(number)
            cells = _cells(record, shape.paths, shape, "")
            if shape.candidates is not None:
                key = ".".join(shape.candidates)
                candidates = _strict(record, shape.candidates)
                if candidates is None and "candidates" in shape.others:
                    candidates = next(shape.others["candidates"].within(record), (0, None))[1]
                if candidates is not None and not isinstance(candidates, list):
                    raise _Misshapen(key, as_json(candidates), "should be a list")
                if not candidates and "bid" in shape.layout.required:
                    _check_is_a_search(record, shape)
                inner += [_cells(each, shape.listed, shape, key) for each in candidates or ()]
        except _Misshapen as error:
            column, value, reason = error.args
            line, text = place(number)
            faults.append(Fault(reading.file, line, reason, column, value, text, reading.unit))
            continue
        kept.append(number)
        outer.append(cells)
        offsets.append(len(inner))
    rows = Rows(
        reading, len(kept), _columns(outer, shape.paths, shape.layout), lambda row: place(kept[row])
    )
    rows.unreadable = faults
    if shape.candidates is not None:
        rows.offsets, rows.listed = (
            np.array(offsets, np.int32),
            _columns(inner, shape.listed, shape.layout),
        )
    return rows, np.array(kept, np.int64)


def _check_is_a_search(record: Any, shape: Shape) -> None:
    if reason := shape.not_a_search(record):
        raise _Misshapen("", None, reason)


def _cells(record: Any, paths: dict[str, Path], shape: Shape, within: str) -> list[Any]:
    if not isinstance(record, dict):
        if within:
            raise _Misshapen(f"one of {within}", as_json(record), "should be an object")
        raise _Misshapen("", None, f"not a JSON object: {as_json(record)[:60]}")
    cells = [record.get(p[0]) if len(p) == 1 else _strict(record, p) for p in paths.values()]
    if not {list, dict, tuple}.isdisjoint(map(type, cells)):
        named = zip(paths.items(), cells, strict=True)
        cells = [
            _single(cell, path, shape.layout.columns[name].kind) for (name, path), cell in named
        ]
    for at, name in enumerate(paths) if shape.others else ():
        if cells[at] is None and name in shape.others:
            cells[at] = _elsewhere(record, name, shape.others[name], shape.layout)
    return cells


def _single(cell: Any, path: Path, kind: str) -> Any:
    """Return a cell's one value, for a column of this kind."""
    match cell:
        case [mark, str(reason), text] if mark == UNDECODED:
            if text is None or kind not in ("text", "name"):
                raise _Misshapen(".".join(path), text or "", reason)
            return text
        case list() | dict():
            raise _Misshapen(".".join(path), as_json(cell), "should be a single value")
    return cell


def _elsewhere(record: Any, name: str, others: Spellings, layout: Layout) -> Any:
    for path, cell in others.within(record):
        # An object such as "click": {"url": …} is another thing. A lost campaign would be a rival.
        if isinstance(cell, dict) and name != "campaign":
            continue
        value = _single(cell, path, layout.columns[name].kind)
        if not others.same_unit(path):
            reason = f"not in the unit of {'.'.join(others.own)!r}. Map the key that is meant"
            raise _Misshapen(".".join(path), as_json(cell), reason)
        return value
    return None


def _columns(rows: list[list[Any]], names: Iterable[str], layout: Layout) -> dict[str, pa.Array]:
    columns = {}
    for at, name in enumerate(names):
        cells = [row[at] for row in rows]
        numeric = layout.columns[name].kind == "number"
        if numeric and set(map(type, cells)) <= {float, type(None)}:
            columns[name] = pa.array(cells, pa.float64())
        else:
            columns[name] = pa.array([as_text(cell, numeric) for cell in cells], pa.string())
    return columns


def _strict(record: Any, path: Path) -> Any:
    for depth, key in enumerate(path):
        if record is None:
            return None
        if not isinstance(record, dict):
            raise _Misshapen(".".join(path[:depth]), as_json(record), "should be an object")
        record = record.get(key)
    return record


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or data.decode() is not None
    except UnicodeDecodeError:
        return False
