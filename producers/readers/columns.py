"""The columns that each kind of table has, and how to find them under other spellings."""

import logging
import re
import shlex
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import SequenceMatcher
from functools import lru_cache
from typing import Literal, Self

from pacer.errors import InputError
from producers.currencies import CURRENCY_CODES
from producers.readers.words import patterns, words

REVISION = 2
"""Goes up when a release reads a new column unasked. A stored run keeps the one it began with."""
Kind = Literal["text", "name", "number", "time", "flag", "list"]
_NOISE = re.compile(rf"[(\[] *({CURRENCY_CODES.lower()}|rs\.?|yyyy-mm-dd) *[)\]]|[\W_]")
_UNITS = {"cents": "cents", "micro": "micros", "micros": "micros"}
_log = logging.getLogger("adpace.input")


class MissingColumn(InputError):
    """A file lacks a column. `settings` would map the header that seems to be it, if one does."""

    def __init__(self, message: str, settings: Mapping[str, object] | None = None) -> None:
        super().__init__(message)
        self.settings = settings or {}


def folded(text: str) -> str:
    """Return a text in lower case, with its accents composed as a keyboard has them."""
    return unicodedata.normalize("NFC", text).casefold()


@lru_cache(4096)
def plain(header: str) -> str:
    """A header without its case, spacing, punctuation or currency."""
    return _NOISE.sub("", folded(header))


@dataclass(frozen=True)
class Column:
    kind: Kind
    """A `name` repeats a lot, so it is kept as dictionary codes."""
    aliases: tuple[str, ...] = ()
    listed: bool = False
    """In a nested log it belongs to a candidate."""
    extra: bool = False
    """Another thing may go by its name, so it is passed over where it holds a list or an object."""
    only_mapped: bool = False
    """Logs use its name for other things too, so it is read only where it is mapped."""
    revision: int = 1
    """The first `input.revision` that reads it unasked."""


