"""Any source as rows: each file goes to its format's reader, and is parsed ahead on threads."""

import logging
import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import pyarrow as pa

from pacer.errors import InputError
from producers.readers.columns import Layout, unit_in
from producers.readers.formats.avro.files import AVRO_MAGIC, read_avro
from producers.readers.formats.cells import plain_type
from producers.readers.formats.columnar import is_table, read_parquet, read_table
from producers.readers.formats.delimited import read_delimited
from producers.readers.formats.json.files import is_json, read_json
from producers.readers.formats.json.records import from_objects
from producers.readers.formats.partitions import folder_columns, with_columns
from producers.readers.formats.rows import Pieces, Reading, Rows
from producers.readers.formats.sources import STDIN, Source, expand_all, is_path, opened
from producers.readers.formats.split_times import joiner
from producers.readers.formats.text import EmptyFile, Text
from producers.readers.formats.trials import fits
from producers.readers.formats.workbooks.sheets import read_workbook
from producers.readers.settings import ReadSettings
from producers.readers.values.numbers import decimal_marks
from producers.readers.values.times import date_order_of, second_reading

T = TypeVar("T")
_MAX_THREADS = 4
_SAMPLE_ROWS = 20_000
_log = logging.getLogger("adpace.input")


def is_files(source: Any) -> bool:
    several = isinstance(source, list | tuple) and len(source) > 0
    return all(map(is_path, source)) if several else is_path(source)


def name_of(source: Any) -> str:
    if not is_files(source):
        return "the table"
    names = [source] if is_path(source) else source
    return ", ".join("standard input" if name == "-" else os.fspath(name) for name in names)


def read_rows(
    source: Any, layout: Layout, options: ReadSettings, convert: Callable[[Rows], T]
) -> Iterator[T]:
    """`convert` of each piece of `source`, in order. It is called on several threads at once."""
    return in_order(_pieces(source, with_trials(source, layout, options), options), convert)


def can_be_read_twice(source: Any) -> bool:
    if not is_files(source):
        return not isinstance(source, pa.RecordBatchReader)
    return all(file != STDIN and os.path.isfile(file) for file in expand_all(source))


def reread(source: Any, options: ReadSettings, layout: Layout) -> Pieces:
    """Yield the source's pieces once more, or none if it is a pipe."""
    if can_be_read_twice(source):
        yield from _pieces(source, layout, options)


def with_trials(source: Any, layout: Layout, options: ReadSettings) -> Layout:
    """Return the layout, whose hints are now tried on this source."""
    return replace(layout, fits=partial(fits, partial(reread, source, options), layout, options))


def in_order(pieces: Pieces, convert: Callable[[Rows], T]) -> Iterator[T]:
    threads = min(_MAX_THREADS, pa.cpu_count())
    waiting: deque[Future[T]] = deque()
    with ThreadPoolExecutor(threads, "adpace-read") as pool:
        try:
            while True:
                try:
                    piece = next(pieces, None)
                except InputError:
                    # A bad row further up is the first thing to report.
                    while waiting:
                        yield waiting.popleft().result()
                    raise
                if piece is None:
                    break
                waiting.append(pool.submit(lambda piece: convert(piece()), piece))
                if len(waiting) > threads:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def _pieces(source: Any, layout: Layout, options: ReadSettings) -> Pieces:
    if isinstance(source, list | tuple) and source and all(map(is_table, source)):
        for number, table in enumerate(source, 1):
            yield from _spelled(
                read_table(table, Reading(f"table {number}"), layout), layout, options
            )
        return
    if not is_files(source):
        reading = Reading("the table")
        if isinstance(source, list | tuple):
            pieces: Pieces = iter([partial(from_objects, source, layout, reading)])
        else:
            pieces = read_table(source, reading, layout)
        yield from _spelled(pieces, layout, options)
        return
    files = expand_all(source)
    sizes = [os.path.getsize(file) if os.path.isfile(file) else 0 for file in files]
    before, total = 0, sum(sizes)
    in_folders = folder_columns(files, [source] if is_path(source) else source, layout)
    for file, size, columns in zip(files, sizes, in_folders, strict=True):
        try:
            with opened(file) as bytes_:
                pieces = with_columns(partial(_by_format, bytes_, options), layout, columns)
                for piece in _spelled(pieces, layout, options):
                    yield partial(_within, piece, before, size, total)
        except EmptyFile as error:
            if len(files) == 1:
                raise
            _log.warning("%s", error)
        before += size


def _within(piece: Callable[[], Rows], before: int, size: int, total: int) -> Rows:
    rows = piece()
    rows.done = (before + size * rows.done) / total if rows.done is not None and size else None
    return rows


def _by_format(source: Source, options: ReadSettings, layout: Layout) -> Pieces:
    reading = Reading(source.name, compression=source.compression)
    if source.is_workbook:
        return read_workbook(source.on_disk(), reading, layout)
    if source.peek(4) == b"PAR1":
        return read_parquet(source.on_disk(), reading, layout)
    if source.peek(4) == AVRO_MAGIC:
        return read_avro(source, reading, layout)
    text = Text(source, reading, options.encoding)
    if not layout.header and is_json(text.head, layout):
        return read_json(text, reading, layout)
    return read_delimited(text, reading, layout, options.delimiter)


def _spelled(pieces: Pieces, layout: Layout, options: ReadSettings) -> Pieces:
    """The same pieces, once the first has shown how the file writes numbers and dates."""
    first = next(pieces, None)
    if first is None:
        return
    held = [first()]
    join = joiner(held[0])
    _learn(join(held[0]), layout, options)
    del first
    yield held.pop
    for piece in pieces:
        yield partial(lambda piece: join(piece()), piece)


def _warn_of_unit(reading: Reading, name: str, layout: Layout, options: ReadSettings) -> None:
    header = reading.headers.get(name, "")
    unit = options.sheet_money_unit if layout.typed_by_hand else options.money_unit
    if unit_in(header) not in (None, unit) and not options.unit_of(header):
        _log.warning(
            "%s: %r is read as %s. If it holds %s, use --set input.header_units=true",
            *(reading.file, header, unit, unit_in(header)),
        )


def _learn(rows: Rows, layout: Layout, options: ReadSettings) -> None:
    reading, marks, dates = rows.reading, {}, []
    for name, column in (rows.columns | rows.listed).items():
        kind = layout.columns[name].kind
        if kind not in ("number", "time"):
            continue
        sample = plain_type(column if layout.typed_by_hand else column[:_SAMPLE_ROWS])
        if name == "ts" and (doubt := second_reading(sample, options)):
            header = reading.headers.get(name) or reading.headers.get("date", name)
            raise InputError(f"{reading.file}: {header} is {sample.drop_null()[0]}, {doubt}")
        if kind == "number":
            _warn_of_unit(reading, name, layout, options)
        if kind == "number" and sample.type == pa.string():
            marks[name] = decimal_marks(sample)
        elif sample.type == pa.string():
            dates += sample.drop_null().unique().to_pylist()
    everywhere = set().union(*marks.values())
    # Only where commas part the cells, or nothing does, is a point the decimal mark by custom.
    custom = "." if reading.delimiter in (None, ",", " ") else None
    for name, own in marks.items():
        if len(own) == 1:
            reading.decimal[name] = own.pop()
        elif options.decimal or len(everywhere) > 1:
            reading.decimal[name] = options.decimal
        else:
            reading.decimal[name] = next(iter(everywhere), custom)
    reading.date_order = date_order_of(dates)
