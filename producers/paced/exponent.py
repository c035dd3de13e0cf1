"""Reads the exponent on pctr from a log's prices, to check the one that a run is given."""

import numpy as np
import pyarrow as pa

from producers.log.batch import candidates_of, optional

_FEWEST_PAIRS = 100
_LEAST_CONTRAST = 0.2
"""In log pctr. Two ads with closer rates say little of the exponent."""
_AGREEING = 0.03


def logged_exponent(batch: pa.RecordBatch, trust_multipliers: bool) -> float | None:
    """Return the exponent that most pairs of neighbouring ads agree on, or None if there is none.

    Under second prices, price × quality × pctr ** s is the rank of the ad in the next slot.
    """
    offsets, columns = candidates_of(batch)
    slot = columns["shown_at"].to_numpy().astype(np.int64)
    shown = np.flatnonzero(slot)
    place = (offsets.searchsorted(shown, "right") << 8) + slot[shown]
    order = np.argsort(place)
    next_door = np.flatnonzero(np.diff(place[order]) == 1)
    above, below = shown[order[next_door]], shown[order[next_door + 1]]
    pctr, quality = columns["pctr"].to_numpy(), optional(columns, "quality")
    multiplier = optional(columns, "multiplier")[below]
    with np.errstate(all="ignore"):
        contrast = np.log(pctr[below] / pctr[above])
        posted = columns["bid"].to_numpy()[below] * multiplier * quality[below]
        exponents = np.log(optional(columns, "price")[above] * quality[above] / posted) / contrast
    usable = np.isfinite(exponents) & (np.abs(contrast) > _LEAST_CONTRAST)
    exponents = exponents[usable & (trust_multipliers | (multiplier == 1))]
    if len(exponents) < _FEWEST_PAIRS:
        return None
    middle = float(np.median(exponents))
    return middle if np.mean(np.abs(exponents - middle) < _AGREEING) > 0.5 else None
