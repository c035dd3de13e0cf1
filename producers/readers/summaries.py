"""How the total rows and footer lines of a report begin."""

import re

_TOTAL = r"(?:grand ?|sub-?|overall )?(?:totals?|sum|summe|gesamt|totale|totaal|итого|合計|总计)"
is_bare_total = re.compile(rf"{_TOTAL}\s*:?", re.IGNORECASE).fullmatch
is_total_label = re.compile(rf"{_TOTAL}\s*(?:[:\-–—(]|$)", re.IGNORECASE).match
is_account_total = re.compile(
    rf"{_TOTAL}\s*:\s*(?:(?:all|filtered|removed|your|other) .*|account|campaigns?|keywords?"
    r"|ad groups?|search|display|shopping|video|app|smart|performance max|demand gen|experiments?"
    r"|konto|kampagnen|compte|campagnes|cuenta|campañas|conta|campanhas|suchnetzwerk|búsqueda"
    r"|réseau de recherche|pesquisa|mots clés|palabras clave|palavras-chave)",
    re.IGNORECASE,
).fullmatch
"""Google's labels, which stand in the campaign's column if that comes first."""
starts_with_total = re.compile(rf"[\W_]*[\w ]*\b{_TOTAL}\b", re.IGNORECASE).match
is_footer = re.compile(
    r"\W*(?:(?:©|\(c\)|copyright\W*) ?\d{4}|(?:report )?(?:generated|exported|downloaded|printed)"
    r" (?:on|at|by)\b|.*all rights reserved)",
    re.IGNORECASE,
).match
may_be_note = re.compile(
    r"[*©]|# |end of report|(?:generated|exported|downloaded|source|notes?|rows|time ?zone|currency"
    r"|date range|filters?|report[a-z ]*)\s*:",
    re.IGNORECASE,
).match
"""Only in a row that has nothing else."""
MAY_BE_SUMMARY = (
    rf"(?i)^{_TOTAL}|^[\W]|copyright|reserved|report|generated|exported|downloaded|printed|:"
)
"""Wide enough for all of the above, to search a whole column with."""
