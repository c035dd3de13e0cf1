"""A search log as chunks, in the order it was written."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from pacer.errors import InputError
from producers.log.batch import Chunk, candidates_of, named
from producers.readers.columns import LOG, LOG_FILE
from producers.readers.formats.rows import Reading
from producers.readers.formats.tables import name_of, read_rows
from producers.readers.hints import ignored_columns
from producers.readers.rejects import Rejects
from producers.readers.searches import SearchCheck
from producers.readers.settings import ReadSettings
from producers.readers.stray_dates import without_stray_dates
from producers.readers.values.times import END_OF_1970, NOT_THE_EPOCH

Observer = Callable[[Reading], None]
_log = logging.getLogger("adpace.input")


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
    layout = replace(
        options.layout(LOG_FILE),
        required=required or LOG.required,
        default_header=options.header or (),
    )
    found, rejected, first = 0, rejects.count, None
    # Only a log that is run as it stands must have campaigns of its own.
    ownerless, hinted = check.needs_pctr, observer is not None
    dated = observer is not None or options.time_unit is not None
    pieces = read_rows(source, layout, options, check)
    # An observer is `inspect`, which describes the dates as they are.
    for checked in pieces if observer else without_stray_dates(pieces, check):
        rows = checked.rows
        if observer:
            observer(rows.reading)
        for hint in () if hinted else ignored_columns(rows.reading, layout):
            _log.warning("%s", hint)
        hinted = True
        for fault in checked.faults:
            first = first or fault
            rejects.add(fault)
        if len(checked.batch):
            found += len(checked.batch)
            if not dated and checked.batch["ts"].to_numpy().min() < END_OF_1970:
                _log.warning("%s has searches in 1970. %s", rows.reading.file, NOT_THE_EPOCH)
                dated = True
            ownerless = ownerless and not named(candidates_of(checked.batch)[1]["campaign"]).any()
            partial = rows.offsets is None and "search_id" in rows.columns
            yield Chunk(checked.batch, partial, rows.done)
    if not found and rejects.count > rejected:
        raise InputError(f"every row of {name_of(source)} is bad. The first is {first}")
    if not found:
        raise InputError(f"{name_of(source)} has no searches")
    if ownerless and not observer:
        _log.warning(
            "no search in %s has a candidate with a campaign. If that field has another name, set "
            "input.columns.campaign. A log of queries alone needs --keywords or input.recall",
            name_of(source),
        )
