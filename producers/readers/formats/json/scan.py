"""The outline of JSON text, found at a byte a step, before any parser is trusted with it."""

import numpy as np

from pacer.compiling import cached
from pacer.units import Array

PLAIN, BLANK, ODD, DEEP = range(4)
_QUOTE, _BACKSLASH, _OPEN, _CLOSE, _COLON = map(ord, '"\\{}:')
_KEY_SLOTS = 4096
_MIXER = np.uint64(0x9E3779B97F4A7C15)


@cached()
def outline(data: Array, bounds: Array, max_nesting: int) -> tuple[Array, Array]:
    """A verdict for each record `data[bounds[i]:bounds[i + 1]]`, and the start and end of keys,
    quotes included. Each key that occurs is among those, and few are there twice.

    PLAIN is one closed object, with nothing on which Arrow's parser and a strict one differ: no
    NaN or Infinity, no lone surrogate and no huge number. It cannot run into its neighbour.
    """
    verdicts = np.empty(len(bounds) - 1, np.int8)
    seen, keys = np.zeros(_KEY_SLOTS, np.uint64), [np.uint64(0) for _ in range(0)]
    for record in range(len(verdicts)):
        at, end = np.uint64(bounds[record]), np.uint64(bounds[record + 1])
        one = np.uint64(1)
        while at < end and (data[at] == 32 or data[at] == 9 or data[at] == 10 or data[at] == 13):
            at += one
        while at < end and (
            data[end - one] == 32 or data[end - one] == 10 or data[end - one] == 13
        ):
            end -= one
        verdict = BLANK if at == end else PLAIN if data[at] == _OPEN else ODD
        depth, digits, low_half = 0, 0, end
        while at < end:
            byte = data[at]
            at += one
            digits = digits + 1 if 48 <= byte <= 57 else 0
            if digits > 200:
                verdict = ODD
            if byte == _QUOTE:
                opening, mixed = at - one, one
                while at < end and data[at] != _QUOTE:
                    mixed = (mixed + data[at]) * _MIXER
                    if data[at] == _BACKSLASH:
                        at += one
                        mixed = (mixed + data[min(at, end - one)]) * _MIXER
                        if at + 2 < end and data[at] == 117 and data[at + one] | 32 == 100:
                            # The low half of a surrogate pair must come straight after a high one.
                            digit = data[at + one + one] | 32
                            if digit >= 99 and at != low_half:
                                verdict = ODD
                            elif 56 <= digit <= 98:
                                low_half = at + np.uint64(6)
                    at += one
                after = at = at + one
                while after < end and data[after] <= 32:
                    after += one
                if after < end and data[after] == _COLON:
                    slot = mixed >> np.uint64(52)
                    while seen[slot] and seen[slot] != mixed:
                        slot = (slot + one) % np.uint64(_KEY_SLOTS)
                    if not seen[slot]:
                        seen[slot] = mixed
                        keys.extend((opening, at))
                        if len(keys) % _KEY_SLOTS == 0:  # Half full.
                            seen[:] = 0
            elif byte > 64:
                if byte | 32 == _OPEN:  # Square brackets differ from braces by this one bit.
                    depth += 1
                    if depth > max_nesting:
                        verdict, depth = DEEP, 0
                        break
                elif byte | 32 == _CLOSE:
                    depth -= 1
                    if depth == 0 and at < end:
                        verdict = ODD
                elif byte == 78 or byte == 73:
                    verdict = ODD
                elif byte | 32 == 101:
                    power = at + one if at < end and data[at] == 43 else at
                    third = power + one + one
                    if third < end and 48 <= data[power] <= 57 and 48 <= data[third] <= 57:
                        verdict = ODD
        verdicts[record] = ODD if depth else verdict
    return verdicts, np.array(keys).reshape(-1, 2)


@cached()
def split_values(data: Array) -> Array:
    """The bounds of the whole objects in a JSON list, or in a run of pretty-printed objects.

    Commas and the list's own brackets become spaces, in place. Anything else between two objects
    stays with the second, and so is reported.
    """
    bounds = [0]
    depth, quoted, escaped = 0, False, False
    for at in range(len(data)):
        byte = data[at]
        if quoted:
            quoted = escaped or (byte != _QUOTE and byte != 10)
            escaped = not escaped and byte == _BACKSLASH
        elif byte == _QUOTE:
            quoted = True
        elif byte == _OPEN:
            depth += 1
        elif byte == _CLOSE and depth:
            depth -= 1
            if depth == 0:
                bounds.append(at + 1)
        elif depth == 0 and (byte == 44 or byte == 91 or byte == 93):
            data[at] = 32
    return np.array(bounds)
