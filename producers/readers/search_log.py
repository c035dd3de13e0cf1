"""A search log as chunks, in the order it was written."""

import logging
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacer.errors import InputError
from producers.log.batch import Chunk, candidates_of, named
from producers.log.kind import LogKind
from producers.readers.clicks.reading import ClickJoin
from producers.readers.columns import (
    LOG,
    LOG_FILE,
    Layout,
    MissingColumn,
    plain,
    setting_for,
    settings_for,
)
from producers.readers.formats.cells import MISSING
from producers.readers.formats.rows import Reading, Rows
from producers.readers.formats.tables import name_of, read_rows, reread, with_trials
from producers.readers.formats.trials import groups_rows
from producers.readers.hints import ignored_columns
from producers.readers.rejects import Fault, Rejects
from producers.readers.searches import Checked, SearchCheck
from producers.readers.settings import ReadSettings
from producers.readers.stray_dates import without_stray_dates
from producers.readers.summaries import is_bare_total, is_footer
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
    clicks = ClickJoin(options, rejects)
    chunks = _chunks(source, options, timezone, rejects, required, observer, clicks)
    return clicks.joined(chunks)


def _chunks(
    source: Any,
    options: ReadSettings,
    timezone: str,
    rejects: Rejects,
    required: tuple[str, ...] | None,
    observer: Observer | None,
    clicks: ClickJoin,
) -> Iterator[Chunk]:
    check = SearchCheck(options, timezone, may_lack_ids=True)
    if required is not None:
        check = replace(check, needs_id="search_id" in required, needs_pctr=False)
    elif options.default_pctr is not None:
        required = tuple(name for name in LOG.required if name != "pctr")
    layout = replace(
        options.layout(LOG_FILE),
        required=(required or LOG.required) + ("impression_id",) * bool(options.clicks),
        default_header=options.header or (),
    )
    layout = with_trials(source, layout, options)
    found, rejected, first = 0, rejects.count, None
    # Only a log that is run as it stands must have campaigns of its own.
    ownerless, hinted = check.needs_pctr, observer is not None
    dated = observer is not None or options.time_unit is not None
    without_ids: set[str] = set()

    def convert(rows: Rows) -> Checked:
        return check(clicks.without_events(_as_a_table(rows, check.needs_id)))

    pieces = read_rows(source, layout, options, convert)
    # An observer is `inspect`, which describes the dates as they are.
    for checked in pieces if observer else without_stray_dates(pieces, check):
        rows = checked.rows
        if observer:
            observer(rows.reading)
        if check.needs_id and "search_id" not in rows.reading.headers:
            _check_shown_only(checked, layout)
            if rows.reading.file not in without_ids:
                _check_no_id_is_missed(
                    rows.reading, partial(reread, source, options), layout, options
                )
                without_ids.add(rows.reading.file)
        for hint in () if hinted else ignored_columns(rows.reading, layout):
            _log.warning("%s", hint)
        hinted = True
        for fault in checked.faults:
            if _is_summary(fault):
                rows.reading.summary_rows += 1
                _log.warning("%s, %s %d is a total or a footer", fault.file, fault.unit, fault.line)
                continue
            first = first or fault
            rejects.add(fault)
        if len(checked.batch):
            batch = _numbered(checked.batch, found)
            found += len(batch)
            if not dated and checked.batch["ts"].to_numpy().min() < END_OF_1970:
                _log.warning("%s has searches in 1970. %s", rows.reading.file, NOT_THE_EPOCH)
                dated = True
            ownerless = ownerless and not named(candidates_of(checked.batch)[1]["campaign"]).any()
            yield Chunk(batch, rows.offsets is None and "search_id" in rows.columns, rows.done)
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
    if without_ids:
        _log.warning("%s has no search id, so each ad is a search of its own", name_of(source))


def _as_a_table(rows: Rows, needs_id: bool) -> Rows:
    """Drop the empty columns that flat JSON is given for keys that it lacks, and CSV is not."""
    if rows.offsets is None:
        kept = {*rows.reading.headers, "ts"}
        rows.columns = {
            name: column
            for name, column in rows.columns.items()
            if name in kept or column.null_count < rows.size
        }
        if needs_id and "impression_id" in rows.columns:
            rows.columns.setdefault("search_id", rows.columns["impression_id"])
    return rows


def _check_shown_only(checked: Checked, layout: Layout) -> None:
    """Refuse a log with no search id unless it is a table of shown ads. Losers need a search."""
    kind, reading = LogKind(), checked.rows.reading
    kind.add(checked.batch)
    if kind.losers or (checked.rows.offsets is not None and "search_id" in checked.rows.columns):
        needing = replace(layout, instead={}, required=("search_id",))
        needing.require(
            reading.file, reading.headers, [*reading.headers.values(), *reading.ignored]
        )


def _check_no_id_is_missed(
    reading: Reading, read: Callable[[Layout], Any], layout: Layout, options: ReadSettings
) -> None:
    unread = [header for header in reading.ignored if plain(header) not in layout.ignore]
    grouping = (header for header in unread[:50] if groups_rows(read, layout, options, header))
    if header := layout.likeliest("search_id", unread) or next(grouping, None):
        raise MissingColumn(
            f"{reading.file} has no column 'search_id', but {header!r} looks like one. If not, "
            f"list it in input.ignore. If so, use {setting_for(layout, 'search_id', header)}",
            settings_for(layout, "search_id", header),
        )


def _is_summary(fault: Fault) -> bool:
    """Whether a bad row is a line of totals or a footer, which has no time and is no search."""
    is_short = fault.reason.startswith((MISSING, "the row has only"))
    cells = re.split(r"[,;\t|]", fault.text.replace('"', ""))
    has_time = re.search(r"\d[-/:.]\d+[-/:.]\d|\d{10}", fault.text)
    return is_short and bool(
        is_footer(fault.text) or (is_bare_total(cells[0].strip()) and not has_time)
    )


def _numbered(batch: pa.RecordBatch, before: int) -> pa.RecordBatch:
    """A search with no id is known by its place in the log, from 1."""
    unnamed = np.array(pc.equal(batch["id"], ""))
    if not unnamed.any():
        return batch
    numbers = pa.array(np.arange(len(batch)) + before + 1).cast(pa.string())
    return batch.set_column(0, "id", pc.if_else(unnamed, numbers, batch["id"]))
