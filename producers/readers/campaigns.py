"""Reads campaign sheets: our own, and the platforms' reports and bulk sheets."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from pacer.errors import InputError, explain, suggest
from pacer.model.campaigns import Campaign
from pacer.model.curves import NAMED_CURVES
from pacer.units import Array
from producers.readers.account.budgets import Budgets, Fields, split_periods, warn_of_unread_periods
from producers.readers.account.campaign_rows import campaign_rows, repeats_campaigns, warn_of_unread
from producers.readers.account.fields import from_cells, from_plain_values
from producers.readers.account.hierarchy import owners_of
from producers.readers.account.schedules import schedules_in_rows
from producers.readers.account.sheet import Piece, counted, read_sheet, some
from producers.readers.account.statuses import OWN_STATUS, Status, Statuses
from producers.readers.columns import plain
from producers.readers.formats.cells import MISSING, Cells
from producers.readers.formats.json.records import from_objects
from producers.readers.formats.rows import Reading
from producers.readers.formats.tables import name_of
from producers.readers.settings import ReadSettings
from producers.readers.sheet_columns import CAMPAIGN_SHEET, CAMPAIGNS
from producers.readers.summaries import is_bare_total

_log = logging.getLogger("adpace.input")


@dataclass(slots=True)
class _Row:
    fields: dict[str, Any]
    """Those that are not empty."""
    status: int
    """A `Status` other than RUNNING only if that is what stops it."""
    piece: Piece
    number: int

    @property
    def place(self) -> str:
        return self.piece.place(self.number)

    def checked(self) -> Campaign:
        try:
            return Campaign.model_validate(self.fields)
        except ValidationError as error:
            raise InputError(f"{self.place}: {explain(error)}") from None


def read_campaigns(source: Any, options: ReadSettings, timezone: str) -> list[Campaign]:
    """Read and check a campaign sheet. `source` is a path, a table or a list of dicts."""
    if isinstance(source, list | tuple):
        source = [row.model_dump() if isinstance(row, Campaign) else row for row in source]
    found: dict[str, _Row] = {}
    versioned: list[str] = []
    statuses = Statuses()
    for file in read_sheet(source, options.layout(CAMPAIGN_SHEET), options):
        may_repeat = repeats_campaigns(file)
        for row in _rows(file, options, timezone, statuses):
            first = found.setdefault(row.fields["campaign"], row)
            if first is not row:
                latest = _latest(first, row, timezone)
                versioned += [row.fields["campaign"]] if latest else []
                found[row.fields["campaign"]] = latest or _one_of(first, row, may_repeat)
    if versioned:
        _log.warning(
            "%s has several versions of %s, and the latest holds for the whole run",
            *(name_of(source), some(versioned)),
        )
    rows = _without_sum(list(found.values()), name_of(source))
    if not rows:
        raise InputError(f"{name_of(source)} has no campaigns")
    campaigns = [row.checked() for row in rows]
    statuses.warn_of_unknown()
    _warn_of_near_groups(campaigns, name_of(source))
    if stopped := [row.fields["campaign"] for row in rows if row.status]:
        _log.warning(
            "%s: a status stops %s from bidding: %s. A `paused` column would override it",
            name_of(source),
            counted(len(stopped), "campaign"),
            some(stopped),
        )
    return campaigns


def _warn_of_near_groups(campaigns: Sequence[Campaign], file: str) -> None:
    """Warn of budget groups with nearly one name, since a slip would give the money out twice."""
    spellings: dict[str, str] = {}
    for group in dict.fromkeys(row.budget_group for row in campaigns if row.budget_group):
        if (first := spellings.setdefault("".join(group.casefold().split()), group)) != group:
            _log.warning("%s: the budget groups %r and %r are two budgets", file, first, group)


def _rows(
    file: Sequence[Piece], options: ReadSettings, timezone: str, statuses: Statuses
) -> Iterator[_Row]:
    owners = owners_of(file, options.campaign_columns)
    budgets, schedules = Budgets(file, owners, timezone), schedules_in_rows(file, owners)
    for whole, own, wanted in zip(file, owners, campaign_rows(file, owners), strict=True):
        piece = whole.only(wanted)
        periods = split_periods(piece)
        fields = from_cells(piece.cells, timezone, ())
        names = fields["campaign"] = _names(
            fields["campaign"], list(compress(own.campaigns, wanted))
        )
        piece.cells.refuse("campaign", _empty(fields, "campaign"), MISSING)
        budgets.complete(piece, fields, periods)
        status = _stopping_status(piece, fields, statuses)
        piece.cells.refuse("budget", _empty(fields, "budget") & (status == 0), MISSING)
        piece.stop_at_first_fault()
        if "target_cpa" in fields and (piece.is_bulk or repeats_campaigns(file)):
            fields["target_cpa"] = [cpa or None for cpa in fields["target_cpa"]]  # They write 0.
        if schedules:
            fields["schedule"] = list(map(schedules.get, names))
        if "curve" in fields:
            paths = {text: text and _curve(text, piece.reading) for text in set(fields["curve"])}
            fields["curve"] = list(map(paths.get, fields["curve"]))
        fields = {name: cells for name, cells in fields.items() if cells.count(None) < len(cells)}
        for number, (stop, *values) in enumerate(
            zip(status.tolist(), *fields.values(), strict=True)
        ):
            given = {name: v for name, v in zip(fields, values, strict=True) if v is not None}
            yield _Row(_stopped(given, stop) if stop else given, stop, piece, number)
    budgets.warn_of_unread()
    warn_of_unread_periods(file[0])
    warn_of_unread(file, owners)


def _names(as_written: list[str | None], resolved: list[str | None]) -> list[str | None]:
    """Return each row's campaign. A lone dash is a gap to the platforms, but a name to us."""
    return [name or text for name, text in zip(resolved, as_written, strict=True)]


