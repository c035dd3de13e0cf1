"""Keyword sheets: our own, and the platforms' reports and bulk sheets."""

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from math import isnan
from typing import Any

import numpy as np
import pyarrow as pa

from pacer.errors import InputError
from pacer.units import Floats
from producers.readers.account.hierarchy import owners_of
from producers.readers.account.sheet import Piece, counted, read_sheet, some
from producers.readers.account.statuses import Statuses
from producers.readers.columns import setting_for
from producers.readers.formats.cells import MISSING
from producers.readers.formats.tables import name_of
from producers.readers.settings import ReadSettings
from producers.readers.sheet_columns import KEYWORDS
from producers.retrieval.keyword_rows import ACCOUNT, Row, rows_of
from producers.retrieval.matching import Index, Keyword, Matcher, Scope
from producers.retrieval.notation import criterion_of
from producers.retrieval.one_account import OverlapWarning, by_preference, is_export
from producers.retrieval.queries import Listings

_Key = tuple[str | None, str | None]
_log = logging.getLogger("adpace.input")


@dataclass(frozen=True)
class KeywordSheet(Listings):
    ctr: Floats
    """Each keyword's click rate as a report gives it, or NaN."""


def read_keywords(source: Any, options: ReadSettings) -> KeywordSheet:
    statuses, name = Statuses(), name_of(source)
    files = read_sheet(source, options.layout(KEYWORDS), options)
    for file in files:
        _warn_of_unread_match_types(file[0])
    rows = [
        row
        for file in files
        for piece, owners in zip(file, owners_of(file, options.keyword_columns), strict=True)
        for row in rows_of(piece, owners, statuses)
    ]
    statuses.warn_of_unknown()
    _stop_below(rows)
    bidding = _bidding(rows, name)
    _inherit_bids(bidding, rows)
    if others := [
        row.campaign or "" for row in rows if row.kind == "targeting" and not row.is_stopped
    ]:
        _log.warning(
            "%s: only keywords are matched, and not the other targets of %s", name, some(others)
        )
    columns = {
        "campaign": pa.array([row.campaign for row in bidding], pa.string()).dictionary_encode(),
        "item": pa.array([row.item for row in bidding], pa.string()).dictionary_encode(),
    } | {
        n: pa.array([getattr(row, n) for row in bidding], pa.float64())
        for n in ("bid", "pctr", "pcvr")
    }
    matcher = _matcher(bidding, rows, name)
    find: Callable[[str], list[int]] = matcher
    if options.one_account:
        find = partial(by_preference, matcher, bidding, options.default_pctr)
    elif options.one_account is None and any(is_export(file[0]) for file in files):
        find = OverlapWarning(matcher, bidding, name)
    return KeywordSheet(
        columns, lru_cache(maxsize=1 << 16)(find), np.array([row.ctr for row in bidding])
    )


def _warn_of_unread_match_types(piece: Piece) -> None:
    """Warn of match types under a header that we do not know, which would all pass for broad."""
    if piece.reading.headers.keys() & {"match_type", "row_type"}:
        return
    for row, cell in piece.unread_cells():
        if (criterion := criterion_of(cell)).is_known and criterion.match_type:
            _log.warning(
                "%s: %r stands in a column that is ignored. If it has the match types, use %s",
                piece.place(row),
                cell,
                setting_for(KEYWORDS, "match_type", "NAME"),
            )
            return


def _ad_group(row: Row) -> _Key:
    return row.campaign_key, row.ad_group_key


def _stop_below(rows: Sequence[Row]) -> None:
    """Stop the rows that are in a stopped campaign or ad group."""
    stopped = {
        (row.campaign_key, row.ad_group_key if row.kind == "ad group" else None)
        for row in rows
        if row.is_stopped and row.kind in ("campaign", "ad group")
    }
    for row in rows if stopped else ():
        own = _ad_group(row) if row.ad_group else None
        row.is_stopped |= own in stopped or (row.campaign_key, None) in stopped


def _bidding(rows: Sequence[Row], file: str) -> list[Row]:
    bidding = [row for row in rows if row.keyword and not row.is_stopped]
    idle = [" ".join(row.keyword.words) for row in rows if row.keyword and row.is_stopped]
    if not bidding:
        negatives = any(row.listed_negatives for row in rows)
        why = " that bid: a status stops each" if idle else ", only negative keywords" * negatives
        raise InputError(f"{file} has no keywords{why}")
    if idle:
        _log.warning(
            "%s: a status stops %s from bidding: %s",
            file,
            counted(len(idle), "keyword"),
            some(idle),
        )
    return bidding


def _inherit_bids(bidding: Sequence[Row], rows: Sequence[Row]) -> None:
    """Give a keyword with no bid its ad group's. Ads Editor writes no bid as 0."""
    defaults: dict[_Key, float] = {}
    for row in rows:
        bid = row.bid if isnan(row.default_bid) else row.default_bid
        if row.kind == "ad group" and not isnan(bid):
            defaults.setdefault(_ad_group(row), bid)
    for row in bidding:
        if not row.bid > 0 and _ad_group(row) in defaults:
            row.bid = defaults[_ad_group(row)]
        if isnan(row.bid) or (row.bid == 0 and row.default_bid > 0):
            row.bid = row.default_bid
        if isnan(row.bid):
            _refuse_missing_bid(row)


def _refuse_missing_bid(row: Row) -> None:
    reading = row.piece.reading
    if reading.headers.keys().isdisjoint({"bid", "default_bid", "its_default_bid"}):
        headers = [*reading.headers.values(), *reading.ignored]
        replace(row.piece.layout, required=("bid",), instead={}).require(
            reading.file, reading.headers, headers
        )
    reason = MISSING + ", and its ad group has no default bid" * bool(row.ad_group_key)
    row.piece.cells.refuse("bid", np.array([row.number]), reason)
    row.piece.stop_at_first_fault()


def _matcher(bidding: Sequence[Row], rows: Sequence[Row], file: str) -> Matcher:
    """Index the keywords, and the negatives with the scopes that they hold for.

    A scope is a keyword's number, a campaign and its ad group or None, or a list. They go by name,
    since a second file of negatives may have no ids.
    """
    scoped: list[tuple[Scope, Keyword]] = [
        (number, each) for number, row in enumerate(bidding) for each in row.negatives
    ]
    lists: dict[str | None, set[Scope]] = defaultdict(set)
    for row in rows:
        if row.kind == "list" and not row.is_stopped:
            lists[row.campaign].add(row.shared_list)
        elif row.kind == "keyword" or not row.is_stopped:
            scope = (row.campaign, row.ad_group) if row.campaign else row.shared_list
            scoped += [(scope, each) for each in row.listed_negatives]
    present = {scope for scope, _ in scoped}
    if absent := sorted({str(name) for names in lists.values() for name in names - present}):
        _log.warning(
            "%s names lists of negative keywords that it does not hold: %s", file, some(absent)
        )
    scopes = [
        (
            number,
            (row.campaign, row.ad_group),
            (row.campaign, None),
            ACCOUNT,
            *lists.get(row.campaign, ()),
        )
        for number, row in enumerate(bidding if scoped else ())
    ]
    return Matcher(
        Index([row.keyword for row in bidding if row.keyword]),
        [(row.campaign, row.item) for row in bidding],
        [row.bid for row in bidding],
        scopes,
        Index([keyword for _, keyword in scoped]),
        [scope for scope, _ in scoped],
    )
