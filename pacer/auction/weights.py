"""The factor on each candidate's score in the ranking: quality × pctr^(squashing − 1).

The last bit of a library's `pow` depends on the processor, and a digest would too. So the power is
built from addition, multiplication and division, which IEEE 754 fixes exactly.
"""

import math

import numpy as np

from pacer.auction.kernel_inputs import allocating, read_only
from pacer.compiling import inlined
from pacer.units import Floats

_LEAST_PCTR = 1e-100
"""A lower one counts as 0, so that no power overflows."""
_LN_2 = 0.6931471805599453
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_ATANH_SERIES = tuple(1 / n for n in range(21, 0, -2))
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))


def rank_weights(pctr: Floats, quality: Floats, squashing: float) -> Floats:
    """Return each candidate's weight, or an empty array if all are 1.

    `quality` may be empty, and NaN in it is 1. Under any squashing but 1, a pctr of 0 weighs 0.
    """
    quality = np.where(np.isnan(quality), 1.0, quality) if len(quality) else quality
    if squashing == 1:
        return quality
    powers: Floats = _powers(read_only(pctr), squashing - 1.0)
    return powers * quality if len(quality) else powers


@allocating
def _powers(bases: Floats, exponent: float) -> Floats:
    powers = np.empty(len(bases))
    for i in range(len(bases)):
        power = _power(max(bases[i], _LEAST_PCTR), exponent)
        powers[i] = power if bases[i] >= _LEAST_PCTR else 0.0
    return powers


@inlined
def _power(base: float, exponent: float) -> float:
    """Return base^exponent, as 2^(exponent × log₂ base). It is right to about 15 digits."""
    # The base is m × 2ⁿ with m from √½ to √2, and ln m = 2 atanh((m − 1) / (m + 1)).
    bits = np.float64(base).view(np.int64)
    n = (bits - _SQRT_HALF_BITS) >> 52
    m = np.int64(bits - (n << 52)).view(np.float64)
    ratio, series = (m - 1) / (m + 1), 0.0
    for coefficient in _ATANH_SERIES:
        series = series * (ratio * ratio) + coefficient
    from_n, from_m = exponent * n, exponent * 2 * ratio * series

    # Whole doublings go into the float's exponent, which leaves a small power of e.
    doublings = np.rint(from_n + from_m / _LN_2)
    rest, power = (from_n - doublings) * _LN_2 + from_m, 0.0
    for coefficient in _EXP_SERIES:
        power = power * rest + coefficient
    return float(power * np.int64((np.int64(doublings) + 1023) << 52).view(np.float64))
