"""Exact, phrase and broad match, for keywords and negative keywords alike."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

MATCH_TYPES = ("exact", "phrase", "broad")
Scope = Hashable
"""What a negative keyword holds for: a campaign, an ad group, a shared list or one keyword."""


class Keyword(NamedTuple):
    words: tuple[str, ...]
    match_type: str


class Index:
    def __init__(self, keywords: Sequence[Keyword]) -> None:
        rows: dict[Keyword, list[int]] = defaultdict(list)
        for row, keyword in enumerate(keywords):
            rows[keyword].append(row)
        # Every match has all of the keyword's words, so its rarest is enough to file it under.
        uses = Counter(word for words, _ in rows for word in words)
        self._by_word: dict[str, list[tuple[Keyword, list[int]]]] = defaultdict(list)
        for keyword, same in rows.items():
            self._by_word[min(keyword.words, key=uses.__getitem__)].append((keyword, same))

    def matches(self, query: str) -> Iterator[int]:
        """Yield the places of the keywords that match a normalized query, in no order."""
        words = tuple(query.split())
        present = set(words)
        return (
            row
            for word in present
            for (keyword, match_type), rows in self._by_word.get(word, ())
            if present.issuperset(keyword)
            and (match_type != "exact" or keyword == words)
            and (match_type != "phrase" or f" {' '.join(keyword)} " in f" {query} ")
            for row in rows
        )


@dataclass(frozen=True)
class Matcher:
    """Finds the keywords that a query retrieves."""

    keywords: Index
    items: Sequence[Hashable]
    bids: Sequence[float]
    scopes: Sequence[Sequence[Scope]]
    """For each keyword, the scopes that it is in."""
    negatives: Index
    negative_scopes: Sequence[Scope]

    def eligible(self, query: str) -> list[int]:
        """Return the keywords that match and that no negative blocks, in the sheet's order."""
        blocked = {self.negative_scopes[row] for row in self.negatives.matches(query)}
        rows = sorted(self.keywords.matches(query))
        return [row for row in rows if not blocked or blocked.isdisjoint(self.scopes[row])]

    def __call__(self, query: str) -> list[int]:
        """Return each item's eligible keyword with the highest bid, in the sheet's order."""
        best: dict[Hashable, int] = {}
        for row in self.eligible(query):
            if self.bids[row] > self.bids[best.setdefault(self.items[row], row)]:
                best[self.items[row]] = row
        return sorted(best.values())
