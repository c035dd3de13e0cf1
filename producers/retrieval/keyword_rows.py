"""Reads each row of a keyword sheet as a keyword, a negative, an ad group or a campaign."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacer.units import MAX_BID, Array, Floats
from producers.readers.account.hierarchy import Owners
from producers.readers.account.sheet import Piece, Texts
from producers.readers.account.statuses import OWN_STATUS, Status, Statuses
from producers.readers.formats.cells import MISSING, plain_type
from producers.readers.settings import MONEY_DIGITS
from producers.readers.words import words
from producers.retrieval.matching import Keyword
from producers.retrieval.notation import (
    Criterion,
    criterion_of,
    keyword_of,
    split_list,
    split_negatives,
)

Kind = Literal["keyword", "negative", "ad group", "campaign", "list", "targeting", "other"]
_BY_ROW_TYPE = {its: cast(Kind, ours) for ours, each in words("rows", 1).items() for its in each}
ACCOUNT = "\0"
"""Stands for the shared list of an account's own negatives, which hold for every campaign."""
_BID_REMARKS = r"(?i)^\s*auto:?\s*|\s*\((enhanced|auto|default|portfolio)\)\s*$"


@dataclass(slots=True)
class Row:
    kind: Kind
    campaign: str | None
    ad_group: str | None
    """None also for a negative that holds for the whole campaign."""
    campaign_key: str | None
    ad_group_key: str | None
    item: str
    keyword: Keyword | None
    negatives: list[Keyword]
    """Of a keyword, those that hold for it alone."""
    listed_negatives: list[Keyword]
    """Those that hold for the row's ad group, campaign or shared list."""
    shared_list: str | None
    bid: float
    """NaN where there is none, as with the default bid and the rates."""
    default_bid: float
    pctr: float
    pcvr: float
    ctr: float
    is_stopped: bool
    piece: Piece
    number: int


def rows_of(whole: Piece, owners: Owners, statuses: Statuses) -> Iterator[Row]:
    """Read the rows that bear on matching. A bad cell in one of them stops the run."""
    kinds = np.array(_kinds(whole, owners), object)
    places = np.flatnonzero(kinds != "other")
    piece, kinds = whole.only(kinds != "other"), kinds[places]
    cells, has_text = piece.cells, (kinds == "keyword") | (kinds == "negative")
    for name in ("campaign", "ad_group", "item", "keyword"):
        cells.texts(name)  # For its faults.
    criteria, lists = _criteria(piece), _shared_lists(piece)
    cells.refuse(
        "match_type",
        has_text & np.array([not each.is_known for each in criteria], bool),
        "should be exact, phrase or broad, or the negative of one",
    )
    numbers = zip(
        _bids(piece, "bid").tolist(),
        np.fmax(_bids(piece, "default_bid"), _bids(piece, "its_default_bid")).tolist(),
        cells.numbers("pctr", 1).tolist(),
        cells.numbers("pcvr", 1).tolist(),
        _click_rates(piece).tolist(),
        _stopped(piece, kinds, statuses).tolist(),
        strict=True,
    )
    texts, listed, items = (
        piece.texts("keyword"),
        piece.texts("negative_keyword"),
        piece.texts("item"),
    )
    found = []
    for number, (at, kind, criterion, values) in enumerate(
        zip(places.tolist(), kinds, criteria, numbers, strict=True)
    ):
        bid, default_bid, pctr, pcvr, ctr, is_stopped = values
        row = Row(
            kind,
            owners.campaigns[at],
            None if criterion.is_for_campaign and kind == "negative" else owners.ad_groups[at],
            owners.campaign_keys[at],
            owners.ad_group_keys[at],
            items[number] or owners.ad_groups[at] or "",
            None,
            [],
            [],
            ACCOUNT if criterion.is_for_account else lists[number],
            *(bid, default_bid, pctr, pcvr, ctr, is_stopped),
            piece,
            number,
        )
        if has_text[number]:
            _read_texts(row, texts[number], listed[number], criterion)
        if not row.campaign and not (row.shared_list and kind == "negative"):
            cells.refuse("campaign", np.array([number]), MISSING)
        found.append(row)
    piece.stop_at_first_fault()
    return iter(found)


def _kinds(piece: Piece, owners: Owners) -> list[Kind]:
    has_text, has_list = piece.filled("keyword"), piece.filled("negative_keyword")
    has_bid = piece.filled("bid", "default_bid")
    in_list, is_typed = piece.filled("negative_list"), piece.filled("match_type")
    names_list = piece.matching("(?i)^list$", "keyword_or_list")
    is_negative = replace(piece.cells, notes=[]).flags("negative") > 0
    criteria, texts = _criteria(piece), piece.texts("keyword")

    def kind_of(row: int, row_type: str) -> Kind:
        if row_type and not row_type.endswith("keyword"):
            return _BY_ROW_TYPE.get(row_type, "other")
        if names_list[row]:
            return "list"
        if has_text[row]:
            is_minus = not split_negatives(texts[row] or "")[0]
            in_a_list = in_list[row] and not owners.campaigns[row]
            return (
                "negative"
                if criteria[row].is_negative or is_negative[row] or is_minus or in_a_list
                else "keyword"
            )
        if has_list[row]:
            return "negative"
        if in_list[row]:
            return "list" if owners.campaigns[row] else "other"
        if row_type or criteria[row].match_type or (has_bid[row] and not owners.ad_groups[row]):
            return "keyword"  # One that lacks its text.
        if is_typed[row] or not owners.campaigns[row]:
            return "other"
        return "ad group" if owners.ad_groups[row] else "campaign"

    return [kind_of(row, row_type) for row, row_type in enumerate(piece.kinds)]


