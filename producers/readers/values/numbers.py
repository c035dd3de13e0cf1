"""Numbers in any spelling. Each becomes the float nearest to the decimal that was meant.

So 0.80, "0,80 €" and 80 cents are equal to the last bit. A scale is therefore applied to the
digits, and never by multiplying a float that has already been rounded.
"""

from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacer.compiling import cached
from pacer.units import Array, Floats
from producers.currencies import CURRENCY

BLANKS = pa.array(["", "-", "--", "null", "none", "na", "n/a", "#n/a", "<na>", "\\n", "nat"])
_SPACE = r"[ \x{a0}\x{202f}\x{2009}]"
_NO_CENTS = r"[,./][-–]{1,2}"  # As in "Rs. 500/-" and "500,-".
_DRESS = rf"^([-+]?){CURRENCY}{_SPACE}*|(?:{_NO_CENTS})?{_SPACE}*(?:{CURRENCY}|%)$|{_NO_CENTS}$"
_GROUP = r"[ '’\x{a0}\x{202f}\x{2009}]"
_EXPONENT = r"(?:[eE][-+]?\d{1,4})?"
_WHOLE_WITH_POINTS = r"(?i)^\s*Rp\.? ?\d{1,3}\.\d{3}\s*$|\d\.\d{3}(,-| ?₫)\s*$"
"""Rp 1.500 is never one rupiah and a half."""
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，", "0123456789.,")
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"


def _number(mark: str, groups: str) -> str:
    """A pattern for numbers with this decimal mark, and with these groups of digits or none."""
    ungrouped = rf"(?:\d+{mark}?\d*|{mark}\d+){_EXPONENT}"
    grouped = rf"[1-9]\d{{0,2}}(?:{groups}|(?:{_GROUP}\d{{3}})+)(?:{mark}\d*)?"
    return rf"^[-+]?(?:{ungrouped}|{grouped})$"


_WITH_POINT = _number(r"\.", r"(?:,\d\d)*(?:,\d{3})+")  # Indian numbers have groups of two.
_WITH_COMMA = _number(",", r"(?:\.\d{3})+")


def truth(mask: pa.Array) -> Array:
    return (mask.fill_null(False) if mask.null_count else mask).to_numpy(zero_copy_only=False)


def is_blank(texts: pa.Array) -> Array:
    return truth(pc.is_in(pc.utf8_lower(texts.fill_null("")), BLANKS))


def _matches(texts: pa.Array, pattern: str) -> Array:
    return truth(pc.match_substring_regex(texts, pattern))


def _bare(texts: pa.Array) -> pa.Array:
    if _matches(texts, "[０-９]").any():
        texts = pa.array([text and text.translate(_FULL_WIDTH) for text in texts.to_pylist()])
    texts = pc.replace_substring(pc.utf8_trim_whitespace(texts), "−", "-")
    return pc.replace_substring_regex(texts, _DRESS, r"\1", max_replacements=2)


def decimal_marks(texts: pa.Array) -> set[str]:
    """The decimal marks that some of these numbers can only be read with."""
    texts = pc.unique(texts)
    bare = _bare(texts)
    point, comma = _matches(bare, _WITH_POINT), _matches(bare, _WITH_COMMA)
    point &= ~_matches(texts, _WHOLE_WITH_POINTS)
    return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}


def parse_numbers(
    texts: pa.Array, mark: str | None, digits: int, percents: bool
) -> tuple[Floats, Array, Array, Array]:
    """Values over 10**digits, and which texts are blank, not numbers, or ambiguous.

    `mark` only decides texts such as 1,234: every other number is read as it stands.
    """
    none = np.zeros(len(texts), bool)
    if mark == ".":
        try:
            texts[:20].cast(pa.float64())  # Arrow tries every value, even after one has failed.
            values = texts.cast(pa.float64()).to_numpy(zero_copy_only=False)
            return shift(values, digits), truth(texts.is_null()), none, none
        except pa.ArrowInvalid:
            pass
    coded = texts.fill_null("").dictionary_encode()
    texts = pc.utf8_trim_whitespace(coded.dictionary)
    bare, percent = _bare(texts), truth(pc.ends_with(texts, "%"))
    point, comma, either = (_matches(bare, form) for form in (_WITH_POINT, _WITH_COMMA, _EITHER))
    is_whole = _matches(texts, _WHOLE_WITH_POINTS)
    comma &= ~point | (either & (mark == ",")) | is_whole
    either &= ~is_whole
    numeric = (point | comma) & (percents | ~percent)
    swapped = pc.replace_substring(pc.replace_substring(bare, ".", ""), ",", ".")
    clean = pc.replace_substring_regex(pc.if_else(comma, swapped, bare), rf"{_GROUP}|,|^\+", "")
    special = _matches(texts, r"(?i)^[-+]?(nan|inf|infinity)$")
    values = pc.if_else(numeric | special, clean, "nan").cast(pa.float64()).to_numpy()
    values = np.where(percent, shift(values, 2 if percent.any() else 0), shift(values, digits))
    blank = is_blank(texts)
    codes = coded.indices.to_numpy()
    bad = ~(numeric | special | blank)
    return values[codes], blank[codes], bad[codes], (either & (mark is None))[codes]


def shift(values: Floats, digits: int) -> Floats:
    """The decimals that `values` stand for, divided by 10**digits."""
    if digits == 0:
        return values
    shifted = values / 10.0**digits  # Exact enough for whole numbers: one rounding.
    rest = np.flatnonzero(np.isfinite(values) & (values != np.rint(values)))
    if len(rest):
        texts = pa.array(values[rest]).cast(pa.string())
        powered = truth(pc.match_substring(texts, "e"))
        joined = pc.binary_join_element_wise(texts.filter(~powered), f"e-{digits}", "")
        shifted[rest[~powered]] = joined.cast(pa.float64()).to_numpy()
        for row in rest[powered]:
            shifted[row] = float(Decimal(repr(float(values[row]))).scaleb(-digits))
    return shifted


@cached()
def widen(singles: Array) -> Floats:
    """Each float32 as the shortest decimal that gives it: 0.8, and not 0.800000011920929."""
    powers = np.ones(23)
    for at in range(1, 23):
        powers[at] = powers[at - 1] * 10
    values = singles.astype(np.float64)
    for row, value in enumerate(values):
        if 1e-13 < value < 1e6:
            places = 5 - int(np.floor(np.log10(value)))
            for power in powers[places : places + 4]:
                rounded = np.rint(value * power) / power
                if np.float32(rounded) == singles[row]:
                    values[row] = rounded
                    break
    return values
