"""Campaign sheets."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pacer.campaigns import Campaign
from pacer.curves import NAMED_CURVES
from pacer.errors import InputError, explain, suggest
from producers.readers.account.fields import from_cells, from_plain_values
from producers.readers.columns import CAMPAIGNS, plain
from producers.readers.formats.json.records import from_objects
from producers.readers.formats.rows import Reading, Rows
from producers.readers.formats.tables import name_of
from producers.readers.settings import ReadSettings
from producers.readers.sheets import read_sheet, stop_at_first_fault
from producers.readers.values.cells import Cells

_log = logging.getLogger("adpace.input")


def read_campaigns(source: Any, options: ReadSettings, timezone: str) -> list[Campaign]:
    """`source` is a path, a table or a list of dicts."""
    if isinstance(source, list | tuple):
        source = [row.model_dump() if isinstance(row, Campaign) else row for row in source]
    layout = CAMPAIGNS.mapped(options.campaign_columns)
    campaigns: list[Campaign] = []
    seen: dict[str, tuple[Rows, int]] = {}
    for rows, cells in read_sheet(source, layout, options):
        columns = from_cells(cells, timezone, layout.required)
        stop_at_first_fault(rows, cells)
        curve_of = lru_cache(partial(_curve, reading=rows.reading))
        for row, values in enumerate(zip(*columns.values(), strict=True)):
            fields = {name: v for name, v in zip(columns, values, strict=True) if v is not None}
            if "curve" in fields:
                fields["curve"] = curve_of(fields["curve"])
            try:
                campaigns.append(Campaign(**fields))
            except ValidationError as error:
                raise InputError(f"{_place(rows, row)}: {explain(error)}") from None
            name = fields["campaign"]
            if name in seen:
                raise InputError(
                    f"{_place(rows, row)}: campaign {name!r} is listed twice "
                    f"(first in {_place(*seen[name])})"
                )
            seen[name] = rows, row
    if not campaigns:
        raise InputError(f"{name_of(source)} has no campaigns")
    *others, last = campaigns
    if others and plain(last.campaign) in ("total", "totals", "grandtotal", "sum"):
        _log.warning("%s: the last row, %r, is read as a campaign", name_of(source), last.campaign)
    return campaigns


def parse_campaign_fields(
    cells: Mapping[str, Any], options: ReadSettings, timezone: str
) -> dict[str, Any]:
    """The typed fields of part of a campaign's row. An empty cell gives the field's default."""
    fields = from_plain_values(cells, options, timezone)
    if fields is None:
        fields = _from_any_values(cells, options, timezone)
    given = {name: value for name, value in fields.items() if value is not None}
    try:
        campaign = Campaign(**{"campaign": "-", "budget": 0} | given)
    except ValidationError as error:
        raise InputError(explain(error)) from None
    return {name: getattr(campaign, name) for name in fields}


def _from_any_values(
    cells: Mapping[str, Any], options: ReadSettings, timezone: str
) -> dict[str, Any]:
    """By way of a sheet of one row, which takes milliseconds, and names any fault."""
    layout, reading = replace(CAMPAIGNS, required=()), Reading("the campaign", "JSON")
    rows = from_objects([dict(cells)], layout, reading)
    known = {str(key).split(".")[0] for key in reading.headers.values()}
    for key in cells.keys() - known:
        if plain(str(key)) not in map(plain, layout.columns):
            raise InputError(
                f"a campaign has no field {key!r}. {suggest(str(key), layout.columns)}"
            )
    given = list(layout.match(reading.file, list(map(str, cells))))
    typed = Cells.of(rows, options)
    columns = from_cells(typed, timezone, tuple(set(given) & set(CAMPAIGNS.required)))
    for fault in typed.faults(rows):
        raise InputError(fault.cause)
    return {name: columns[name][0] if name in columns else None for name in given}


def _place(rows: Rows, row: int) -> str:
    return f"{rows.reading.file}, {rows.reading.unit} {rows.locate(row)[0]}"


def _curve(text: str, reading: Reading) -> str:
    if text.lower() in NAMED_CURVES:
        return text.lower()
    sheet = Path(reading.file)
    folder = sheet.parent if sheet.is_file() else Path()
    return str((folder / Path(text).expanduser()).absolute())