@dataclass(frozen=True)
class Layout:
    columns: Mapping[str, Column]
    required: tuple[str, ...]
    setting: str = ""
    """The key of `input` that maps these columns."""
    mapping: Mapping[str, str] = field(default_factory=dict)
    instead: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """For a required column, others of which any one will do."""
    typed_by_hand: bool = False
    """Rows may leave out their last cells."""
    header: tuple[str, ...] = ()
    """The columns, in order, of a text file that has no header."""
    default_header: tuple[str, ...] = ()
    """The same, for a table in which no row names the required columns."""
    quoted: bool = True
    """If not, a quote is a character like any other."""

    ignore: frozenset[str] = frozenset()
    """The headers that the user wants passed over, each `plain`."""
    vocabulary: str = ""
    """The table of words/ that has the platforms' headers."""
    fits: Callable[[str, str], bool] = field(default=lambda name, header: True, compare=False)
    """Whether the values under a header would do for a column of ours."""

    def with_words(self, revision: int) -> Self:
        """Return the layout with the headers that this revision knows for its columns."""
        if not self.vocabulary:
            return self

        known = words(f"sheets {self.vocabulary}", revision)
        known = known | {"its_budget": ["budget", *known["budget"]]}
        columns = {
            n: replace(each, aliases=tuple(known.get(n, ()))) for n, each in self.columns.items()
        }
        return replace(self, columns=columns)

    def mapped(
        self, mapping: Mapping[str, str], revision: int = REVISION, ignore: Collection[str] = ()
    ) -> Self:
        """Return the layout with the user's names, and without the columns that are not to be read.

        Logs and events share `input.columns`, and each takes the names that it has.
        """
        own = {ours: its for ours, its in mapping.items() if ours in self.columns}
        ignored = frozenset(map(plain, ignore))

        def is_read(name: str, column: Column) -> bool:
            if name in own or name in self.required:
                return True
            return not (column.only_mapped or column.revision > revision or plain(name) in ignored)

        known = self.with_words(revision).columns
        columns = {name: each for name, each in known.items() if is_read(name, each)}
        return replace(self, columns=columns, mapping=own, ignore=ignored)

    def spellings(self, name: str) -> tuple[str, ...]:
        if name in self.mapping:
            return (self.mapping[name],)
        taken = {*map(plain, self.mapping.values()), *self.ignore}
        return tuple(s for s in (name, *self.columns[name].aliases) if plain(s) not in taken)

    def find(self, headers: Sequence[str], listed: bool | None = None) -> dict[str, list[int]]:
        """The places in `headers` of each column that is there, under its best spelling."""
        places: dict[str, list[int]] = {}
        for at, header in enumerate(headers):
            places.setdefault(plain(header), []).append(at)
        found = {}
        for name, column in self.columns.items():
            if listed not in (None, column.listed):
                continue
            if self.mapping.get(name) in headers:
                found[name] = [at for at, its in enumerate(headers) if its == self.mapping[name]]
            elif known := [s for s in map(plain, self.spellings(name)) if s and s in places]:
                found[name] = places[known[0]]
        return found

    def match(
        self, file: str, headers: Sequence[str], listed: bool | None = None
    ) -> dict[str, int]:
        """As `find`, but refuse a column that is there twice, or warn if it is newly read."""
        found = self.find(headers, listed)
        for name, places in found.items():
            if len(places) > 1:
                twins = " and ".join(repr(headers[at]) for at in places[:2])
                fault = f"{file} has two columns for {name}: {twins}"
                if self.columns[name].revision == 1 or name in self.mapping:
                    raise InputError(f"{fault}. Rename one")
                _log.warning("%s. Neither is read until one is renamed", fault)
        return {name: places[0] for name, places in found.items() if len(places) == 1}

    def lacking(self, found: Collection[str]) -> list[str]:
        """The required columns that are not found, and have none in their stead."""
        return [
            name
            for name in self.required
            if not any(each in found for each in (name, *self.instead.get(name, ())))
        ]

    def require(self, file: str, found: Mapping[str, object], headers: Sequence[str]) -> None:
        missing = [*self.lacking(found), *(name for name in self.mapping if name not in found)]
        if not missing:
            return
        name = missing[0]
        wanted = self.mapping.get(name, name)
        message = f"{file} has no column {wanted!r}"
        if name in self.mapping:
            message += f", which input.{self.setting}.{name} names"
        elif others := [other for other in missing[1:] if other not in self.mapping]:
            message += f" (nor {', '.join(map(repr, others))})"
        shown = ", ".join(repr(header[:40]) for header in headers[:30] if header.strip())
        message += f". It has: {shown or 'none'}"
        settings = None
        if self.setting and name not in self.mapping:
            ours = [
                places for its, places in self.find(headers).items() if not self.columns[its].extra
            ]
            taken = {at for places in ours for at in places}
            unused = [its for at, its in enumerate(headers) if at not in taken and plain(its)]
            guess = self.likeliest(name, unused)
            settings = settings_for(self, name, guess) if guess else None
            message += f". If it has another name, use {setting_for(self, name, guess or 'NAME')}"
        if "bid" in missing and "query" in found and "campaign" not in found:
            message += ". A log of queries alone needs --keywords or input.recall"
        raise MissingColumn(message, settings)

    def likeliest(self, name: str, headers: Sequence[str]) -> str | None:
        """Return the header that is nearest to a column's name, of those whose values fit it."""
        spellings = [each for each in (name, *self.columns[name].aliases) if each != "id"]
        scores = {header: _likeness(spellings, header) for header in headers[:1000]}
        likely = sorted(filter(scores.get, scores), key=lambda header: -scores[header])
        return next((header for header in likely[:10] if self.fits(name, header)), None)


def settings_for(layout: Layout, name: str, header: str) -> dict[str, object]:
    """Return the settings that map a column, with its unit if the header names one."""
    units = {"input.header_units": True} if unit_in(header) else {}
    return {f"input.{layout.setting}.{name}": header, **units}


def setting_for(layout: Layout, name: str, header: str) -> str:
    """Return the flags that map a column, as a shell takes them."""
    flag = f"--set {shlex.quote(f'input.{layout.setting}.{name}={header}')}"
    return flag + " --set input.header_units=true" * bool(unit_in(header))


@lru_cache(4096)
def unit_in(header: str) -> str | None:
    """Return the unit of money that a header names: cents or micros."""
    return next((_UNITS[word] for word in words_in(header) if word in _UNITS), None)


def words_in(header: str) -> list[str]:
    return re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)))