def _empty(fields: Fields, name: str) -> Array:
    size = len(fields["campaign"])
    return np.array([value is None for value in fields.get(name, [None] * size)], bool)


def _stopping_status(piece: Piece, fields: Fields, statuses: Statuses) -> Array:
    """Return the status that stops each row. A `paused` cell and the dates override it."""
    undecided = ~piece.filled("paused")
    is_own = piece.is_bulk | ~piece.filled("ad_group", "ad_group_id", "ad_group_name", "keyword")
    status = np.maximum(
        statuses.of(piece, ["campaign_status"], undecided),
        statuses.of(piece, OWN_STATUS, undecided & is_own),
    )
    for word, date in ((Status.PENDING, "start"), (Status.ENDED, "end")):
        if (status == word).any():
            status[(status == word) & ~_empty(fields, date)] = Status.RUNNING
    return status


def _stopped(fields: dict[str, Any], status: int) -> dict[str, Any]:
    """Pause a stopped campaign. Left out, its candidates would be rivals with no budget at all."""
    if "budget" not in fields or status == Status.REMOVED:
        fields.pop("budget_group", None)
    if "end" not in fields and fields.get("budget_type") == "total":
        del fields["budget_type"]
        fields["budget"] = 0
    return {"budget": 0} | fields | {"paused": True}


def _latest(first: _Row, second: _Row, timezone: str) -> _Row | None:
    """Return the later of two versions of a campaign, if the sheet says when each was made."""
    rows = first, second
    ids = {row.piece.texts("campaign_id", "id")[row.number] for row in rows}
    stamps = [row.piece.texts("modified")[row.number] for row in rows]
    is_reused = len(ids) > 1 or (ids == {None} and Status.REMOVED in (first.status, second.status))
    if is_reused or not all(stamps):
        return None
    try:
        one, other = (first.piece.cells.clock(timezone).parse(stamp or "") for stamp in stamps)
    except ValueError as error:
        raise InputError(
            f"{second.place}: the time of this or an earlier version {error}"
        ) from None
    return None if one == other else first if one > other else second


def _one_of(first: _Row, second: _Row, may_repeat: bool) -> _Row:
    """Merge two rows with one name, or refuse them. A removed campaign's name may be reused."""
    if Status.REMOVED in (first.status, second.status):
        return first if second.status == Status.REMOVED else second
    shared = first.fields.keys() & second.fields.keys() - {"paused", "advertiser"}
    differ = sorted(name for name in shared if first.fields[name] != second.fields[name])
    if bool(first.fields.get("paused")) != bool(second.fields.get("paused")):
        differ.append("status")
    if may_repeat and not differ and first.piece.reading is second.piece.reading:
        owners = [row.fields.get("advertiser") for row in (first, second)]
        if all(owners) and owners[0] != owners[1]:
            _log.warning("%s: the advertiser %r replaces %r", second.place, *reversed(owners))
        return replace(first, fields=first.fields | second.fields)
    how = f", with another {differ[0]}" if may_repeat and differ else ""
    name = first.fields["campaign"]
    raise InputError(
        f"{second.place}: campaign {name!r} is listed twice{how} (first in {first.place})"
    )


def _without_sum(rows: list[_Row], file: str) -> list[_Row]:
    """Drop a first or last row named Total or "--" if its budget is the others' sum."""
    for at in (-1, 0) if len(rows) > 1 else ():
        name, others = rows[at].fields["campaign"], rows[:-1] if at else rows[1:]
        if not is_bare_total(name) and name != "--":
            continue
        total = math.fsum(row.fields["budget"] for row in others)
        if len(others) > 1 and math.isclose(rows[at].fields["budget"], total, abs_tol=0.005):
            rows[at].piece.reading.summary_rows += 1
            return others
        _log.warning(
            "%s: the %s row, %r, is read as a campaign", file, "last" if at else "first", name
        )
    return rows


def parse_campaign_fields(
    cells: Mapping[str, Any], options: ReadSettings, timezone: str
) -> dict[str, Any]:
    """Read the typed fields of part of a campaign's row. An empty cell gives the default."""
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
    """Read the fields as a sheet of one row, which takes milliseconds but names any fault."""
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


def _curve(text: str, reading: Reading) -> str:
    if text.lower() in NAMED_CURVES:
        return text.lower()
    sheet = Path(reading.file)
    folder = sheet.parent if sheet.is_file() else Path()
    return str((folder / Path(text).expanduser()).absolute())
