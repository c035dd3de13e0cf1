"""The searches: when they come, what they ask for, and which candidates they retrieve.

The candidates are drawn from a hash of the search's number, which is far faster than a generator.
"""

from collections.abc import Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numba import njit

from pacer.compiling import cached
from pacer.model.campaigns import RIVAL
from pacer.model.draws import mix
from pacer.units import SECOND, Array, Floats, Ints
from producers.market.catalog import Catalog
from producers.market.presets import Preset

HOURLY_TRAFFIC = (
    *(1.43, 0.96, 0.79, 0.83, 1.03, 1.40, 2.01, 2.92, 4.37, 6.01, 7.06, 7.33),
    *(7.27, 7.15, 6.93, 6.66, 6.29, 5.83, 5.40, 4.93, 4.36, 3.76, 3.07, 2.22),
)
"""Percent of a day's buyer contacts in each hour on Avito's marketplace, from
avito-tech/bat-autobidding-benchmark (MIT licence)."""

MINUTES = 1440
PIECE = 16_384
RETRIEVED = 0.8
"""The chance that a listing in the query's recall set is a candidate in one search."""

_NORMAL = np.array([NormalDist().inv_cdf((i + 0.5) / 1024) for i in range(1024)])
_CONTEXT = np.exp(0.2 * _NORMAL - 0.2**2 / 2)
_SHOPPER = np.exp(0.35 * _NORMAL - 0.35**2 / 2)
_RIVAL_SPREAD = np.exp(0.4 * _NORMAL)


def _daily_wave(swing: float, peak_hour: float) -> Floats:
    return 1 + swing * np.cos(2 * np.pi * (np.arange(MINUTES) / 60 - peak_hour) / 24)


_CONVERSION_WAVE = _daily_wave(0.15, 20)


class Traffic(NamedTuple):
    """Search i has the candidates `offsets[i]:offsets[i + 1]`."""

    time: Ints
    """Microseconds after midnight."""
    query: Array
    slots: Array
    offsets: Array

    campaign: Array
    item: Array
    """RIVAL for an outside rival, as `campaign` is."""
    bid: Floats
    pctr: Floats
    pcvr: Floats
    true_ctr: Floats
    """Before the effect of the slot."""
    luck: Floats
    """Uniform. A shown candidate is clicked if this is below its true click rate."""


def draw_day(
    catalog: Catalog, preset: Preset, searches: int, rng: np.random.Generator
) -> Iterator[Traffic]:
    """One day's searches in time order, a piece at a time."""
    curve = np.interp(
        np.arange(MINUTES) + 0.5, np.arange(24) * 60 + 30, HOURLY_TRAFFIC, period=1440
    )
    # No day follows the average: traffic drifts by a few percent over half an hour.
    weight = curve * np.exp(np.convolve(rng.normal(0, 0.006, MINUTES + 29), np.ones(30), "valid"))
    counts = rng.multinomial(searches, weight / weight.sum())
    ends = np.cumsum(counts)
    key = rng.integers(2**63)
    predicted = _daily_wave(preset.predicted_swing, 17)
    # The click model sees only part of the day's swing.
    waves = predicted, _daily_wave(preset.click_swing, 17) / predicted
    for first in range(0, searches, PIECE):
        number = np.arange(first, min(first + PIECE, searches))
        minute = np.searchsorted(ends, number, side="right")
        place = (number - ends[minute] + counts[minute] + rng.random(len(number))) / counts[minute]
        millis = minute * 60_000 + np.minimum(place * 60_000, 59_999).astype(np.int64)
        query = np.searchsorted(catalog.popularity, rng.random(len(number))).astype(np.int32)
        candidates = _retrieve(catalog, preset.rivals, waves, key, number, minute, query)
        yield Traffic(millis * (SECOND // 1000), query, catalog.slots[query], *candidates)


@njit(inline="always")
def _pick(table: Floats, word: np.uint64, part: int) -> float:
    """One of the table's 1,024 quantiles, chosen by the `part`-th ten bits of `word`."""
    return table[(word >> np.uint64(10 * part)) & np.uint64(1023)]


@njit(inline="always")
def _as_logged(rate: float) -> float:
    return min(max(np.rint(rate * 10_000), 1.0), 5_000.0) / 10_000


@cached()
def _retrieve(
    catalog: Catalog,
    rival_range: tuple[int, int],
    waves: tuple[Floats, Floats],
    key: int,
    number: Ints,
    minute: Ints,
    query: Array,
) -> tuple[Array, Array, Array, Floats, Floats, Floats, Floats, Floats]:
    recall, (fewest, most) = catalog.recall, rival_range
    predicted_wave, unpredicted_wave = waves
    room = (recall[query + 1] - recall[query]).sum() + most * len(query)
    offsets = np.zeros(len(query) + 1, np.int32)
    campaign, item = np.empty(room, np.int32), np.empty(room, np.int32)
    bid, pctr, pcvr = np.empty(room), np.empty(room), np.empty(room)
    true_ctr, luck = np.empty(room), np.empty(room)
    step = np.uint64(0x9E3779B97F4A7C15)
    n = 0
    for search, q in enumerate(query):
        state = mix(np.uint64(key) + np.uint64(number[search]) * step)
        # The model knows something of the shopper, and misses something.
        predicted = predicted_wave[minute[search]] * _pick(_SHOPPER, state, 0)
        missed = unpredicted_wave[minute[search]] * _pick(_SHOPPER, state, 1)
        converting = _CONVERSION_WAVE[minute[search]] * _pick(_SHOPPER, state, 2)
        rivals = fewest + np.int64(state >> np.uint64(40)) % (most - fewest + 1)
        for listing in range(recall[q], recall[q + 1] + rivals):
            state += step
            word = mix(state)
            if listing >= recall[q + 1]:
                campaign[n] = item[n] = RIVAL
                cents = np.rint(100 * catalog.rival_bid[q] * _pick(_RIVAL_SPREAD, word, 0))
                bid[n] = max(cents, 2.0) / 100
                rate = catalog.rival_pctr[q] * _pick(_RIVAL_SPREAD, word, 1)
                pctr[n] = _as_logged(rate * predicted)
                pcvr[n] = np.nan
                true_ctr[n] = pctr[n] * missed
            elif (word & np.uint64(1023)) < RETRIEVED * 1024:
                item[n] = catalog.item[listing]
                campaign[n] = catalog.owner[item[n]]
                bid[n] = catalog.bid[listing]
                pctr[n] = _as_logged(catalog.pctr[listing] * predicted * _pick(_CONTEXT, word, 1))
                pcvr[n] = _as_logged(catalog.pcvr[listing] * converting * _pick(_CONTEXT, word, 2))
                true_ctr[n] = pctr[n] * missed * catalog.pctr_error[listing]
            else:
                continue
            luck[n] = float(word >> np.uint64(32)) * 2.0**-32
            n += 1
        offsets[search + 1] = n
    return offsets, campaign[:n], item[:n], bid[:n], pctr[:n], pcvr[:n], true_ctr[:n], luck[:n]
