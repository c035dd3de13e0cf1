"""Logs and campaign sheets on disk. A file appears under its name only once it is whole."""

import csv
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv
import pyarrow.parquet as pq

from pacer.auction.searches import DEFAULT_SLOTS
from pacer.errors import InputError, RunError
from pacer.model.calendar import to_iso
from pacer.model.campaigns import Campaign
from producers.csv_escaping import guard, guard_column
from producers.log.batch import SCHEMA, candidates_of, compact, is_named
from producers.log.json_texts import iso_times, json_texts
from producers.readers.formats.rows import as_text

__all__ = ["guard", "guard_column", "replacing", "write_campaigns", "write_log", "write_pacing"]
_PIECE_CANDIDATES = 1 << 20


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path to write to, which becomes `path` if nothing fails."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror or error}") from None


def write_log(batches: Iterable[pa.RecordBatch], path: Path) -> None:
    """In the format that the suffix names: .parquet, .jsonl or .csv."""
    writers = {".parquet": _write_parquet, ".jsonl": _write_json, ".csv": _write_csv}
    if path.suffix not in writers:
        raise InputError(f"cannot write {path}: its name should end in {', '.join(writers)}")
    with replacing(path) as draft:
        writers[path.suffix](_bounded(batches), draft)


def write_campaigns(rows: Sequence[Campaign], path: Path) -> None:
    """As CSV, with the columns that some campaign uses."""
    fields = Campaign.model_fields
    names = [
        name
        for name, field in fields.items()
        if field.is_required() or any(getattr(row, name) != field.default for row in rows)
    ]

    def cell(row: Campaign, name: str) -> str:
        value = getattr(row, name)
        if isinstance(value, str):
            return guard(value)
        return (
            to_iso(value)
            if type(value) is int and name in ("start", "end")
            else as_text(value) or ""
        )

    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(names)
        writer.writerows([cell(row, name) for name in names] for row in rows)


def write_pacing(table: pa.Table, path: Path) -> None:
    """Write a table for `--pacing`, in the format that the suffix names."""
    texts = table.set_column(1, "ts", iso_times(table["ts"].combine_chunks()))
    with replacing(path) as draft:
        if path.suffix == ".parquet":
            pq.write_table(table, draft)
        elif path.suffix == ".csv":
            with draft.open("w", encoding="utf-8", newline="") as file:
                writer = csv.DictWriter(file, texts.column_names, lineterminator="\n")
                writer.writeheader()
                writer.writerows(texts.to_pylist())
        else:
            draft.write_bytes(b"".join(orjson.dumps(row) + b"\n" for row in texts.to_pylist()))


def _bounded(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        pieces = int(candidates_of(batch)[0][-1]) // _PIECE_CANDIDATES + 1 if len(batch) else 1
        size = len(batch) // pieces + 1
        yield from (batch.slice(first, size) for first in range(0, len(batch), size))


def _write_json(batches: Iterable[pa.RecordBatch], path: Path) -> None:
    with path.open("wb") as file:
        for batch in batches:
            lines = json_texts(batch, "\n")
            file.write(lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()])


def _write_parquet(batches: Iterable[pa.RecordBatch], path: Path) -> None:
    schema, batches = _flat_schema(batches, False)
    # With no Arrow schema stored, other programs read the coded columns as plain text.
    with pq.ParquetWriter(path, schema, store_schema=False) as writer:
        for batch in batches:
            writer.write_batch(_flat(batch, False))


def _write_csv(batches: Iterable[pa.RecordBatch], path: Path) -> None:
    schema, batches = _flat_schema(batches, True)
    with path.open("wb") as file:
        file.write(",".join(schema.names).encode() + b"\n")
        for batch in batches:
            table = _flat(batch, True)
            texts = [column.dictionary for column in table if pa.types.is_dictionary(column.type)]
            quote = any(pc.any(pc.match_substring_regex(t, '[,"\r\n]')).as_py() for t in texts)
            style = "needed" if quote else "none"
            arrow_csv.write_csv(
                table, file, arrow_csv.WriteOptions(include_header=False, quoting_style=style)
            )


def _flat_schema(
    batches: Iterable[pa.RecordBatch], for_csv: bool
) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
    """The file's columns, which have `price` if the first batch does, and all the batches again."""
    rest = iter(batches)
    first = list(islice(rest, 1))
    sample = first[0].slice(0, 1) if first else pa.RecordBatch.from_pylist([], SCHEMA)
    return _flat(sample, for_csv).schema, chain(first, rest)


def _flat(batch: pa.RecordBatch, for_csv: bool) -> pa.RecordBatch:
    """A row for each candidate, and one with empty cells for a search that has none."""

    def coded(texts: pa.Array, codes: pa.Array) -> pa.Array:
        return pa.DictionaryArray.from_arrays(
            codes, guard_column(texts) if for_csv else texts, safe=False
        )

    def repeated(texts: pa.Array) -> pa.Array:
        distinct = texts.dictionary_encode()
        return coded(distinct.dictionary, distinct.indices.take(search))

    def without(column: pa.Array, stand_in: float) -> pa.Array:
        values = column.to_numpy()
        return pa.array(values, mask=(values == stand_in) | (values != values))

    offsets, listed = candidates_of(batch)
    counts = np.diff(offsets)
    search = np.repeat(np.arange(len(batch), dtype=np.int32), np.maximum(counts, 1))
    for name in ("campaign", "item"):
        names = compact(listed[name])
        codes = names.indices.to_numpy()
        listed[name] = coded(names.dictionary, pa.array(codes, mask=~is_named(names)[codes]))
    for name in listed.keys() & {"pcvr", "price"}:
        listed[name] = without(listed[name], np.nan)
    listed["shown_at"] = without(listed["shown_at"], 0)
    if not for_csv:
        listed["clicked"] = listed["clicked"].cast(pa.bool_())
    if not counts.all():
        real = counts[search] > 0
        places = pa.array(np.cumsum(real) - 1, mask=~real)
        listed = {name: column.take(places) for name, column in listed.items()}
    times = batch["ts"].cast(pa.timestamp("us", "UTC"))
    searches = {
        "search_id": repeated(batch["id"]),
        "ts": repeated(iso_times(batch["ts"])) if for_csv else times.take(search),
        "query": repeated(batch["query"]),
        "slots": without(batch["slots"], DEFAULT_SLOTS).take(search),
        "reserve": without(batch["reserve"], np.nan).take(search),
    }
    if "min_cpc" in batch.schema.names:
        searches["min_cpc"] = without(batch["min_cpc"], np.nan).take(search)
    return pa.record_batch(searches | listed)
