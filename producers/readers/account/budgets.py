"""A campaign's budget, where the platforms keep it outside our columns: under a header that gives
its type, with the period written after it, or on a shared budget's own row."""

import logging
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacer.units import MAX_BUDGET
from producers.readers.account.fields import OTHER_PERIODS, budget_type_of, from_cells, listed
from producers.readers.account.hierarchy import Owners
from producers.readers.account.sheet import Piece, Texts, some
from producers.readers.columns import setting_for, words_in
from producers.readers.formats.cells import plain_type
from producers.readers.settings import MONEY_DIGITS
from producers.readers.sheet_columns import CAMPAIGN_SHEET, TYPED_BUDGETS
from producers.readers.values.numbers import truth

Fields = dict[str, list[Any]]
_WITH_PERIOD = (
    r"(?i)^(?P<amount>.*\d.*?)\s*(?:/|per |a |\(|)\s*"
    r"(?P<period>day|daily|month|monthly|mo|total|lifetime|campaign total)\)?\s*$"
)
_LONGER_THAN_A_DAY = re.compile(r"(?i)(monthly|lifetime|(campaign )?total|weekly)( budget)?")
_FROM_SHARED = ("budget", "budget_type", "budget_group")
_log = logging.getLogger("adpace.input")


def split_periods(piece: Piece) -> Texts:
    """Cut "50.00/day" down to its number, in place, and return each row's type of budget."""
    column = piece.cells.columns.get("budget")
    if column is None or not pa.types.is_string((column := plain_type(column)).type):
        return [None] * len(piece)
    parts = pc.extract_regex(column, _WITH_PERIOD)
    if parts.null_count == len(piece):
        return [None] * len(piece)
    amounts, periods = parts.flatten()
    piece.cells.columns["budget"] = pc.coalesce(amounts, column)
    return [period and budget_type_of(period) for period in periods.to_pylist()]


def warn_of_unread_periods(piece: Piece) -> None:
    """Warn of budget types under a header that we do not know, which would all pass for daily."""
    headers = piece.reading.headers
    if "budget" not in headers or "budget_type" in headers:
        return
    if not OTHER_PERIODS.isdisjoint(words_in(headers["budget"])):
        _log.warning("%s: %r is read as a day's budget", piece.reading.file, headers["budget"])
    types = [] if piece.is_bulk else piece.texts("row_type")
    for header, cells in (
        (headers.get("row_type", ""), enumerate(types)),
        ("NAME", piece.unread_cells()),
    ):
        for row, cell in cells:
            if cell and _LONGER_THAN_A_DAY.fullmatch(cell):
                _log.warning(
                    "%s: %r stands in a column that is ignored. If it has the budget types, use %s",
                    piece.place(row),
                    cell,
                    setting_for(CAMPAIGN_SHEET, "budget_type", header),
                )
                return


class Budgets:
    """Completes the budgets of one file."""

    def __init__(self, file: Sequence[Piece], owners: Sequence[Owners], timezone: str) -> None:
        self._file = file[0].reading.file
        self._unread: dict[str, list[str]] = defaultdict(list)
        """By header, the campaigns that have a second budget under it."""
        self._shared: dict[str | None, dict[str, Any]] = {}
        members: dict[str | None, set[str | None]] = defaultdict(set)
        for piece, own in zip(file, owners, strict=True):
            if piece.cells.has("budget_id"):
                for key, campaign in zip(piece.texts("budget_id"), own.campaigns, strict=True):
                    members[key] |= {campaign} - {None}
            if piece.is_bulk:
                self._read_shared(piece.only(np.array(piece.kinds, object) == "budget"), timezone)
        for key, campaigns in members.items():
            if key not in (None, "0") and len(campaigns) > 1:
                self._shared.setdefault(key, {"budget_group": key})

    def complete(self, piece: Piece, fields: Fields, periods: Texts) -> None:
        for name in _FROM_SHARED:
            fields.setdefault(name, [None] * len(piece))
        amounts, types = fields["budget"], fields["budget_type"]
        for row in np.flatnonzero(truth(pa.array(periods, pa.string()).is_valid())).tolist():
            if types[row] not in (None, periods[row]) and (types[row], periods[row]) != (
                "average",
                "daily",
            ):
                piece.cells.refuse("budget_type", np.array([row]), "the budget says otherwise")
            types[row] = types[row] or periods[row]
        self._type_from_header(piece, fields)
        for row in [row for row, kind in enumerate(types) if kind == "unlimited"]:
            amounts[row], types[row] = MAX_BUDGET, None
        digits = MONEY_DIGITS[piece.cells.options.sheet_money_unit]
        for name in filter(piece.cells.has, TYPED_BUDGETS):
            its_type = TYPED_BUDGETS[name]
            for row, amount in enumerate(listed(piece.cells.numbers(name, MAX_BUDGET, digits))):
                if amount is None or (amount == 0 and amounts[row] is not None):
                    continue
                # Google calls its average budgets daily.
                fits = types[row] is None or (types[row], its_type) == ("daily", "average")
                if types[row] == its_type or (fits and not amounts[row]):
                    amounts[row], types[row] = amount, its_type
                else:
                    header = piece.reading.headers.get(name, name)
                    self._unread[header].append(fields["campaign"][row])
        for row, key in enumerate(piece.texts("budget_id") if self._shared else ()):
            for name, value in self._shared.get(key, {}).items():
                if fields[name][row] is None:
                    fields[name][row] = value

    def _type_from_header(self, piece: Piece, fields: Fields) -> None:
        """Take the budgets' type from a header such as "Budget this month" that is mapped."""
        header = piece.reading.headers.get("budget", "")
        if (its_type := budget_type_of(header)) in ("total", "monthly"):
            pairs = zip(fields["budget"], fields["budget_type"], strict=True)
            fields["budget_type"][:] = [
                own or (None if a is None else its_type) for a, own in pairs
            ]

    def warn_of_unread(self) -> None:
        for header, campaigns in self._unread.items():
            _log.warning(
                "%s: a campaign has one budget, so %r does not limit %s. To use it, set their "
                "budget_type",
                self._file,
                header,
                some(campaigns),
            )

    def _read_shared(self, piece: Piece, timezone: str) -> None:
        kept = {name: piece.cells.columns[name] for name in filter(piece.cells.has, _FROM_SHARED)}
        fields = from_cells(replace(piece.cells, columns=kept), timezone, ())
        piece.stop_at_first_fault()
        for row, key in enumerate(piece.texts("id", "budget_id")):
            shared = {name: fields[name][row] for name in kept}
            if key:
                self._shared[key] = shared | {"budget_group": shared.get("budget_group") or key}
