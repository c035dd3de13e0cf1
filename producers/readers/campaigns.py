"""Campaign sheets."""

import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import ValidationError

from pacer.calendar import to_ts
from pacer.campaigns import Campaign
from pacer.errors import InputError, explain, suggest
from pacer.units import MAX_BID, MAX_BUDGET
from producers.readers.columns import CAMPAIGNS, plain
from producers.readers.formats.columnar import shown
from producers.readers.formats.json.records import from_objects
from producers.readers.formats.rows import Reading, Rows, as_text
from producers.readers.formats.tables import name_of
from producers.readers.settings import MONEY_DIGITS, ReadSettings
from producers.readers.sheets import read_sheet, stop_at_first_fault
from producers.readers.values.cells import Cells, plain_type
from producers.readers.values.numbers import BLANKS
from producers.readers.values.times import Clock

CURVES = ("traffic", "uniform", "ctr")
_BILLING = {"cpc": "click", "clicks": "click", "impressions": "impression"}
_BLANKS = frozenset(BLANKS.to_pylist())
_log = logging.getLogger("adpace.input")


def read_campaigns(source: Any, options: ReadSettings, timezone: str) -> list[Campaign]:
    """`source` is a path, a table or a list of dicts."""
    if isinstance(source, list | tuple):
        source = [row.model_dump() if isinstance(row, Campaign) else row for row in source]
    layout = CAMPAIGNS.mapped(options.campaign_columns)
    campaigns: list[Campaign] = []
    seen: dict[str, tuple[Rows, int]] = {}
    for rows, cells in read_sheet(source, layout, options):
        columns = _columns(cells, timezone, layout.required)
        stop_at_first_fault(rows, cells)
        for row, values in enumerate(zip(*columns.values(), strict=True)):
            fields = {name: v for name, v in zip(columns, values, strict=True) if v is not None}
            if "curve" in fields:
                fields["curve"] = _curve(fields["curve"], rows.reading)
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
    columns = _columns(typed, timezone, tuple(set(given) & set(CAMPAIGNS.required)))
    for fault in typed.faults(rows):
        raise InputError(fault.cause)
    fields = {name: columns[name][0] for name in given if columns[name][0] is not None}
    try:
        campaign = Campaign(**{"campaign": "-", "budget": 0} | fields)
    except ValidationError as error:
        raise InputError(explain(error)) from None
    return {name: getattr(campaign, name) for name in given}


def _place(rows: Rows, row: int) -> str:
    return f"{rows.reading.file}, {rows.reading.unit} {rows.locate(row)[0]}"


def _columns(cells: Cells, timezone: str, required: tuple[str, ...]) -> dict[str, list[Any]]:
    def numbers(name: str, high: float, digits: int) -> list[float | None]:
        values = (cells.required_numbers if name in required else cells.numbers)(name, high, digits)
        return [None if value != value else value for value in values.tolist()]

    def words(name: str, blanks: frozenset[str] = _BLANKS) -> list[Any]:
        texts = cells.texts(name).to_pylist()
        return [None if text is None or text.lower() in blanks else text for text in texts]

    digits = MONEY_DIGITS[cells.options.sheet_money_unit]
    forms = [text and text.lower() for text in words("roi_form", _BLANKS - {"none"})]
    # Under `utility` the target is a ratio, and under the other forms it is money.
    ratios, costs = numbers("roi_target", MAX_BUDGET, 0), numbers("roi_target", MAX_BID, digits)
    return {
        "campaign": cells.texts("campaign", "campaign" in required).to_pylist(),
        "budget": numbers("budget", MAX_BUDGET, digits),
        "pacer": [_pacer(text) for text in words("pacer", _BLANKS - {"none"})],
        "min_spend": numbers("min_spend", 1, 0),
        "roi_form": forms,
        "roi_target": [
            ratio if form == "utility" else cost
            for form, ratio, cost in zip(forms, ratios, costs, strict=True)
        ],
        "target_cpa": numbers("target_cpa", MAX_BID, digits),
        "curve": words("curve"),
        "billing": [text and _BILLING.get(text.lower(), text.lower()) for text in words("billing")],
        "start": list(_moments(cells, "start", timezone)),
        "end": list(_moments(cells, "end", timezone)),
        "paused": cells.flags("paused").astype(bool).tolist(),
    }


def _pacer(text: str | None) -> str | None:
    """Spreadsheets capitalize a word as it is typed. A path to a plug-in keeps its case."""
    return text.lower() if text and re.fullmatch(r"[A-Z][a-z-]*|[A-Z-]+", text) else text


def _curve(text: str, reading: Reading) -> str:
    if text.lower() in CURVES:
        return text.lower()
    sheet = Path(reading.file)
    folder = sheet.parent if sheet.is_file() else Path()
    return str((folder / Path(text).expanduser()).absolute())


def _moments(cells: Cells, name: str, timezone: str) -> Iterator[int | None]:
    column = plain_type(cells.columns[name]) if cells.has(name) else None
    clock = cells.clock(timezone)
    known: dict[str, int | None] = dict.fromkeys(_BLANKS | {"nan"})
    for row in range(cells.size):
        value = None if column is None else shown(column, row)
        # pandas and Polars hold a date as its midnight.
        if isinstance(value, datetime) and value.isoformat().endswith("T00:00:00"):
            value = value.date()
        text = (as_text(value) or "").strip()
        try:
            if text.lower() not in known:
                known[text.lower()] = _moment(text, clock, last_day=name == "end")
        except ValueError as error:
            cells.refuse(name, np.array([row]), str(error))
        yield known.get(text.lower())


def _moment(text: str, clock: Clock, last_day: bool) -> int | None:
    if re.fullmatch(r"(19|20|99)\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    if re.fullmatch(r"[1-9]\d{4}(\.\d*)?", text):
        raise ValueError("looks like a spreadsheet's day number. Format the cell as a date")
    if re.fullmatch(r"[-+]?\d+(\.\d*)?([eE][-+]?\d+)?", text):
        return clock.parse(text)
    day: date = clock.read(text)
    if last_day and day.year >= 2200:  # Such as 9999-12-31, which means never.
        return None
    if isinstance(day, datetime):
        return clock.parse(text)
    midnight = datetime(day.year, day.month, day.day, tzinfo=ZoneInfo(clock.timezone))
    return to_ts(midnight + timedelta(days=last_day))
