"""iPinYou's real-time bidding logs. Each won auction becomes a search in which the advertiser,
billed per impression and listed first, meets one outside rival who bids the price that was paid."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacer.errors import InputError
from pacer.model.calendar import DAY_SECONDS, Calendar
from pacer.model.campaigns import Campaign
from pacer.units import MAX_BID, SECOND, Array, Floats
from producers.importers.imported import FIRST_DAY, Imported, first_line, good_rows
from producers.log.batch import build
from producers.readers.columns import Column, Layout
from producers.readers.formats.cells import Cells
from producers.readers.rejects import Rejects
from producers.readers.settings import ReadSettings

TIMEZONE = "Asia/Shanghai"
_RAW_HEADER = (
    "bidid timestamp logtype ipinyouid useragent IP region city adexchange domain url urlid slotid "
    "slotwidth slotheight slotvisibility slotformat slotprice creative bidprice payprice keypage "
    "advertiser usertag"
)
_RAW_COLUMNS = {
    "bidid": Column("text"),
    "timestamp": Column("time"),
    **dict.fromkeys(("logtype", "slotprice", "bidprice", "payprice"), Column("number")),
    "advertiser": Column("text"),
    "creative": Column("text"),
}
_RAW = Layout(_RAW_COLUMNS, tuple(_RAW_COLUMNS), header=tuple(_RAW_HEADER.split()), quoted=False)
_JOINED = Layout({**_RAW_COLUMNS, "click": Column("flag")}, (*_RAW_COLUMNS, "click"), quoted=False)
_LINES = Layout(
    {"click": Column("flag"), "price": Column("number", ("payprice",)), "pctr": Column("number")},
    ("click", "price", "pctr"),
)
_IMPRESSION, _CLICK, _CONVERSION = 1, 2, 3
_PIECE = 1 << 18


@dataclass(frozen=True)
class Bidding:
    """What `click price pctr` lines do not say. Only `budget` applies to raw logs too."""

    budget: float | None = None
    click_value: float | None = None
    max_bid: float | None = None
    auctions_per_day: int | None = None


def import_ipinyou(
    files: Sequence[str], options: ReadSettings, rejects: Rejects, bidding: Bidding
) -> Imported:
    layouts = [_layout_of(file, options) for file in files]
    lines = {"pctr" in layout.columns for layout in layouts}
    if len(lines) > 1:
        raise InputError("raw iPinYou logs and `click price pctr` lines must be imported apart")
    if lines == {False} and bidding != Bidding(bidding.budget):
        raise InputError(
            "--click-value, --max-bid and --auctions-per-day are for `click price pctr` lines: "
            "raw logs have their own bids and times"
        )
    convert = _line_columns if lines == {True} else _raw_columns
    tables = [
        table
        for file, layout in zip(files, layouts, strict=True)
        for table in good_rows(file, layout, options, rejects, convert)
    ]
    if not tables:
        raise InputError(f"{', '.join(files)} has no auctions")
    table = pa.concat_tables(tables)
    return _from_lines(table, bidding) if lines == {True} else _from_raw(table, bidding.budget)


def _layout_of(file: str, options: ReadSettings) -> Layout:
    line = first_line(file, options)
    cells = re.split(r"[\t,;]", line.lower())
    if {"bidid", "payprice"} <= set(cells):
        return _JOINED if "click" in cells else replace(_RAW, header=())
    if line.count("\t") + 1 == len(_RAW.header):
        return _RAW
    words = re.split(r"[\s,;]+", line.strip())
    if len(words) == len(_LINES.required):
        return _LINES if words[0].isalpha() else replace(_LINES, header=_LINES.required)
    raise InputError(
        f"{file} is not an iPinYou log: its first line has {len(cells)} columns. Expected the 24 "
        "tab-separated columns of an impression or click log, the 27 with a header that starts "
        "with click, weekday and hour, or `click price pctr`"
    )


def _line_columns(cells: Cells) -> dict[str, Any]:
    return {
        "click": cells.flags("click"),
        "price": cells.required_numbers("price", MAX_BID),
        "pctr": cells.required_numbers("pctr", 1),
    }


def _raw_columns(cells: Cells) -> dict[str, Any]:
    kind = cells.counts("logtype", _CONVERSION, 0)
    cells.refuse("logtype", kind == 0, "should be 1 (impression), 2 (click) or 3 (conversion)")
    return {
        "id": cells.texts("bidid", required=True),
        "ts": cells.times("timestamp", TIMEZONE),
        "kind": kind,
        "campaign": cells.texts("advertiser", required=True),
        "item": cells.texts("creative").fill_null(""),
        "floor": np.nan_to_num(cells.numbers("slotprice", MAX_BID)),
        "bid": cells.required_numbers("bidprice", MAX_BID),
        "price": cells.required_numbers("payprice", MAX_BID),
        "click": cells.flags("click"),
    }


def _from_lines(table: pa.Table, bidding: Bidding) -> Imported:
    click, price, pctr = (table[name].to_numpy() for name in _LINES.required)
    per_day, top = bidding.auctions_per_day or 1000, bidding.max_bid or 300
    value, budget = bidding.click_value, bidding.budget
    notes = [
        f"Each {per_day:,} lines are one day from 2026-01-01, evenly spread (--auctions-per-day)."
    ]
    if value is None:
        value = float(price.sum() / max(click.sum() or pctr.sum(), 1e-9))
        notes.append(f"A click is worth the file's mean cost of one, {value:,.2f} (--click-value).")
    notes.append(f"The bid is pctr × {value:,.2f}, rounded down and at most {top:g} (--max-bid).")
    if budget is None:
        budget = float(np.ceil(price.mean() * per_day / 32))
        notes.append(f"The budget is {budget:,.0f}: 1/32 of a day's auctions' cost (--budget).")
    notes.append("Windows are half an hour long, since a day has few auctions.")
    notes.append("Money stays in the file's unit, with a price taken as that of one impression.")
    number = np.arange(len(table))
    day = DAY_SECONDS * SECOND
    columns = {
        "id": pa.array(number + 1).cast(pa.string()),
        "ts": FIRST_DAY + number // per_day * day + number % per_day * (day // per_day),
        "campaign": pa.repeat("ipinyou", len(table)),
        "item": pa.repeat("", len(table)),
        "bid": np.minimum(np.floor(pctr * value), top),
    }
    return Imported(
        _duels(pa.table(columns | {name: table[name] for name in _LINES.required})),
        [Campaign(campaign="ipinyou", budget=budget, billing="impression")],
        {"pacer": "none", "budget_check": "auction", "window_seconds": 1800, **_steps(price)},
        len(table),
        [f"{len(table):,} lines, of which {int(click.sum()):,} were clicked."],
        notes,
    )


def _from_raw(rows: pa.Table, budget: float | None) -> Imported:
    clicks = rows.filter(pc.field("kind") == _CLICK)["id"]
    table = rows.filter(pc.field("kind") == _IMPRESSION).sort_by("ts")
    if len(table) == 0:
        raise InputError("the files hold no impressions: give the imp files with their clk files")
    ids = table["id"].combine_chunks()
    repeat = _occurrences(ids.dictionary_encode().indices.to_numpy())
    joined = np.array(pc.is_in(ids, clicks.combine_chunks())) & (repeat == 1)
    click = joined | (table["click"].to_numpy() > 0)
    floor, price = table["floor"].to_numpy(), table["price"].to_numpy()
    advertisers = table["campaign"].combine_chunks().dictionary_encode()
    who = advertisers.indices.to_numpy()
    # With half a click added, an advertiser with no click still has a rate above 0.
    rate = (np.bincount(who, click) + 0.5) / (np.bincount(who) + 1)
    _, day = np.unique(
        Calendar(DAY_SECONDS, TIMEZONE).window_starts(table["ts"].to_numpy()), return_inverse=True
    )
    spend = np.zeros((len(rate), day.max() + 1))
    np.add.at(spend, (who, day), price)
    numbered = pc.binary_join_element_wise(ids, pa.array(repeat).cast(pa.string()), "#")
    columns = {name: table[name] for name in ("ts", "campaign", "item", "bid", "price")} | {
        "id": pc.if_else(repeat > 1, numbered, ids),
        "reserve": np.minimum(floor, price),
        "pctr": rate[who],
        "click": click.astype(np.int8),
    }
    unmatched = len(clicks) - np.count_nonzero(pc.is_in(clicks, ids))
    counts = [
        f"{len(table):,} impression rows, each now a search. Their prices add up to "
        f"{price.sum():,.0f}, and {click.sum():,} were clicked.",
        f"{len(clicks):,} click rows, of which {unmatched:,} match no impression and are left out.",
        f"{len(rows) - len(table) - len(clicks):,} conversion rows, which are not used.",
    ]
    repeats, floors = (repeat > 1).sum(), (floor > price).sum()
    assumed = {
        f"Rows that repeat a bid id: {repeats:,}. Each was paid for, so it is a search of its own, "
        "with #2, #3 and so on after the id. A click goes to the first.": repeats,
        f"Rows with a slotprice above their payprice: {floors:,}. Their reserve is lowered to "
        "the payprice.": floors,
        "The log has no predicted click rate, so pctr is the advertiser's logged rate.": True,
        f"Times are in {TIMEZONE}.": True,
        "Money stays in the file's unit, fen a thousand impressions, taken as the price of one. "
        "Divide by 100,000 for yuan.": True,
        "A budget is what the advertiser spent on its dearest day (--budget).": budget is None,
    }
    budgets = spend.max(axis=1) if budget is None else np.full(len(rate), budget)
    campaign = partial(Campaign, billing="impression")
    names = advertisers.dictionary.to_pylist()
    return Imported(
        _duels(pa.table(columns)),
        [campaign(campaign=n, budget=b) for n, b in zip(names, budgets.tolist(), strict=True)],
        {"pacer": "none", "timezone": TIMEZONE, **_steps(price)},
        len(table),
        [line for line in counts if not line.startswith("0 ")],
        [note for note, applies in assumed.items() if applies],
    )


def _steps(price: Floats) -> dict[str, Any]:
    """The adaptive pacer's steps are meant for prices of about one `step_unit` an impression."""
    return {"adaptive": {"step_unit": max(1.0, float(np.round(price.mean())))}}


def _occurrences(codes: Array) -> Array:
    """1 where a code first occurs, 2 where it next does, and so on."""
    order = np.argsort(codes, kind="stable")
    counts = np.empty(len(codes), np.int64)
    counts[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order]) + 1
    return counts


def _duels(table: pa.Table) -> Iterator[pa.RecordBatch]:
    def paired(ours: pa.Array, rivals: Any) -> pa.Array:
        rivals = rivals if isinstance(rivals, pa.Array) else pa.repeat(rivals, len(ours))
        turns = np.arange(2 * len(ours)).reshape(2, -1).T.ravel()
        return pa.concat_arrays([ours, rivals.cast(ours.type)]).take(turns)

    for rows in table.combine_chunks().to_batches(_PIECE):
        candidates = {
            "campaign": paired(rows["campaign"], ""),
            "item": paired(rows["item"], ""),
            "bid": paired(rows["bid"], rows["price"]),
            "pctr": paired(rows["pctr"], 1),
            "shown_at": np.tile([1, 0], len(rows)),
            "clicked": paired(rows["click"], 0),
        }
        searches = {name: rows[name] for name in {"id", "ts", "reserve"} & {*rows.schema.names}}
        yield build(searches, np.arange(len(rows) + 1) * 2, candidates)
