"""The values of a binary format that JSON lacks, each as the JSON that reads back as it."""

import math
import re
from datetime import datetime, timedelta
from typing import Any
from uuid import UUID

import numpy as np

from producers.readers.formats.rows import UNDECODED
from producers.readers.values.numbers import widen

_EPOCH = datetime(1970, 1, 1)
_MOST_DECIMAL_BYTES, _MOST_SCALE = 32, 200
_LIKE_A_NUMBER = re.compile(r"\d+(e\d+)?")


class Malformed(ValueError):
    """Bytes that do not follow their schema. The message says how."""


def undecoded(cause: str, text: str | None = None) -> tuple[str, str, str | None]:
    """Stand for a value that cannot be decoded. It does no harm in a field that is not read."""
    return UNDECODED, f"cannot be decoded: {cause}", text


def double(value: float) -> float | str | None:
    """Make NaN a gap, as in Parquet, and an infinity a word, since JSON would lose it."""
    return value if math.isfinite(value) else None if value != value else str(value)


def single(value: float) -> float | str | None:
    return double(float(widen(np.array([value], np.float32))[0]))


def moment(micros: int, zone: str = "Z") -> Any:
    try:
        return (_EPOCH + timedelta(microseconds=micros)).isoformat() + zone
    except OverflowError:
        return undecoded(f"it is a time {micros} microseconds from 1970")


def decimal(unscaled: bytes, scale: int) -> Any:
    """Read a decimal from two's complement, with the most significant byte first."""
    if not 0 < len(unscaled) <= _MOST_DECIMAL_BYTES or abs(scale) > _MOST_SCALE:
        return undecoded(f"it is a decimal of {len(unscaled)} bytes with the scale {scale}")
    return number(int.from_bytes(unscaled, signed=True), scale)


def number(unscaled: int, scale: int) -> float | str:
    """Return unscaled / 10**scale. A whole number keeps every digit, since it may be an id."""
    if scale > 0:
        return float(f"{unscaled}e{-scale}")
    whole: int = unscaled * 10**-scale
    return whole if -(2**63) <= whole < 2**64 else str(whole)


def binary(raw: bytes, fixed: bool = False, logical: str = "") -> Any:
    """Read bytes of no known `logical` type. They may be an id, but never a number."""
    text = _printable(raw)
    spelled = raw.hex() if text is None else text
    if fixed and len(raw) == 16:
        spelled = str(UUID(bytes=raw))
    if logical:
        return undecoded(f"adpace does not know its logical type {logical[:40]!r}", spelled)
    if text is None and _LIKE_A_NUMBER.fullmatch(spelled):
        return undecoded("it is bytes, and the schema does not say what they mean", spelled)
    return spelled


def _printable(raw: bytes) -> str | None:
    try:
        text = raw.decode()
    except UnicodeDecodeError:
        return None
    # Trimming such text would give two ids one name.
    return text if text.isprintable() and text == text.strip() else None
