"""A bounded sample of a log's searches, chosen by hash, so that no order or split of it matters."""

import numpy as np
import pyarrow as pa

from pacer.units import Ints
from producers.log.batch import candidates_of
from producers.shown.ads import Ads

MOST_SEARCHES = 300_000
MOST_CANDIDATES = 3_000_000
"""Of a log that lists its losers too."""


class Sample:
    def __init__(self, most_ads: float = np.inf) -> None:
        self._most_ads = most_ads
        self._parts: list[Ads] = []
        self._halvings = 0

    def add(self, ads: Ads) -> Ads:
        """Returns those that it takes for now."""
        ads = self._chosen(ads)
        self._parts.append(ads)
        while self._is_too_large():
            self._halvings += 1
            self._parts = [self._chosen(part) for part in self._parts]
        return ads

    def ads(self) -> Ads:
        """By query, and then in an order that depends on nothing but the searches."""
        self._parts = [Ads.joined(self._parts)]
        ads = self._parts[0]
        self._parts = [ads.take(np.lexsort((ads.ts, ads.key, ads.query)))]
        return self._parts[0]

    def ad_keys(self) -> Ints:
        return np.unique(np.concatenate([part.ad for part in self._parts]))

    def _is_too_large(self) -> bool:
        searches = sum(len(part.key) for part in self._parts)
        return (
            searches > MOST_SEARCHES or sum(len(part.ad) for part in self._parts) > self._most_ads
        )

    def _chosen(self, ads: Ads) -> Ads:
        if self._halvings == 0:
            return ads
        return ads.take(np.flatnonzero(ads.key & ((1 << self._halvings) - 1) == 0))


class NamedSample(Sample):
    """It also keeps the names of the ads that it holds."""

    def __init__(self, most_ads: float = np.inf) -> None:
        super().__init__(most_ads)
        self._names: list[pa.Table] = []

    def add_from(self, batch: pa.RecordBatch, ads: Ads) -> None:
        ads = self.add(ads)
        keys, first = np.unique(ads.ad, return_index=True)
        columns = candidates_of(batch)[1]
        names = {
            name: columns[name].take(ads.row[first]).dictionary_decode()
            for name in ("campaign", "item")
        }
        self._names.append(pa.table({"ad": keys, **names}))
        if len(self._names) > 16:
            self._names = [self.names(self.ad_keys())]

    def names(self, ads: Ints) -> pa.Table:
        """The `campaign` and `item` of each of these keys."""
        table = pa.concat_tables(self._names)
        keys, first = np.unique(table["ad"].to_numpy(), return_index=True)
        return table.take(first[keys.searchsorted(ads)]).combine_chunks()
