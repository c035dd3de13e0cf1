"""A batch's shown ads as plain arrays, each search's in the order of its slots."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacer.units import MAX_SLOTS, Array, Floats, Ints
from producers.log.batch import (
    candidates_of,
    is_named,
    min_cpcs,
    optional,
    text_keys,
    with_candidates,
)

NO_CAMPAIGN = 0
"""The key of an outside rival."""
_OF_A_SEARCH = ("key", "ts", "query", "slots", "reserve", "min_cpc")


@dataclass(frozen=True)
class Ads:
    """Search i showed the ads `offsets[i]:offsets[i + 1]`. Names are their 64-bit keys."""

    key: Ints
    ts: Ints
    query: Ints
    slots: Array
    reserve: Floats
    min_cpc: Floats
    offsets: Ints

    row: Ints
    """Its place among the batch's candidates."""
    campaign: Ints
    ad: Ints
    """Of the campaign and the item together."""
    slot: Ints
    """0 in a search that does not give every ad's slot, whose ads are in order of score."""
    bid: Floats
    pctr: Floats
    pcvr: Floats
    price: Floats
    quality: Floats
    multiplier: Floats
    clicked: Array
    per_impression: Array

    @classmethod
    def of(
        cls, batch: pa.RecordBatch, per_impression: Ints, whole: bool = False, losers: bool = False
    ) -> Self:
        """`per_impression` has the keys of the campaigns that are billed so.

        In a `whole` log, a search that gives no slots showed only those that paid. With `losers`,
        every candidate counts as an ad, in the order that it was listed.
        """
        offsets, columns = candidates_of(batch)
        search = np.repeat(np.arange(len(batch)), np.diff(offsets))
        slot = columns["shown_at"].to_numpy().astype(np.int64)
        values = {name: columns[name].to_numpy() for name in ("bid", "pctr", "pcvr")}
        values |= {name: optional(columns, name) for name in ("price", "quality", "multiplier")}
        campaign = keys_of(columns["campaign"])
        flat_rate = np.isin(campaign, per_impression)

        def any_in_search(flags: Array) -> Array:
            return np.bincount(search[flags], minlength=len(batch))[search] > 0

        shown = (slot > 0) | (values["price"] > 0) | losers
        if not whole and not shown.all():
            shown |= ~any_in_search(slot > 0)
        row, place = np.flatnonzero(shown), slot.astype(float)
        if losers:
            place = np.zeros(len(slot))
        elif not slot[row].all():
            unranked = any_in_search(shown & (slot == 0))
            amount = np.where(np.isnan(values["bid"]), values["price"], values["bid"])
            score = amount * np.where(flat_rate | np.isnan(values["pctr"]), 1, values["pctr"])
            score *= values["quality"] * values["multiplier"]
            slot, place = slot * ~unranked, np.where(unranked, -score, place)
        if not ((np.diff(place[row]) >= 0) | (np.diff(search[row]) > 0)).all():
            row = row[np.lexsort((place[row], search[row]))]
        return cls(
            key=text_keys(batch["id"]),
            ts=batch["ts"].to_numpy().copy(),
            query=text_keys(batch["query"].fill_null("")),
            slots=batch["slots"].to_numpy().copy(),
            reserve=batch["reserve"].to_numpy().copy(),
            min_cpc=min_cpcs(batch).copy(),
            offsets=np.append(0, np.cumsum(shown))[offsets],
            row=row,
            campaign=campaign[row],
            ad=pair_keys(campaign, keys_of(columns["item"]))[row],
            slot=slot[row],
            clicked=columns["clicked"].to_numpy()[row] > 0,
            per_impression=flat_rate[row],
            **{name: column[row] for name, column in values.items()},
        )

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        columns = {
            field.name: np.concatenate([getattr(part, field.name) for part in parts])
            for field in fields(cls)
        }
        sizes = np.concatenate([np.diff(part.offsets) for part in parts])
        return cls(**columns | {"offsets": np.append(0, np.cumsum(sizes))})

    @property
    def search(self) -> Ints:
        """Each ad's."""
        return np.repeat(np.arange(len(self.key)), np.diff(self.offsets))

    @property
    def ours(self) -> Array:
        return self.campaign != NO_CAMPAIGN

    def take(self, searches: Ints) -> Self:
        sizes = np.diff(self.offsets)[searches]
        offsets = np.append(0, np.cumsum(sizes))
        rows = np.repeat(self.offsets[searches] - offsets[:-1], sizes) + np.arange(offsets[-1])
        columns = {
            name: column[searches if name in _OF_A_SEARCH else rows]
            for name, column in vars(self).items()
            if name != "offsets"
        }
        return type(self)(offsets=offsets, **columns)

    def scores(self) -> Floats:
        """As logged: NaN where the bid or the click rate is not."""
        return self.bid * np.where(self.per_impression, 1, self.pctr)

    def cost(self) -> Floats:
        """What the log says that each ad was charged."""
        return np.nan_to_num(self.price) * (self.clicked | self.per_impression)