def looks_like(kind: str, header: str) -> bool:
    """Return whether a header's words match a pattern of the `header` table of words/."""
    return bool(patterns("header")[kind].search(" ".join(words_in(header))))


def _likeness(spellings: Sequence[str], header: str) -> float:
    """Score a header from 0 to 1: a spelling with a slip in it, or a short one that holds one.

    A header such as "Bid strategy type" is about the column, and is not the column.
    """
    parts, best = words_in(header), 0.0
    if looks_like("about", header) and not looks_like("about", spellings[0]):
        return 0
    if spellings[0] == "search_id" and looks_like("search_id", header):
        best = 0.6 if "event" in parts else 0.7
    for spelling in spellings:
        ratio = SequenceMatcher(None, plain(spelling), plain(header)).ratio()
        holds = set(words_in(spelling)) <= {*parts, *re.findall(r"[^\W_]+", header.casefold())}
        best = max(best, 0.5 + ratio / 2 if holds else ratio * (ratio >= 0.8))
    return best


LOG = Layout(
    {
        "search_id": Column("text", ("id",)),
        "ts": Column("time", ("timestamp", "time", "datetime")),
        "query": Column("text", ("search_term",)),
        "slots": Column("number"),
        "reserve": Column("number"),
        "min_cpc": Column("number", extra=True, revision=2),
        "candidates": Column("list"),
        "campaign": Column("name", ("campaign_id",), listed=True),
        "item": Column("name", ("item_id",), listed=True),
        "bid": Column("number", listed=True),
        "pctr": Column("number", listed=True),
        "pcvr": Column("number", listed=True),
        "shown_at": Column("number", listed=True),
        "clicked": Column("flag", ("click",), listed=True),
        "price": Column(
            "number", ("cpc", "cost", "paid", "clearing_price"), listed=True, extra=True
        ),
        "quality": Column("number", listed=True, only_mapped=True),
        "throttle": Column("number", listed=True, only_mapped=True),
        "multiplier": Column("number", listed=True, only_mapped=True),
        "paced_bid": Column("number", listed=True, extra=True, revision=2),
    },
    required=("search_id", "ts", "campaign", "bid", "pctr"),
    setting="columns",
    instead={"bid": ("price",), "pctr": ("price",)},
)
SPLIT_TIME = {
    "date": Column("text", ("day", "event_date", "search_date", "log_date", "dt"), extra=True),
    "time_of_day": Column(
        "text", ("time", "event_time", "hour", "hour_of_day", "hour_of_the_day"), extra=True
    ),
}
"""What a file may have for `ts`. A message has no first rows that would tell how to read them."""
LOG_FILE = replace(
    LOG,
    columns={
        **LOG.columns,
        **SPLIT_TIME,
        "event": Column(
            "name", ("event_type", "event_name", "action", "type"), extra=True, revision=2
        ),
        "impression_id": Column("text", ("imp_id",), listed=True, extra=True, revision=2),
    },
    instead={**LOG.instead, "ts": ("date",), "search_id": ("price", "shown_at")},
)
CLICKS = Layout(
    {
        "impression_id": Column("text"),
        "price": Column("number"),
        "clicked": Column("flag"),
        "event": Column("text", extra=True),
    },
    required=("impression_id",),
    setting="click_columns",
    vocabulary="clicks",
)
"""The table of `--clicks`."""
PACING = Layout(
    {
        "campaign": Column("text", ("campaign_id",)),
        "ts": Column("time", ("timestamp", "time", "datetime", "date", "day")),
        "throttle": Column("number"),
        "multiplier": Column("number"),
        **SPLIT_TIME,
    },
    required=("campaign", "ts", "throttle"),
    setting="pacing_columns",
    instead={"throttle": ("multiplier",), "ts": ("date",)},
)
"""The table of `--pacing`."""
EVENTS = Layout(
    {
        "type": Column("name", ("event_type",)),
        "id": Column("text", ("event_id",)),
        "ts": Column("time", ("timestamp", "time", "datetime")),
        "campaign": Column("name", ("campaign_id",)),
        "price": Column("number"),
        "pctr": Column("number"),
        "value": Column("number"),
        "slots": Column("number"),
    },
    required=("type", "id", "ts"),
    setting="columns",
)
"""Steering mode's messages."""