def _criteria(piece: Piece) -> list[Criterion]:
    """Read each row's criterion from its match type, its row type and its level together."""
    match_types = piece.texts("match_type")
    if not piece.is_bulk and not piece.cells.has("match_type"):
        # Ads Editor also takes the match type under "Type".
        match_types = [
            text if criterion_of(text).is_known else None for text in piece.texts("row_type")
        ]
    cells = list(zip(match_types, piece.kinds, piece.texts("level"), strict=True))

    def read(match_type: str | None, row_type: str, level: str | None) -> Criterion:
        own = criterion_of(match_type)
        return own._replace(
            is_negative=own.is_negative or "negative" in row_type,
            is_for_campaign=own.is_for_campaign
            or row_type.startswith("campaign")
            or criterion_of(level).is_for_campaign,
            is_for_account=own.is_for_account
            or row_type.startswith("account")
            or criterion_of(level).is_for_account,
        )

    known = {each: read(*each) for each in set(cells)}
    return [known[each] for each in cells]


def _shared_lists(piece: Piece) -> Texts:
    """Return the shared list that a negative is in, or that a row gives to a campaign."""
    lists = list(piece.texts("negative_list"))
    for row in np.flatnonzero(piece.matching("(?i)^list$", "keyword_or_list")).tolist():
        lists[row] = piece.texts("negative_keyword")[row]
    for row, kind in enumerate(piece.kinds):
        if kind == "sharednegativekeyword":
            lists[row] = piece.texts("parent_id")[row]
        elif _BY_ROW_TYPE.get(kind) == "list":
            lists[row] = piece.texts("id")[row]
    return lists


def _read_texts(row: Row, text: str | None, listed: str | None, criterion: Criterion) -> None:
    own, negatives = split_negatives(text or "")
    if row.kind == "keyword":
        row.keyword = keyword_of(own, criterion.match_type)
        row.negatives = list(map(keyword_of, negatives))
        row.listed_negatives = list(map(keyword_of, split_list(listed or "")))
    else:
        # Beside a match type the cell is one keyword, whatever punctuation it has.
        others = [listed] if listed and criterion.match_type else split_list(listed or "")
        texts = filter(None, [own, *negatives, *others])
        row.listed_negatives = [keyword_of(each, criterion.match_type) for each in texts]
    every = [row.keyword] if row.keyword else row.listed_negatives
    if not every or not all(keyword.words for keyword in every):
        column = "negative_keyword" if listed and not text else "keyword"
        row.piece.cells.refuse(
            column, np.array([row.number]), "has no words" if text or listed else MISSING
        )


def _bids(piece: Piece, name: str) -> Floats:
    cells = piece.cells
    if cells.has(name) and pa.types.is_string((column := plain_type(cells.columns[name])).type):
        cells.columns[name] = pc.replace_substring_regex(column, _BID_REMARKS, "")
    return cells.numbers(name, MAX_BID, MONEY_DIGITS[cells.options.sheet_money_unit])


def _click_rates(piece: Piece) -> Floats:
    """Read a report's CTR. It is only a last resort, so an odd cell is a gap, and so is 0."""
    if not piece.cells.has("ctr"):
        return np.full(len(piece), np.nan)
    rates = replace(piece.cells, notes=[]).numbers("ctr", 1)
    has_signs = "%" in piece.reading.headers.get("ctr", "") or piece.matching("%", "ctr").any()
    if not has_signs and (rates > 1).any():
        rates = rates / 100
    return np.where(rates > 0, np.minimum(rates, 1), np.nan)


def _stopped(piece: Piece, kinds: Array, statuses: Statuses) -> Array:
    """Return which rows are stopped by their own status, their ad group's or their campaign's."""
    undecided = ~piece.filled("paused")
    # With no row types, a row below a campaign may be an ad's or a location's, with its own status.
    is_own = (
        np.isin(kinds, ("keyword", "negative", "list"))
        | piece.is_bulk
        | piece.filled("bid", "default_bid")
    )
    if not (piece.is_bulk or piece.cells.has("campaign_status")):
        is_own |= (kinds == "campaign") & piece.filled("its_budget")
    if not piece.is_bulk and piece.cells.has("ad_group_status"):
        is_own &= kinds != "ad group"
    # A negative of a paused ad group or campaign blocks nothing that bids, but may be shared.
    is_bidder = undecided & (kinds != "negative") & (kinds != "list")
    own = statuses.of(piece, ("keyword_status", *OWN_STATUS), undecided & is_own)
    own[
        (own <= Status.ENDED)
        & ((kinds == "campaign") | piece.matching("(?i)campaign", *OWN_STATUS))
    ] = 0
    ad_group = statuses.of(piece, ["ad_group_status"], is_bidder & (kinds != "campaign"))
    campaign = statuses.of(piece, ["campaign_status"], is_bidder)
    by_flag = piece.cells.flags("paused") > 0
    return (
        by_flag | (own >= Status.ENDED) | (ad_group >= Status.ENDED) | (campaign >= Status.PAUSED)
    )
