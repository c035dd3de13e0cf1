"""`input.one_account`: lists an account's ads in the order in which they may enter the auction.

Google Ads enters one keyword of an account in each auction. It prefers an exact keyword that is the
query, then any other that is the query, then the highest Ad Rank, and passes over those whose
campaign is out of budget. The auction takes the first listed that can enter, which does the last.
"""

import logging
from collections.abc import Sequence
from math import isnan

import numpy as np
import pyarrow as pa

from producers.log.batch import candidates_of, with_candidates
from producers.readers.account.sheet import Piece, some
from producers.readers.sheet_columns import KEYWORDS
from producers.retrieval.keyword_rows import Row
from producers.retrieval.matching import Keyword, Matcher
from producers.retrieval.queries import searches_of

_log = logging.getLogger("adpace.input")


def by_preference(
    matcher: Matcher, rows: Sequence[Row], default_pctr: float | None, query: str
) -> list[int]:
    """Return each campaign's preferred keyword for a normalized query, the most preferred first.

    Bid × click rate stands for Ad Rank, or the bid alone if a matching keyword has no rate.
    """
    words = tuple(query.split())
    rates = {
        number: _click_rate(rows[number], default_pctr)
        for number in matcher.eligible(query)
        if rows[number].bid > 0
    }
    if any(map(isnan, rates.values())):
        rates = dict.fromkeys(rates, 1.0)

    def preference(number: int) -> tuple[bool, bool, float]:
        keyword, ad_rank = rows[number].keyword, rows[number].bid * rates[number]
        is_the_query = keyword is not None and keyword.words == words
        return keyword == Keyword(words, "exact"), is_the_query, ad_rank

    best: dict[str | None, int] = {}
    for number in sorted(rates, key=preference, reverse=True):
        best.setdefault(rows[number].campaign, number)
    return list(best.values())


def _click_rate(row: Row, default_pctr: float | None) -> float:
    if not isnan(row.pctr):
        return row.pctr
    return row.ctr if default_pctr is None else default_pctr


def by_ad_rank(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Sort each search's candidates by bid × pctr, for a log whose keywords are not known."""
    offsets, columns = candidates_of(batch)
    ad_rank = columns["bid"].to_numpy() * columns["pctr"].to_numpy()
    order = np.lexsort((-ad_rank, searches_of(offsets)))
    return with_candidates(
        batch, offsets, {name: each.take(order) for name, each in columns.items()}
    )


def is_export(piece: Piece) -> bool:
    """Return whether a keyword sheet has a platform's headers or columns, and not just ours."""
    headers = piece.reading.headers
    return piece.is_bulk or any(
        header != name or KEYWORDS.columns[name].extra for name, header in headers.items()
    )


class OverlapWarning:
    """Retrieves as the matcher does, and warns of the first query that has several keywords."""

    def __init__(self, matcher: Matcher, rows: Sequence[Row], file: str) -> None:
        self._matcher, self._rows, self._file, self._warned = matcher, rows, file, False

    def __call__(self, query: str) -> list[int]:
        found = self._matcher(query)
        if len(found) > 1 and not self._warned:
            self._warned = True
            _log.warning(
                "%s: %d keywords match the query %r, in %s, so they bid against each other and "
                "raise their own prices. If the sheet is one advertiser's account, use --set "
                "input.one_account=true. If not, false ends this warning",
                self._file,
                len(found),
                query,
                some(self._rows[number].campaign or "" for number in found),
            )
        return found
