"""How keywords and their match types are written: [exact], "phrase", -negative, negativeExact."""

import re
from functools import lru_cache
from typing import NamedTuple

from producers.readers.columns import words_in
from producers.retrieval.matching import MATCH_TYPES, Keyword
from producers.retrieval.queries import words_of

_TERM = re.compile(r'-?(?:\[[^\]]*\]|"[^"]*")(?!\S)|\S+')
_QUOTES = str.maketrans("“”„", '"""')
_DASH_BEFORE_A_WORD = re.compile(r"(?<!\S)[–—−](?=\S)")
"""Word processors put one in place of a minus."""
_FILLERS = {"match", "keyword", "ad", "group", "adgroup", "modified", "modifier", "bmm"}


class Criterion(NamedTuple):
    """What a match type's cell, or a bulk sheet's row type, says."""

    match_type: str | None = None
    is_negative: bool = False
    is_for_campaign: bool = False
    is_known: bool = True
    is_for_account: bool = False


@lru_cache(1024)
def criterion_of(text: str | None) -> Criterion:
    """Read a match type such as "Exact match", "negativePhrase" or "Campaign Negative Keyword"."""
    words = {word.removesuffix("match") or word for word in words_in(text or "")} - _FILLERS
    types = words.intersection(MATCH_TYPES)
    is_known = len(types) < 2 and words - types <= {"negative", "campaign", "account"}
    return Criterion(
        min(types, default=None),
        "negative" in words,
        "campaign" in words,
        is_known,
        "account" in words,
    )


def keyword_of(text: str, match_type: str | None = None) -> Keyword:
    by_marks = {"[]": "exact", '""': "phrase"}.get(
        (text[:1] + text[-1:]).translate(_QUOTES), "broad"
    )
    return Keyword(words_of(text), match_type or by_marks)


def split_negatives(text: str) -> tuple[str, list[str]]:
    """Split a keyword from the negatives written with it. `t-shirt` and `a - b` have none."""
    text = _DASH_BEFORE_A_WORD.sub("-", text)
    if not re.search(r"(?<!\S)-\S", text):
        return text, []
    text = text.translate(_QUOTES)
    terms = _TERM.findall(text)
    is_negative = [term[0] == "-" and bool(words_of(term)) for term in terms]
    if is_negative[0] and sum(is_negative) == 1:  # One negative keyword, of any number of words.
        return "", [text[1:]]
    pairs = list(zip(terms, is_negative, strict=True))
    return " ".join(t for t, minus in pairs if not minus), [t[1:] for t, minus in pairs if minus]


def split_list(text: str) -> list[str]:
    """Split a cell that lists negative keywords."""
    parts = (part.strip() for part in re.split(r"[;,|\n]", text))
    return [part.removeprefix("-") for part in parts if words_of(part)]
