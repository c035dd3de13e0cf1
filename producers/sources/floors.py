"""Floors by query: the table of `input.floors`, which gives searches a `reserve` or a `min_cpc`."""

import csv
import io
import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from pacer.errors import InputError
from pacer.units import MAX_BID
from producers.csv_escaping import guard
from producers.log.batch import Chunk, min_cpcs, with_column
from producers.readers.account.sheet import some
from producers.readers.columns import Column, Layout
from producers.readers.formats.cells import Cells
from producers.readers.formats.tables import name_of, read_rows
from producers.readers.hints import ignored_columns
from producers.readers.settings import ReadSettings

Floors = Mapping[str, Mapping[str, float]]
"""For `reserve` and for `min_cpc`, the floor of each query that has one."""
KINDS = ("reserve", "min_cpc")
_LAYOUT = Layout(
    {"query": Column("text", ("search_term",)), **dict.fromkeys(KINDS, Column("number"))},
    required=("query", "reserve"),
    instead={"reserve": ("min_cpc",)},
    typed_by_hand=True,
)
_log = logging.getLogger("adpace.input")


def read_floors(source: Any, options: ReadSettings) -> Floors:
    """Read a table of floors, in whole units of money. A bad row always stops the run."""
    floors: dict[str, dict[str, float]] = {kind: {} for kind in KINDS}
    for number, rows in enumerate(read_rows(source, _LAYOUT, options, lambda rows: rows)):
        cells = Cells.of(rows, options)
        queries = cells.texts("query", required=True).to_pylist()
        for kind, known in floors.items():
            for row, floor in enumerate(cells.numbers(kind, MAX_BID).tolist()):
                if floor >= 0 and known.setdefault(queries[row], floor) != floor:
                    cells.refuse(kind, np.array([row]), "an earlier row gives its query another")
        for fault in cells.faults(rows):
            raise InputError(str(fault))
        for hint in ignored_columns(rows.reading, _LAYOUT) if number == 0 else ():
            _log.warning("%s", hint)
    if not any(floors.values()):
        raise InputError(f"{name_of(source)} has no floors")
    return floors


def floors_csv(floors: Floors) -> str:
    """Return the text of a file that `read_floors` reads as these floors."""
    kinds, text = [kind for kind in KINDS if floors.get(kind)], io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["query", *kinds])
    for query in sorted({query for kind in kinds for query in floors[kind]}):
        writer.writerow([guard(query), *(floors[kind].get(query, "") for kind in kinds)])
    return text.getvalue()


def with_floors(chunks: Iterable[Chunk], floors: Floors, name: str) -> Iterator[Chunk]:
    """Give each search its query's floors, in place of any that the log has for it."""
    listed_queries = {query for kind in floors.values() for query in kind}
    unseen = set(listed_queries)
    for chunk in chunks:
        batch = chunk.batch
        coded = batch["query"].fill_null("").dictionary_encode()
        queries, codes = coded.dictionary.to_pylist(), coded.indices.to_numpy()
        for kind in filter(floors.get, KINDS):
            listed = np.array([floors[kind].get(query, np.nan) for query in queries])[codes]
            own = min_cpcs(batch) if kind == "min_cpc" else batch[kind].to_numpy()
            batch = with_column(batch, kind, pa.array(np.where(listed >= 0, listed, own)))
        unseen.difference_update(queries)
        yield replace(chunk, batch=batch)
    if unseen:
        _log.warning(
            "no search has %s of the %s queries in %s, which must match letter for letter: %s",
            f"{len(unseen):,}",
            f"{len(listed_queries):,}",
            name,
            some(sorted(unseen)),
        )
