"""Estimates a missing pctr from the item under this query, else from the item, else from the slot.

That is the test-bed paper's order. At each level a logged prediction is
used if there is one. Otherwise the logged clicks are, drawn towards the next level as if that had
PRIOR_IMPRESSIONS of its own, so one impression never makes a rate of 0 or 1.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacer.units import MAX_SLOTS, Floats, Ints
from producers.log.batch import candidates_of, text_keys
from producers.retrieval.logged import Logged, fold, mean
from producers.retrieval.queries import normalized, searches_of

PRIOR_IMPRESSIONS = 100


class Rates:
    def __init__(self, logged: Logged) -> None:
        ours = logged.listings.filter(pc.field("campaign") != "")
        self._levels = [
            _Level(ours, ("campaign", "item")),
            _Level(ours, ("campaign", "item", "query")),
        ]
        slots = logged.slots
        shown, clicks = slots["shown"].to_numpy(), slots["clicks"].to_numpy()
        rates = mean(slots, "pctr")
        if clicks.any():
            rates = np.where(
                np.isnan(rates), _drawn(clicks, shown, clicks.sum() / shown.sum()), rates
            )
        known = {
            slot: rate
            for slot, rate in zip(slots["shown_at"].to_pylist(), rates, strict=True)
            if rate == rate
        }
        # An ad that was not shown has the rate of the best slot, as any pctr is meant.
        best = known[min(known, key=lambda slot: slot or MAX_SLOTS + 1)] if known else np.nan
        self._by_slot = np.array([best] + [known.get(n, best) for n in range(1, MAX_SLOTS + 1)])

    def estimate(self, batch: pa.RecordBatch, rows: Ints) -> Floats:
        """Estimate the pctr of these of the batch's candidates. NaN where the log tells nothing."""
        offsets, columns = candidates_of(batch)
        columns["query"] = normalized(batch["query"]).take(searches_of(offsets))
        names = {name: columns[name].take(rows) for name in ("campaign", "item", "query")}
        rates = self._by_slot[columns["shown_at"].to_numpy()[rows]]
        for level in self._levels:
            rates = level.refine(names, rates)
        return rates


class _Level:
    def __init__(self, listings: pa.Table, keys: tuple[str, ...]) -> None:
        table = fold(listings, keys)
        self._names = keys
        hashes = self._hash({n: table[n].combine_chunks().dictionary_encode() for n in keys})
        order = np.argsort(hashes)
        table, self._hashes = table.take(order), hashes[order]
        self._predicted = mean(table, "pctr")
        self._clicks = table["clicks"].to_numpy()
        # A log with no click at all does not record them.
        self._shown = table["shown"].to_numpy() * self._clicks.any()

    def refine(self, names: dict[str, pa.DictionaryArray], rates: Floats) -> Floats:
        if len(self._hashes) == 0:
            return rates
        hashes = self._hash(names)
        at = np.minimum(np.searchsorted(self._hashes, hashes), len(self._hashes) - 1)
        counted = np.where(self._shown[at], _drawn(self._clicks[at], self._shown[at], rates), rates)
        refined = np.where(np.isnan(self._predicted[at]), counted, self._predicted[at])
        return np.where(self._hashes[at] == hashes, refined, rates)

    def _hash(self, names: dict[str, pa.DictionaryArray]) -> Ints:
        hashes = np.zeros(len(names["campaign"]), np.int64)
        for column in map(names.__getitem__, self._names):
            hashes = (
                hashes * 0x100000001B3 + text_keys(column.dictionary)[column.indices.to_numpy()]
            )
        return hashes


def _drawn(clicks: Ints, shown: Ints, towards: Floats | float) -> Floats:
    return (clicks + PRIOR_IMPRESSIONS * towards) / (shown + PRIOR_IMPRESSIONS)
