"""Keyword sheets, and exact, phrase and broad match."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from pacer.errors import InputError
from pacer.units import MAX_BID
from producers.readers.columns import KEYWORDS
from producers.readers.formats.tables import name_of
from producers.readers.settings import MONEY_DIGITS, ReadSettings
from producers.readers.sheets import read_sheet, stop_at_first_fault
from producers.readers.values.cells import Cells
from producers.retrieval.queries import Listings, words_of

MATCH_TYPES = ("exact", "phrase", "broad")
_Words = tuple[str, ...]


class Matcher:
    """Finds a query's keywords, and keeps the highest bid of each owner."""

    def __init__(
        self,
        keywords: Sequence[_Words],
        match_types: Sequence[str],
        owners: Sequence[Any],
        bids: Sequence[float],
    ) -> None:
        self._owners, self._bids = owners, bids
        rows: dict[tuple[_Words, str], list[int]] = defaultdict(list)
        for row, keyword in enumerate(zip(keywords, match_types, strict=True)):
            rows[keyword].append(row)
        # Every match has all of the keyword's words, so its rarest is enough to file it under.
        uses = Counter(word for words, _ in rows for word in words)
        self._by_word: dict[str, list[tuple[_Words, str, list[int]]]] = defaultdict(list)
        for (words, match_type), same in rows.items():
            self._by_word[min(words, key=uses.__getitem__)].append((words, match_type, same))

    def __call__(self, query: str) -> list[int]:
        words = tuple(query.split())
        present = set(words)
        matched = sorted(
            row
            for word in present
            for keyword, match_type, rows in self._by_word.get(word, ())
            if present.issuperset(keyword)
            and (match_type != "exact" or keyword == words)
            and (match_type != "phrase" or f" {' '.join(keyword)} " in f" {query} ")
            for row in rows
        )
        best: dict[Any, int] = {}
        for row in matched:
            if self._bids[row] > self._bids[best.setdefault(self._owners[row], row)]:
                best[self._owners[row]] = row
        return sorted(best.values())


def read_keywords(source: Any, options: ReadSettings) -> Listings:
    layout = KEYWORDS.mapped(options.keyword_columns)
    parts: list[pa.Table] = []
    keywords: list[_Words] = []
    match_types: list[str] = []
    for rows, cells in read_sheet(source, layout, options):
        part, words, types = _check(cells)
        stop_at_first_fault(rows, cells)
        parts.append(part)
        keywords += words
        match_types += types
    if not keywords:
        raise InputError(f"{name_of(source)} has no keywords")
    table = pa.concat_tables(parts)
    columns = {name: table[name].combine_chunks() for name in table.schema.names}
    owners = list(zip(columns["campaign"].to_pylist(), columns["item"].to_pylist(), strict=True))
    matcher = Matcher(keywords, match_types, owners, columns["bid"].to_pylist())
    columns |= {name: columns[name].dictionary_encode() for name in ("campaign", "item")}
    return Listings(columns, lru_cache(maxsize=1 << 16)(matcher))


def _check(cells: Cells) -> tuple[pa.Table, list[_Words], list[str]]:
    campaign = cells.texts("campaign", required=True)
    texts = cells.texts("keyword", required=True).fill_null("").to_pylist()
    words = [words_of(text) for text in texts]
    cells.refuse("keyword", np.array([not each for each in words], bool), "has no words")
    negative = np.array([re.match(r"-\S", text) is not None for text in texts], bool)
    cells.refuse("keyword", negative, "negative keywords are not supported")
    types = list(map(_match_type, cells.texts("match_type").to_pylist(), texts))
    unknown = np.array([each not in MATCH_TYPES for each in types], bool)
    cells.refuse("match_type", unknown, "should be exact, phrase or broad")
    bid = cells.required_numbers("bid", MAX_BID, MONEY_DIGITS[cells.options.sheet_money_unit])
    columns = {
        "campaign": campaign,
        "item": cells.texts("item").fill_null(cells.texts("ad_group")).fill_null(""),
        "bid": bid,
        "pctr": cells.numbers("pctr", 1),
        "pcvr": cells.numbers("pcvr", 1),
    }
    return pa.table(columns), words, types


def _match_type(cell: str | None, keyword: str) -> str:
    if cell:
        return cell.lower().removesuffix("match").strip(" _-")
    return {"[]": "exact", '""': "phrase"}.get(keyword[:1] + keyword[-1:], "broad")
