"""Sums a log's bids and clicks by query and item, in integers so that no split of it matters."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacer.units import CLICK, MICROS, Array, Floats, to_micros
from producers.log.batch import Chunk, candidates_of, named
from producers.retrieval.queries import Listings, normalized, searches_of

_KEYS = ("query", "campaign", "item", "rank")
_SCALES = {"bid": MICROS, "pctr": CLICK, "pcvr": CLICK}
_FOLDS = {"first": "min", "listed": "sum", "shown": "sum", "clicks": "sum"} | {
    f"{name} {part}": fold
    for name in _SCALES
    for part, fold in (("count", "sum"), ("total", "sum"), ("least", "min"), ("most", "max"))
}


def fold(table: pa.Table, keys: Sequence[str]) -> pa.Table:
    """Add up a table's rows into one for each value of `keys`."""
    folded = table.group_by(list(keys), use_threads=False).aggregate(list(_FOLDS.items()))
    columns = {name: folded[f"{name}_{how}"] for name, how in _FOLDS.items()}
    texts = {key: folded[key].cast(pa.string()) for key in keys if key in _KEYS[:3]}
    return pa.table({key: folded[key] for key in keys} | texts | columns)


def mean(table: pa.Table, name: str) -> Floats:
    """Return a logged value's mean, or NaN if there is none. A constant comes back exactly."""
    count, total, least, most = (
        table[f"{name} {part}"].to_numpy() for part in ("count", "total", "least", "most")
    )
    return np.where(least == most, most, total / np.where(count, count, np.nan) / _SCALES[name])


@dataclass(frozen=True)
class Logged:
    listings: pa.Table
    """By query, campaign and item. `rank` tells apart a search's nameless outside rivals."""
    slots: pa.Table
    """The campaigns' candidates by `shown_at`."""

    @classmethod
    def of(cls, chunks: Iterable[Chunk]) -> Self | None:
        """Sum up a log, or return None if it has no candidates."""
        listings: list[pa.Table] = []
        slots: list[pa.Table] = []
        seen, last, rivals = 0, None, 0
        for chunk in chunks:
            batch = chunk.batch
            offsets, columns = candidates_of(batch)
            if offsets[-1] == 0:
                continue
            search, ours = searches_of(offsets), named(columns["campaign"])
            nameless = ~ours & ~named(columns["item"])
            before = np.append(0, np.cumsum(nameless))[offsets]
            if chunk.partial and last == (batch["id"][0], batch["ts"][0]):
                before[0] = -rivals
            last, rivals = (batch["id"][-1], batch["ts"][-1]), before[-1] - before[-2]
            table = pa.table(
                {
                    "query": normalized(batch["query"]).take(search),
                    "rank": (np.cumsum(nameless) - before[search]) * nameless,
                    "first": np.arange(seen, seen + len(search)),
                    **{name: columns[name] for name in ("campaign", "item", "shown_at")},
                    **_amounts(columns),
                }
            )
            seen += len(search)
            slots.append(fold(table.filter(ours), ["shown_at"]))
            listings.append(fold(table, _KEYS))
            if sum(map(len, listings)) > 2 * len(listings[0]):
                listings = [fold(pa.concat_tables(listings), _KEYS)]
        if not listings:
            return None
        whole = fold(pa.concat_tables(listings), _KEYS)
        return cls(whole, fold(pa.concat_tables(slots), ["shown_at"]))

    def recall_sets(self, size: int) -> Listings:
        """Return each query's `size` most often logged candidates, in the order first logged.

        A campaign's item has its highest bid. An outside rival stands for many, and has its mean.
        """
        order = [("query", "ascending"), ("listed", "descending"), ("first", "ascending")]
        table = self.listings.filter(pc.field("query") != "").sort_by(order)
        queries = table["query"].combine_chunks().dictionary_encode()
        starts = np.searchsorted(queries.indices.to_numpy(), np.arange(len(queries.dictionary) + 1))
        places = {query: at for at, query in enumerate(queries.dictionary.to_pylist())}
        first = table["first"].to_numpy()

        def find(query: str) -> list[int]:
            if query not in places:
                return []
            start, stop = starts[places[query] : places[query] + 2]
            return (start + np.argsort(first[start : min(stop, start + size)])).tolist()

        columns = {n: table[n].combine_chunks().dictionary_encode() for n in ("campaign", "item")}
        bid = np.where(named(columns["campaign"]), table["bid most"], mean(table, "bid"))
        rates = {name: pa.array(mean(table, name)) for name in ("pctr", "pcvr")}
        return Listings(columns | {"bid": pa.array(bid)} | rates, find)


def _amounts(columns: dict[str, pa.Array]) -> dict[str, Array]:
    shown = columns["shown_at"].to_numpy() > 0
    clicks = shown & (columns["clicked"].to_numpy() > 0)
    amounts = {"listed": np.ones(len(shown), bool), "shown": shown, "clicks": clicks}
    amounts = {name: flags.astype(np.int64) for name, flags in amounts.items()}
    for name, scale in _SCALES.items():
        values = columns[name].to_numpy()
        given = ~np.isnan(values)
        amounts[f"{name} count"] = given.astype(np.int64)
        amounts[f"{name} total"] = to_micros(np.where(given, values, 0) * (scale // MICROS))
        amounts[f"{name} least"] = np.where(given, values, np.inf)
        amounts[f"{name} most"] = np.where(given, values, -np.inf)
    return amounts
