"""Reads a campaign's fields from a sheet's columns or from one change's plain values.

Both ways look a field up in the same tables, so they agree. None stands for an empty cell.
"""

import re
from collections.abc import Callable, Mapping
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from pacer.model.calendar import to_ts
from pacer.units import MAX_BID, MAX_BUDGET
from producers.readers.columns import words_in
from producers.readers.formats.cells import Cells, plain_type
from producers.readers.formats.columnar import shown
from producers.readers.formats.rows import as_text
from producers.readers.settings import MONEY_DIGITS, ReadSettings
from producers.readers.sheet_columns import CAMPAIGNS
from producers.readers.values.numbers import BLANKS
from producers.readers.values.times import Clock
from producers.readers.words import words

_BILLING = {"cpc": "click", "clicks": "click", "impressions": "impression"}
_BLANKS = frozenset([*BLANKS.to_pylist(), "[]"])
_NO_DATE = _BLANKS | {"nan", "no end date", "no end", "not set", "ongoing", "never", "open"}
_ALWAYS = ("always", "all", "all day", "all days", "all days and hours", "24/7")
_EDITOR_SPAN = r"\(\s*([A-Za-z]+)\s*(?:@\d+%)?\s*\[([^\]]*)\]\s*\)"
BUDGET_TYPES = {kind: set(each) for kind, each in words("budget_types", 1).items()}
"""The first that fits: "Total daily budget" is a daily one."""
OTHER_PERIODS = {"week", "weekly", "quarter", "quarterly", "year", "yearly", "annual"}
_PLAIN_TEXT = re.compile(r"(?!\s)[^\0-\x1f\u200b\ufeff\ud800-\udfff]{1,1000}(?<!\s)").fullmatch


def _pacer(text: str) -> str:
    """Lower a pacer's name, which a spreadsheet may capitalize. A plug-in's path keeps its case."""
    return text.lower() if re.fullmatch(r"[A-Z][a-z-]*|[A-Z-]+", text) else text


def budget_type_of(text: str) -> str:
    """Read a budget type such as "lifetime" or "DailyBudgetStandard". Other text stays as it is."""
    parts = set(words_in(text))
    if parts & OTHER_PERIODS:
        return text
    return next((kind for kind, known in BUDGET_TYPES.items() if parts & known), text)


def _schedule(text: str) -> str | None:
    """Turn a schedule into our form, also Ads Editor's (Friday@80%[09:00-17:00]);(...)."""
    if text.lower() in _ALWAYS:
        return None
    spans = re.findall(_EDITOR_SPAN, text)
    if not spans or re.sub(_EDITOR_SPAN, "", text).strip("; "):
        return text
    return "; ".join(f"{day} {hours}" for day, hours in spans)


_WORDS: dict[str, Callable[[str], Any]] = {
    "pacer": _pacer,
    "budget_type": budget_type_of,
    "budget_group": str,
    "advertiser": str,
    "schedule": _schedule,
    "roi_form": str.lower,
    "curve": str,
    "billing": lambda text: _BILLING.get(text.lower(), text.lower()),
}
_NUMBERS = {
    "budget": (MAX_BUDGET, True),
    "spent_before": (MAX_BUDGET, True),
    "spent_today": (MAX_BUDGET, True),
    "min_spend": (1, False),
    "roi_target": (MAX_BID, True),
    "target_cpa": (MAX_BID, True),
}
"""Each field's highest value, and whether it is money."""
_MOMENTS = ("start", "end")


