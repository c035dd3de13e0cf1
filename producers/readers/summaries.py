"""How the total rows and footer lines of a report begin."""

import re

from producers.readers.words import patterns

_TOTAL = r"(?:grand ?|sub-?|overall )?(?:totals?|sum|summe|gesamt|totale|totaal|итого|合計|总计)"
is_bare_total = re.compile(rf"{_TOTAL}\s*:?", re.IGNORECASE).fullmatch
is_total_label = re.compile(rf"{_TOTAL}\s*(?:[:\-–—(]|$)", re.IGNORECASE).match
is_account_total = re.compile(
    rf"{_TOTAL}\s*:\s*(?:{patterns('report')['total'].pattern})", re.IGNORECASE
).fullmatch
"""Google's labels, which stand in the campaign's column if that comes first."""
starts_with_total = re.compile(rf"[\W_]*[\w ]*\b{_TOTAL}\b", re.IGNORECASE).match
is_footer = re.compile(patterns("report")["footer"].pattern, re.IGNORECASE).match
may_be_note = re.compile(patterns("report")["note"].pattern, re.IGNORECASE).match
"""Only in a row that has nothing else."""
MAY_BE_SUMMARY = (
    rf"(?i)^{_TOTAL}|^[\W]|copyright|reserved|report|generated|exported|downloaded|printed|:"
)
"""Wide enough for all of the above, to search a whole column with."""
