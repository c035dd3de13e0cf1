"""Which rows of a sheet describe its campaigns, and not ad groups, keywords, ads or targets."""

import logging
from collections.abc import Sequence
from itertools import compress

import numpy as np

from pacer.units import Array
from producers.readers.account.hierarchy import Owners
from producers.readers.account.sheet import Piece, Texts, some
from producers.readers.columns import plain
from producers.readers.sheet_columns import TYPED_BUDGETS
from producers.readers.words import patterns

_LOWER_LEVELS = ("ad_group", "ad_group_id", "ad_group_name", "keyword")
_SEGMENT = patterns("report")["segment"].fullmatch
_log = logging.getLogger("adpace.input")


def repeats_campaigns(file: Sequence[Piece]) -> bool:
    """Whether a campaign may have many rows, as in an Ads Editor file or a report split by day."""
    if file[0].is_bulk:
        return False
    is_split = any(_SEGMENT(plain(header)) for header in file[0].reading.ignored)
    return is_split or any(piece.cells.has(name) for piece in file for name in _LOWER_LEVELS)


def campaign_rows(file: Sequence[Piece], owners: Sequence[Owners]) -> list[Array]:
    """Return, for each piece, a mask of the rows that describe a campaign.

    Where no column gives a row's type, a campaign's rows are those with a budget, and of these the
    ones above any ad group. One with no budget anywhere keeps a row, to be refused by.
    """
    if file[0].is_bulk:
        return [np.array(piece.kinds, object) == "campaign" for piece in file]
    if not repeats_campaigns(file):
        return [np.ones(len(piece), bool) for piece in file]
    ranks = [
        (piece.filled("budget", *TYPED_BUDGETS) * (2 - piece.filled(*_LOWER_LEVELS))).tolist()
        for piece in file
    ]
    best: dict[str | None, int] = {}
    for own, its_ranks in zip(owners, ranks, strict=True):
        for name, rank in zip(own.campaigns, its_ranks, strict=True):
            best[name] = max(best.get(name, 0), rank)
    masks = [np.zeros(len(piece), bool) for piece in file]
    for mask, own, its_ranks in zip(masks, owners, ranks, strict=True):
        for row, (name, rank) in enumerate(zip(own.campaigns, its_ranks, strict=True)):
            mask[row] = rank > 0 if name is None else rank == best[name]
            if rank == best[name] == 0:
                best[name] = -1
    return masks


def warn_of_unread(file: Sequence[Piece], owners: Sequence[Owners]) -> None:
    """Warn of limits that the sheet has and that a run does not apply."""
    dated: Texts = []
    in_portfolio: Texts = []
    adjusted: Texts = []
    currencies: set[str | None] = set()
    for piece, own in zip(file, owners, strict=True):
        if piece.is_bulk:
            is_ad_group = np.array(piece.kinds, object) == "adgroup"
            dated += compress(own.campaigns, is_ad_group & piece.filled("end"))
        in_portfolio += compress(own.campaigns, piece.filled("portfolio"))
        adjusted += compress(
            own.campaigns, piece.matching(r"@(\d\d?|[2-9]\d\d|1[1-9]\d|10[1-9])%", "schedule")
        )
        currencies |= {*piece.texts("currency")}
    for what, names in (
        ("an ad group's own dates are not read, in", dated),
        ("a portfolio's budget cap is not read, if there is one over", in_portfolio),
        ("a schedule's bid adjustments are not read, for", adjusted),
    ):
        if any(names):
            _log.warning("%s: %s %s", file[0].reading.file, what, some(filter(None, names)))
    if len(named := sorted(filter(None, currencies))) > 1:
        _log.warning(
            "%s has budgets in %s, and none is converted", file[0].reading.file, some(named)
        )
