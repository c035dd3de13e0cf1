"""Fixed-point units and limits. Sums are integers, so they are the same in any order."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pacer.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Array = NDArray[Any]

MICROS = 1_000_000
"""Money is counted in millionths of the user's currency."""
CLICK = 1_000_000_000
"""Clicks are counted in billionths, since expected clicks are fractions."""
SECOND = 1_000_000
"""Time is counted in microseconds since the epoch."""

MAX_BID = 1e9
MAX_BUDGET = 1e12
MAX_SLOTS = 100
MAX_SLOT_FACTOR = 10
"""A factor above 1 stands for a pctr that is too low."""
MAX_CANDIDATES = 100_000
MAX_SUM = 4 * 10**18
"""The largest fixed-point sum. Two of them still add up within 64 bits."""


def to_micros(money: Floats) -> Ints:
    return np.rint(money * MICROS).astype(np.int64)


def sum_too_large() -> InputError:
    return InputError(
        f"a sum of money passed the limit of {MAX_SUM // MICROS:,}, or a sum of clicks that of "
        f"{MAX_SUM // CLICK:,}. Is the log's money in cents or millionths?"
    )


def padded(array: Array, campaigns: int) -> Array:
    """With rows of zeros for the campaigns that came later."""
    missing = np.zeros((campaigns - len(array), *array.shape[1:]), array.dtype)
    return np.concatenate([array, missing])