def told_apart(batch: pa.RecordBatch, per_impression: Ints) -> tuple[pa.RecordBatch, Ads]:
    """The batch and its ads, with " #2" and so on added to an item that a search shows again.

    A log with no items has a campaign in several slots, of which an auction would keep one.
    """
    ads = Ads.of(batch, per_impression)
    search, earlier = ads.search, np.zeros(len(ads.ad), np.int64)
    for back in range(1, min(int(np.diff(ads.offsets).max(initial=0)), MAX_SLOTS)):
        earlier[back:] += (ads.ad[back:] == ads.ad[:-back]) & (search[back:] == search[:-back])
    again = np.flatnonzero(earlier * ads.ours)
    if len(again) == 0:
        return batch, ads
    offsets, columns = candidates_of(batch)
    items, rows = columns["item"], ads.row[again]
    numbers = pa.array(earlier[again] + 1).cast(pa.string())
    added = pc.binary_join_element_wise(items.take(rows).dictionary_decode(), numbers, " #")
    coded = pc.dictionary_encode(pa.concat_arrays([items.dictionary, added]))
    codes = items.indices.to_numpy().copy()
    codes[rows] = len(items.dictionary) + np.arange(len(rows))
    columns["item"] = coded.take(codes)
    batch = with_candidates(batch, offsets, columns)
    return batch, Ads.of(batch, per_impression)


def keys_of(names: pa.DictionaryArray) -> Ints:
    return (text_keys(names.dictionary) * is_named(names))[names.indices.to_numpy()]


def pair_keys(first: Ints, second: Ints) -> Ints:
    """A key for each pair. The keys are hashes already, and the product wraps round."""
    return first * np.int64(0x2545F4914F6CDD1D) + second


def find(ordered: Ints, keys: Ints) -> Ints:
    """Each key's place among the `ordered` ones, or -1."""
    if len(ordered) == 0:
        return np.full(len(keys), -1)
    if len(keys) > len(ordered):  # Then a hash table repays its making.
        return pc.index_in(keys, pa.array(ordered)).fill_null(-1).to_numpy().astype(np.int64)
    at = np.minimum(ordered.searchsorted(keys), len(ordered) - 1)
    return np.where(ordered[at] == keys, at, -1)


def look_up(ordered: Ints, values: Array, keys: Ints, absent: float) -> Array:
    return np.append(values, absent)[find(ordered, keys)]


def mean_by(group: Ints, values: Floats, size: int, absent: float = np.nan) -> Floats:
    """Each group's mean of the values that are finite."""
    given = np.isfinite(values)
    count = np.bincount(group[given], minlength=size)
    total = np.bincount(group[given], values[given], size)
    return np.where(count > 0, total / np.maximum(count, 1), absent)


def logarithm(values: Floats) -> Floats:
    """NaN for 0, with no warning."""
    return np.log(np.where(values > 0, values, np.nan))
