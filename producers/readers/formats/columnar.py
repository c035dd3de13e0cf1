"""Parquet files, and pandas, Polars and Arrow tables: flat, or with a list of candidates."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pacer.errors import InputError
from pacer.units import Array
from producers.readers.columns import Layout
from producers.readers.formats.rows import Pieces, Reading, Rows, as_json, as_text

Path = tuple[str, ...]
PIECE_ROWS = 1 << 19


def pick(
    batch: pa.RecordBatch, paths: dict[str, Path], candidates: Path | None, listed: dict[str, Path]
) -> tuple[dict[str, pa.Array], Array | None, dict[str, pa.Array], bool]:
    """The rows' columns, the candidates' offsets and columns, and whether a candidate is null."""

    def follow(column: pa.Array, path: Path) -> pa.Array:
        return pc.struct_field(column, list(path)) if path else column

    columns = {name: follow(batch[path[0]], path[1:]) for name, path in paths.items()}
    if candidates is None:
        return columns, None, {}, False
    lists = follow(batch[candidates[0]], candidates[1:])
    offsets = np.zeros(len(batch) + 1, np.int32)
    if pa.types.is_null(lists.type):
        return columns, offsets, {}, False
    np.cumsum(pc.list_value_length(lists).fill_null(0).to_numpy(), out=offsets[1:])
    flat = lists.flatten()
    return columns, offsets, {n: follow(flat, p) for n, p in listed.items()}, flat.null_count > 0


@dataclass(frozen=True)
class _Plan:
    reading: Reading
    paths: dict[str, Path]
    candidates: Path | None
    listed: dict[str, Path]

    @property
    def top_level(self) -> list[str]:
        return list({path[0]: 0 for path in (*self.paths.values(), self.candidates) if path})

    def rows(self, batch: pa.RecordBatch, first: int, total: int) -> Rows:
        def locate(row: int) -> tuple[int, str]:
            return first + row + 1, as_json({n: shown(batch[n], row) for n in batch.schema.names})

        columns, offsets, listed, _ = pick(batch, self.paths, self.candidates, self.listed)
        done = (first + len(batch)) / max(total, 1)
        return Rows(self.reading, len(batch), columns, locate, offsets, listed, done=done)


def shown(column: pa.Array, row: int) -> Any:
    """A cell as a Python value, even one that Python cannot hold."""
    try:
        return column[row].as_py()
    except (ValueError, OverflowError):
        return str(getattr(column[row], "value", "not valid text"))


def _leaves(fields: Iterable[pa.Field], above: Path = ()) -> Iterator[tuple[Path, pa.DataType]]:
    for field in fields:
        if pa.types.is_struct(field.type):
            yield from _leaves(field.type, (*above, field.name))
        else:
            yield (*above, field.name), field.type


def _plan(schema: pa.Schema, reading: Reading, layout: Layout) -> _Plan:
    def match(fields: Iterable[pa.Field], listed: bool | None) -> dict[str, Any]:
        leaves = list(_leaves(fields))
        keys = [".".join(path) for path, _ in leaves]
        headers.extend(key for key in keys if key not in headers)
        return {
            name: leaves[at]
            for name, at in layout.match(reading.file, keys, listed).items()
            if not (layout.columns[name].extra and pa.types.is_nested(leaves[at][1]))
        }

    headers: list[str] = []
    outer, inner, candidates = match(schema, None), {}, None
    excused: Iterable[str] = ()
    path, kind = outer.pop("candidates", (None, pa.int8()))
    if pa.types.is_null(kind) or (pa.types.is_nested(kind) and hasattr(kind, "value_type")):
        candidates = path
        outer = {name: leaf for name, leaf in outer.items() if not layout.columns[name].listed}
        if pa.types.is_struct(getattr(kind, "value_type", kind)):
            inner = match(kind.value_type, True)
        elif pa.types.is_null(getattr(kind, "value_type", kind)):
            excused = [name for name, column in layout.columns.items() if column.listed]
    reading.unit = "row"
    reading.headers = {name: ".".join(path) for name, (path, _) in (outer | inner).items()}
    if candidates:
        reading.headers["candidates"] = ".".join(candidates)
    layout.require(reading.file, dict.fromkeys(excused) | reading.headers, headers)
    reading.ignored = [key for key in headers if key not in reading.headers.values()]
    for name, (_, kind) in (outer | inner).items():
        if pa.types.is_nested(kind):
            raise InputError(f"{reading.file}: {reading.headers[name]} holds {kind}, not one value")
    paths, listed = ({name: path for name, (path, _) in part.items()} for part in (outer, inner))
    return _Plan(reading, paths, candidates, listed)


def read_parquet(path: str, reading: Reading, layout: Layout) -> Pieces:
    reading.format = "Parquet"
    try:
        with pq.ParquetFile(path) as file:
            plan, metadata = _plan(file.schema_arrow, reading, layout), file.metadata
        first = 0
        for batch in _batches(path, metadata, plan.top_level):
            yield partial(plan.rows, batch, first, metadata.num_rows)
            first += len(batch)
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        detail = str(error).strip().splitlines()[0]
        raise InputError(
            f"{reading.file} is a truncated or damaged Parquet file ({detail})"
        ) from None


def _batches(path: str, metadata: pq.FileMetaData, columns: list[str]) -> Iterator[pa.RecordBatch]:
    """Large row groups are cut, and small ones joined, to about PIECE_ROWS candidates."""
    groups: list[int] = []
    values = 0
    for group in range(metadata.num_row_groups):
        described = metadata.row_group(group)
        chunks = [described.column(at) for at in range(metadata.num_columns)]
        widest = max(chunk.num_values for chunk in chunks)
        groups, values = [*groups, group], values + widest
        following = metadata.row_group(min(group + 1, metadata.num_row_groups - 1)).num_rows
        coming = following * widest // max(described.num_rows, 1)
        if group + 1 < metadata.num_row_groups and values + coming <= PIECE_ROWS // 4:
            continue
        # Text that was stored as codes is read as codes. Other text would have to be hashed.
        coded = [
            chunk.path_in_schema
            for chunk in chunks
            if chunk.physical_type == "BYTE_ARRAY"
            and chunk.has_dictionary_page
            and chunk.total_uncompressed_size < 4 * chunk.num_values
            and len(groups) == 1
        ]
        rows = sum(metadata.row_group(each).num_rows for each in groups)
        size = max(1, PIECE_ROWS * rows // max(values, 1))
        with pq.ParquetFile(
            path, metadata=metadata, read_dictionary=coded, pre_buffer=False, buffer_size=1 << 20
        ) as file:
            yield from file.iter_batches(size, groups, columns)
        groups, values = [], 0


def is_table(source: Any) -> bool:
    return hasattr(source, "__arrow_c_stream__") or hasattr(source, "collect")


def read_table(table: Any, reading: Reading, layout: Layout) -> Pieces:
    reading.format = "table"
    table = _to_arrow(table, layout)
    plan = _plan(table.schema, reading, layout)
    table = table.select(plan.top_level)
    size = PIECE_ROWS if plan.candidates is None else PIECE_ROWS // 32
    for first in range(0, len(table), size):
        (batch,) = table.slice(first, size).combine_chunks().to_batches()
        yield partial(plan.rows, batch, first, len(table))


def _to_arrow(table: Any, layout: Layout) -> pa.Table:
    if type(table).__module__.startswith("pandas") and hasattr(table, "columns"):
        if any(name is not None and name not in table.columns for name in table.index.names):
            table = table.reset_index(allow_duplicates=True)
        names = [str(name) for name in table.columns]
        columns = [_from_pandas(table.iloc[:, at]) for at in range(len(names))]
        return pa.table(columns, names=names)
    if type(table).__module__.startswith("polars"):
        frame = table.collect() if hasattr(table, "collect") else table
        return pa.table(list(map(_from_polars, frame.iter_columns())), names=frame.columns)
    if isinstance(table, pa.Table):
        return table
    if isinstance(table, dict) or hasattr(table, "__arrow_c_stream__"):
        try:
            return pa.table(table)
        except (pa.ArrowException, TypeError) as error:
            raise InputError(
                f"cannot read the {type(table).__name__} as a table: {error}"
            ) from None
    raise InputError(
        f"expected a path, or a pandas, Polars or Arrow table with the columns "
        f"{', '.join(layout.required)}, but got {type(table).__name__}"
    )


def _from_pandas(series: Any) -> pa.Array:
    try:
        return pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # Mixed types, such as numbers among text.
        cells = zip(series, series.isna(), strict=True)
        return pa.array([None if gap else as_text(cell) for cell, gap in cells], pa.string())


def _from_polars(series: Any) -> pa.Array:
    if str(series.dtype) != "Object":  # Arrow would get the objects' addresses.
        with suppress(pa.ArrowException):  # It has no integers of 128 bits.
            return series.to_arrow()
    return pa.array(list(map(as_text, series.to_list())), pa.string())
