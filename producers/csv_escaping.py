"""Text in a CSV. A spreadsheet runs a cell that starts like a formula, so such a cell is written
with an apostrophe in front, and the readers take that apostrophe off again."""

import re

import pyarrow as pa
import pyarrow.compute as pc

# Text that already has apostrophes there gets one more, so that taking one off is always right.
_FORMULA = r"'*[=+\-@\t\r]"
_STARTS_A_FORMULA = re.compile(_FORMULA).match


def guard(text: str) -> str:
    return "'" + text if _STARTS_A_FORMULA(text) else text


def guard_column(texts: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(texts, f"^({_FORMULA})", r"'\1", max_replacements=1)


def unguard_column(texts: pa.Array) -> pa.Array:
    if not pc.any(pc.starts_with(texts, "'")).as_py():
        return texts
    guarded = pc.match_substring_regex(texts, f"^'{_FORMULA}")
    return pc.if_else(guarded, pc.utf8_slice_codeunits(texts, 1), texts)
