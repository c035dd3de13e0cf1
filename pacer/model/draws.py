"""Randomness without a generator: each draw is a hash of what it is about.

Nothing depends on the order of searches, so any split of the work gives the same result, and two
pacers meet the same luck. Changing a constant here changes every digest.
"""

from collections.abc import Sequence

import numpy as np
from numba import njit

from pacer.compiling import cached
from pacer.units import Array, Ints

CLICK_DRAW = 1
THROTTLE_DRAW = 2


@njit(inline="always")
def mix(word: np.uint64) -> np.uint64:
    """The SplitMix64 finalizer: each input bit flips about half of the output bits."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@cached()
def draw(seed: int, purpose: int, search: int, subject: int) -> float:
    """A number in [0, 1) for a search's key and a subject: a campaign's key or a slot."""
    word = mix(np.uint64(seed) + np.uint64(purpose) * np.uint64(0x9E3779B97F4A7C15))
    word = mix(mix(word ^ np.uint64(search)) + np.uint64(subject))
    return float(word >> np.uint64(11)) * 2.0**-53


@cached()
def hash_texts(offsets: Array, utf8: Array) -> Ints:
    """A 64-bit key (FNV-1a, then mixed) for each text `utf8[offsets[i]:offsets[i + 1]]`."""
    keys = np.empty(len(offsets) - 1, np.int64)
    for i in range(len(keys)):
        word = np.uint64(0xCBF29CE484222325)
        for at in range(offsets[i], offsets[i + 1]):
            word = (word ^ np.uint64(utf8[at])) * np.uint64(0x100000001B3)
        keys[i] = np.int64(mix(word))
    return keys


def keys_of(texts: Sequence[str]) -> Ints:
    encoded = [text.encode() for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    offsets.flags.writeable = False  # The same array type as Arrow's, so one compilation serves.
    return hash_texts(offsets, np.frombuffer(b"".join(encoded), np.uint8))
