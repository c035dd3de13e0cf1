"""A log's counts and ranges, and what looks wrong in it, from one pass."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import numpy as np

from pacer.errors import InputError
from pacer.model.calendar import to_iso
from pacer.model.campaigns import Campaign
from producers.readers.account.sheet import read_sheet
from producers.readers.campaigns import read_campaigns
from producers.readers.columns import LOG
from producers.readers.formats.rows import Reading
from producers.readers.formats.tables import with_trials
from producers.readers.hints import ignored_columns
from producers.readers.rejects import Fault, Rejects
from producers.readers.settings import ReadSettings
from producers.readers.sheet_columns import CAMPAIGN_SHEET, KEYWORDS
from producers.sources.completion import read_log
from producers.sources.inspection.candidates import Candidates
from producers.sources.inspection.findings import about_campaigns, about_searches, about_values
from producers.sources.inspection.searches import Searches, SearchFile

_EXAMPLES = 5


class _CountedRejects(Rejects):
    """An inspection goes on past a bad row, and writes no file."""

    def __init__(self, options: ReadSettings) -> None:
        super().__init__(options)
        self.first: list[str] = []

    def add(self, fault: Fault) -> None:
        if fault.ambiguous:
            raise InputError(str(fault))
        self.count += 1
        if len(self.first) < _EXAMPLES:
            self.first.append(str(fault))


def inspect_log(
    source: Any, sheet: str | None, options: ReadSettings, timezone: str
) -> dict[str, Any]:
    rejects = _CountedRejects(options)
    readings: dict[str, Reading] = {}
    with _collected_warnings() as said:
        campaigns = read_campaigns(sheet, options, timezone) if sheet else None
        sheets = _sheet_readings(sheet, options)
        candidates, searches, in_order = _count(source, options, timezone, rejects, readings)
    counts = {
        "searches": searches.sizes.count,
        "searches_without_candidates": searches.without_candidates,
        "repeated_ids": searches.repeated_ids,
        "candidates": int(searches.sizes.total),
        "campaigns": len(candidates.listed),
        **{name: candidates.counts[name] for name in ("outside_rivals", "shown", "clicks")},
        "bad_rows": rejects.count,
    }
    first, last = int(searches.days[0, 1]), int(searches.days[-1, 2])
    more, layout = rejects.count - _EXAMPLES, with_trials(source, options.layout(LOG), options)
    warnings = [
        *(f"bad row: {fault}" for fault in rejects.first),
        *([f"and {more:,} more bad rows"] if more > 0 else ()),
        *(hint for reading in readings.values() for hint in ignored_columns(reading, layout)),
        *dict.fromkeys(said),
        *candidates.kind.warnings(options.shown_only),
        *about_searches(searches),
        *about_values(candidates, counts),
        *(about_campaigns(candidates, campaigns, first, last) if campaigns else ()),
    ]
    ranges = candidates.ranges | {"candidates": searches.sizes}
    return {
        "files": [asdict(reading) for reading in readings.values()],
        "sheets": [asdict(reading) for reading in sheets],
        "first": to_iso(first),
        "last": to_iso(last),
        "sorted": in_order,
        "shown_only": candidates.kind.is_shown_only(options.shown_only),
        "kind": candidates.kind.describe(options.shown_only),
        "counts": counts,
        "ranges": {name: each.described() for name, each in ranges.items() if each.count},
        "campaigns": campaigns and _budgets(campaigns),
        "warnings": warnings,
    }


def _count(
    source: Any,
    options: ReadSettings,
    timezone: str,
    rejects: Rejects,
    readings: dict[str, Reading],
) -> tuple[Candidates, Searches, bool]:
    """Also whether the log is in time order. `readings` gets how each file was read."""
    candidates, in_order, latest = Candidates(), True, 0
    chunks = read_log(source, options, timezone, rejects, lambda r: readings.update({r.file: r}))
    with SearchFile() as ids:
        for chunk in chunks:
            candidates.add(chunk.batch)
            ids.add(chunk)
            ts = np.append(latest, chunk.batch["ts"].to_numpy())
            in_order, latest = in_order and bool((np.diff(ts) >= 0).all()), ts[-1]
        candidates.listed.pop("", None)
        return candidates, ids.searches(), in_order


def _sheet_readings(campaigns: str | None, options: ReadSettings) -> list[Reading]:
    sheets = (
        (campaigns, options.layout(CAMPAIGN_SHEET)),
        (options.keywords, options.layout(KEYWORDS)),
    )
    return [
        file[0].reading
        for path, layout in sheets
        if path and os.path.isfile(path)  # A pipe cannot be read twice.
        for file in read_sheet(path, layout, options)
    ]


def _budgets(campaigns: list[Campaign]) -> dict[str, Any]:
    """A group's budget counts once. `budget` is the sum of the daily ones."""
    by_type = {"daily": 0.0}
    for row in {row.budget_group or (row.campaign,): row for row in campaigns}.values():
        by_type[row.budget_type] = by_type.get(row.budget_type, 0.0) + row.budget
    return {"count": len(campaigns), "budget": by_type["daily"], "budgets": by_type}


@contextmanager
def _collected_warnings() -> Iterator[list[str]]:
    """The readers' warnings belong among the findings, and so are not logged."""
    said: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        said.append(record.getMessage())
        return False

    logger = logging.getLogger("adpace.input")
    logger.addFilter(collect)
    try:
        yield said
    finally:
        logger.removeFilter(collect)
