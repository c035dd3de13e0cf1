"""Normalizes queries, and turns a query's listings into a search's candidates."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pyarrow as pa

from pacer.errors import InputError
from pacer.units import MAX_CANDIDATES, Array
from producers.log.batch import OPTIONAL, build, candidates_of, named, optional

PIECE_CANDIDATES = 1 << 19
# Marks inside a word stay (4.2, at&t, c++), and so do the vowel signs of Indic scripts and Thai.
_WORD = re.compile(r"[\w\u0900-\u0eff]+(?:[.&'][\w\u0900-\u0eff]+)*[+#]*")


def words_of(text: str) -> tuple[str, ...]:
    """Return the words, without their case and the punctuation between them."""
    return tuple(_WORD.findall(unicodedata.normalize("NFKC", text).casefold().replace("’", "'")))


def normalized(queries: pa.Array) -> pa.DictionaryArray:
    """Reduce each query to its words. No query is "". Two codes may share a text."""
    coded = queries.fill_null("").dictionary_encode()
    texts = [" ".join(words_of(query)) for query in coded.dictionary.to_pylist()]
    return pa.DictionaryArray.from_arrays(coded.indices, pa.array(texts, pa.string()))


def searches_of(offsets: Array) -> Array:
    """Return the search that each candidate belongs to."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


@dataclass(frozen=True)
class Listings:
    """The ads that a query can retrieve, and a function that finds them."""

    columns: dict[str, pa.Array]
    """campaign and item as codes, and bid, pctr and pcvr, which are NaN where unknown."""
    find: Callable[[str], Sequence[int]]
    """The rows for a normalized query, in the order they compete."""

    def retrieve(self, batch: pa.RecordBatch) -> Iterator[pa.RecordBatch]:
        """Yield the searches with their retrieved candidates, in pieces of a bounded size."""
        queries = normalized(batch["query"])
        found = [self.find(query) for query in queries.dictionary.to_pylist()]
        sizes = np.array([len(rows) for rows in found])
        if sizes.max() > MAX_CANDIDATES:
            raise InputError(
                f"the query {queries.dictionary[int(sizes.argmax())].as_py()!r} retrieves more "
                f"than the limit of {MAX_CANDIDATES:,} candidates"
            )
        rows = np.fromiter(chain.from_iterable(found), np.int32, sizes.sum())
        codes = queries.indices.to_numpy()
        counts, starts = sizes[codes], (np.cumsum(sizes) - sizes)[codes]
        cuts = np.flatnonzero(np.diff(np.cumsum(counts) // PIECE_CANDIDATES)) + 1
        for piece in np.split(np.arange(len(batch)), cuts):
            ends = np.cumsum(counts[piece])
            within = np.arange(ends[-1]) - np.repeat(ends - counts[piece], counts[piece])
            chosen = rows[np.repeat(starts[piece], counts[piece]) + within]
            search = np.repeat(np.arange(len(piece)), counts[piece])
            yield self._merged(batch.slice(piece[0], len(piece)), search, chosen)

    def _merged(self, batch: pa.RecordBatch, search: Array, chosen: Array) -> pa.RecordBatch:
        """Replace each search's logged candidates with the retrieved ones, except for two kinds.

        Its own outside rivals stay, in place of recalled ones. An ad that was shown stays with a
        bid of 0: it cannot win, but the click model still knows what happened in its slot.
        """
        offsets, own = candidates_of(batch)
        wanted = named(self.columns["campaign"])[chosen] | (np.diff(offsets) == 0)[search]
        search, chosen = search[wanted], chosen[wanted]
        columns = {name: column.take(chosen) for name, column in self.columns.items()}
        rival = ~named(own["campaign"])
        stay = np.flatnonzero(rival | (own["shown_at"].to_numpy() > 0))
        if len(stay):
            own["bid"] = pa.array(own["bid"].to_numpy() * rival)
            search = np.concatenate((search, searches_of(offsets)[stay]))
            order = np.argsort(search, kind="stable")
            blank = pa.array(np.zeros(len(chosen), np.int8))
            columns |= {n: pa.array(optional(columns, n)) for n in OPTIONAL if n in own}
            columns = {
                name: pa.concat_arrays([columns.get(name, blank), column.take(stay)]).take(order)
                for name, column in own.items()
            }
        offsets = np.append(0, np.bincount(search, minlength=len(batch)).cumsum())
        return build(dict(zip(batch.schema.names, batch, strict=True)), offsets, columns)
