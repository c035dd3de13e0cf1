"""A search log as chunks, in the order it was written."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from pacer.errors import InputError
from producers.batch import Chunk, candidates_of
from producers.readers.layout import LOG
from producers.readers.rows import Reading
from producers.readers.searches import SearchCheck
from producers.readers.settings import ReadSettings
from producers.readers.tables import name_of, read_rows
from producers.rejects import Rejects

Observer = Callable[[Reading], None]
_log = logging.getLogger("adpace.input")


def read_log(
    source: Any,
    options: ReadSettings,
    timezone: str,
    rejects: Rejects,
    observer: Observer | None = None,
) -> Iterator[Chunk]:
    """`source` is a file, folder, glob or "-", a list of those, or a table.

    `observer` is told how each piece of it was read.
    """
    if options.keywords or options.recall or options.pctr_from:
        from producers.retrieval.completion import Completion  # It builds on this module.

        return Completion(source, options, timezone, rejects).chunks(observer)
    return read_chunks(source, options, timezone, rejects, None, observer)


def read_chunks(
    source: Any,
    options: ReadSettings,
    timezone: str,
    rejects: Rejects,
    required: tuple[str, ...] | None,
    observer: Observer | None = None,
) -> Iterator[Chunk]:
    """The searches as logged. With `required`, any other column is the caller's to fill."""
    check = SearchCheck(options, timezone)
    if required is not None:
        check = replace(check, needs_id="search_id" in required, needs_pctr=False)
    elif options.default_pctr is not None:
        required = tuple(name for name in LOG.required if name != "pctr")
    layout = replace(LOG.mapped(options.columns), required=required or LOG.required)
    found, rejected, first, bare = 0, rejects.count, None, check.needs_id
    for checked in read_rows(source, layout, options, check):
        rows = checked.rows
        if observer:
            observer(rows.reading)
        for fault in checked.faults:
            first = first or fault
            rejects.add(fault)
        if len(checked.batch):
            found += len(checked.batch)
            bare = bare and candidates_of(checked.batch)[0][-1] == 0
            partial = rows.offsets is None and "search_id" in rows.columns
            yield Chunk(checked.batch, partial, rows.done)
    if not found and rejects.count > rejected:
        raise InputError(f"every row of {name_of(source)} is bad. The first is {first}")
    if not found:
        raise InputError(f"{name_of(source)} has no searches")
    if bare:
        hint = "A log of queries alone needs --keywords or input.recall"
        _log.warning("no search in %s has a candidate. %s", name_of(source), hint)
