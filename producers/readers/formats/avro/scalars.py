"""The values of a binary format that JSON lacks, each as the JSON that reads back as it."""

import math
from datetime import datetime, timedelta
from uuid import UUID

import numpy as np

from producers.readers.values.numbers import widen

_EPOCH = datetime(1970, 1, 1)
_MOST_DECIMAL_BYTES = 32


class Malformed(ValueError):
    """Bytes that do not follow their schema. The message says how."""


def double(value: float) -> float | str | None:
    """Make NaN a gap, as in Parquet, and an infinity a word, since JSON would lose it."""
    return value if math.isfinite(value) else None if value != value else str(value)


def single(value: float) -> float | str | None:
    return double(float(widen(np.array([value], np.float32))[0]))


def moment(micros: int, zone: str = "Z") -> str:
    try:
        return (_EPOCH + timedelta(microseconds=micros)).isoformat() + zone
    except OverflowError:
        return f"{micros} microseconds from 1970"


def decimal(unscaled: bytes, scale: int) -> float | str:
    """Read a decimal from two's complement, with the most significant byte first."""
    if not 0 < len(unscaled) <= _MOST_DECIMAL_BYTES:
        return f"a decimal of {len(unscaled)} bytes"
    return number(int.from_bytes(unscaled, signed=True), scale)


def number(unscaled: int, scale: int) -> float:
    """Return unscaled / 10**scale: a whole number if it is one that fits 64 bits, else a float."""
    if scale <= 0 and -(2**63) <= (whole := unscaled * 10**-scale) < 2**64:
        return int(whole)
    return float(f"{unscaled}e{-scale}")


def binary(raw: bytes, fixed: bool = False) -> str:
    """Spell bytes as an id: a UUID, text, or else hexadecimal digits."""
    if fixed and len(raw) == 16:
        return str(UUID(bytes=raw))
    try:
        text = raw.decode()
    except UnicodeDecodeError:
        return raw.hex()
    # Trimming such text would give two ids one name.
    return text if text.isprintable() and text == text.strip() else raw.hex()