def from_cells(cells: Cells, timezone: str, required: tuple[str, ...]) -> dict[str, list[Any]]:
    """Read a list of values for each field that the sheet has. A bad cell is noted in `cells`."""
    fields = {"campaign": cells.texts("campaign", "campaign" in required).to_pylist()}
    digits = MONEY_DIGITS[cells.options.sheet_money_unit]
    for name in filter(cells.has, _WORDS):
        fields[name] = each_text(cells, name, cells.texts(name), partial(_word, name))
    for name, (high, is_money) in _NUMBERS.items():
        if name in required or cells.has(name):
            read = cells.required_numbers if name in required else cells.numbers
            fields[name] = listed(read(name, high, digits * is_money))
    if "roi_target" in fields and "roi_form" in fields:
        # Under `utility` the target is a ratio, and under the other forms it is money.
        ratios = listed(cells.numbers("roi_target", MAX_BUDGET))
        triples = zip(fields["roi_form"], ratios, fields["roi_target"], strict=True)
        fields["roi_target"] = [r if form == "utility" else cost for form, r, cost in triples]
    for name in filter(cells.has, _MOMENTS):
        read_moment = partial(_moment, clock=cells.clock(timezone), last_day=name == "end")
        fields[name] = each_text(cells, name, _written(cells.columns[name]), read_moment)
    if cells.has("paused"):
        fields["paused"] = cells.flags("paused").astype(bool).tolist()
    return fields


def from_plain_values(
    values: Mapping[str, Any], options: ReadSettings, timezone: str
) -> dict[str, Any] | None:
    """Read the fields, or return None unless each has our name and a good value of its type."""
    fields: dict[str, Any] = {}
    is_ratio = str(values.get("roi_form")).lower() == "utility"
    try:
        for name, value in values.items():
            kind = type(value)
            if value is None and name in CAMPAIGNS.columns and name not in CAMPAIGNS.required:
                fields[name] = None
            elif name in _NUMBERS and kind in (int, float):
                high, is_money = _NUMBERS[name]
                is_money = is_money and not (is_ratio and name == "roi_target")
                digits = MONEY_DIGITS[options.sheet_money_unit] * is_money
                fields[name] = _number(value, high, digits)
            elif name == "paused" and kind is bool:
                fields[name] = value
            elif kind is not str or not _PLAIN_TEXT(value):
                return None
            elif name == "campaign":
                fields[name] = value
            elif name in _WORDS:
                fields[name] = _word(name, value)
            elif name in _MOMENTS:
                fields[name] = _moment(value, Clock.of(options, timezone), name == "end")
            else:
                return None
    except ValueError:
        return None
    return fields


def each_text(cells: Cells, name: str, texts: pa.Array, read: Callable[[str], Any]) -> list[Any]:
    """Apply `read` to each text, once for equal texts. Its ValueError makes the cell bad."""
    coded = texts.fill_null("").dictionary_encode()
    codes, values = coded.indices.to_numpy(), []
    for code, text in enumerate(coded.dictionary.to_pylist()):
        try:
            values.append(read(text) if text else None)
        except ValueError as error:
            values.append(None)
            cells.refuse(name, np.array([np.argmax(codes == code)]), str(error))
    return list(map(values.__getitem__, codes.tolist()))


def _word(name: str, text: str) -> Any:
    lower = text.lower()
    is_a_word = lower == "none" and name in ("pacer", "roi_form")
    is_a_word |= lower == "na" and name in ("budget_group", "advertiser")  # North America.
    return None if lower in _BLANKS and not is_a_word else _WORDS[name](text)


def listed(values: Any) -> list[float | None]:
    return [None if value != value else value for value in values.tolist()]


def _number(value: float, high: float, digits: int) -> float:
    if not 0 <= value < 2**53:
        raise ValueError
    number = float(Decimal(repr(value)).scaleb(-digits)) if digits else float(value)
    if number > high:
        raise ValueError
    return number


def _written(column: pa.Array) -> pa.Array:
    """Convert times of any type to text."""
    coded = plain_type(column).dictionary_encode()
    texts = []
    for code in range(len(coded.dictionary)):
        value = shown(coded.dictionary, code)
        # pandas and Polars hold a date as its midnight.
        if isinstance(value, datetime) and value.isoformat().endswith("T00:00:00"):
            value = value.date()
        texts.append((as_text(value) or "").strip())
    return pa.array(texts, pa.string()).take(coded.indices)


def _moment(text: str, clock: Clock, last_day: bool) -> int | None:
    if text.lower() in _NO_DATE:
        return None
    if re.fullmatch(r"(19|20|99)\d{6}(\.0*)?", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:8]}"
    if clock.unit is None and re.fullmatch(r"\d{6}(\.0*)?", text):
        raise ValueError("looks like a date with a two-digit year. Write it like 2026-03-02")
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
