"""Hints about the columns of a file that were not read."""

import re
from collections.abc import Iterator
from difflib import get_close_matches

from producers.readers.columns import Layout, plain, setting_for, words_in
from producers.readers.formats.rows import Reading
from producers.readers.words import notice_for

_LIMIT = re.compile(
    r"\b(?:budgets?|caps?|capping|limits?|ceiling|allowance|lifetime|flight|schedules?|dayparts?"
    r"|dayparting|deadline|until|expiry|expires?|expiration|launch|begins?|finish|starts?|ends?"
    r"|stops?|(?:max|maximum) (?:daily )?(?:spend|cost)|(?:valid|active|run|runs|date) (?:from|to)"
    r"|(?:from|to) date|hours|weekdays|days of (?:the )?week|(?:first|last|final) (?:day|date)$"
    r"|^from$|^to$)\b"
)
# These report on a limit, and set none.
_MEASURE = re.compile(
    r"\b(?:lost|share|is|recommended|suggested|estimated|est|missed|simulator|status|reasons?"
    r"|reporting|report|currency|delivery|explicitly|utilization|used|owner|notes?|in budget"
    r"|cpc|cpm|bid|frequency|video|trial|experiment)\b"
)
_OTHER_THINGS = {"targetroas", "targetcpm", "targetcpv", "targetcpc", "campaigntype", "adgrouptype"}
"""The platforms' columns whose names are merely close to ours."""
_IN_A_LOG = {
    "clicked": re.compile("(is|was|has|num|n)?click(s|ed|count|flag)?").fullmatch,
    "shown_at": re.compile(
        "(ad|shown|impression)?(position|pos|rank|slot(number|index)?)"
    ).fullmatch,
}
"""Names that are likely, but too loose to be read unasked: `clicks` may be a count."""
_UNMAPPED = {
    "throttle": (
        "(pacing)?(throttle|throttling)(rate|prob(ability)?)?|(pacing|participation)(rate|prob.*)",
        "the chance with which the log's pacer let the campaign take part",
    ),
    "multiplier": (
        "(pacing|bid|shading)?(multiplier|mult)|(pacing|shading)factor",
        "the factor that the log's pacer put on the bid",
    ),
    "paced_bid": ("(paced|shaded|effective)bid", "the bid as the log's pacer left it"),
    "quality": ("(ad)?quality(score)?", "a factor on the ad's score in the ranking"),
    "min_cpc": ("(min(imum)?|floor)cpc|cpcfloor", "the search's floor for a click"),
}
"""For each column that changes a replay: the headers that may be it, and what it means."""
_STOPS = re.compile("(is|campaign|adgroup|keyword)?(paused|archived|deleted|removed|disabled)")
_STATUS = re.compile(r"(?!.*\b(?:strategy|approval|policy|review)\b).* (?:status|state|delivery)")
_NEGATIVE = re.compile(r"\b(?:negatives?|neg|excluded?|exclusions?)\b")


def ignored_columns(reading: Reading, layout: Layout) -> Iterator[str]:
    """Yield a hint for each ignored column that looks as if it mattered. Of a sheet, name all."""
    unread = [header for header in reading.ignored if plain(header) not in layout.ignore]
    for header in unread:
        if hint := _hint(header, reading, layout):
            yield f"{reading.file}: the column {header!r} is ignored{hint}"
    if unread and layout.vocabulary:
        yield (
            f"{reading.file}: its {layout.vocabulary} are read without the columns "
            f"{', '.join(map(repr, unread))}. Map one with input.{layout.setting}, or list them "
            "in input.ignore"
        )


def _hint(header: str, reading: Reading, layout: Layout) -> str | None:
    own = [name for name, column in layout.columns.items() if not column.extra]
    absent = {plain(name): name for name in own if name not in reading.headers}

    def advice(ours: str, meaning: str) -> str:
        if not layout.fits(ours, header):
            return ""
        return f". If it is {meaning}, use {setting_for(layout, ours, header)}"

    if ours := _read_only_if_mapped(header, layout):
        return advice(ours, _UNMAPPED[ours][1])
    near = get_close_matches(plain(header), absent, n=1, cutoff=0.8)
    is_other = _MEASURE.search(_words(header)) or plain(header) in _OTHER_THINGS
    if near and not is_other and layout.fits(absent[near[0]], header):
        flag = f" If so, use {setting_for(layout, absent[near[0]], header)}" * bool(layout.setting)
        return f". Did you mean {absent[near[0]]!r}?{flag}"
    if ours := _meant_in_a_log(header, reading, layout):
        return advice(ours, f"the log's {ours}")
    if effect := _lost_from_the_time(header, reading):
        return f", so {effect}"
    if ours := _meant_in_a_sheet(header, reading, layout):
        return advice(ours, f"the sheet's {ours}") or ", though it may stop something from bidding"
    notice = notice_for(_words(header)) if "status" in layout.columns else None
    if _is_a_limit(header) and not (notice and "money or time" not in notice):
        if "budget" in layout.columns:
            ours = _field_for(_words(header))
            if ours == "budget" and "daily" in plain(reading.headers.get("budget", "")):
                ours = "budget" if re.search("da(il)?y", plain(header)) else "total_budget"
            return ", though it looks like a limit on money or time" + advice(
                ours, f"the campaign's {ours}"
            )
        if "keyword" in layout.columns and "its_budget" not in reading.headers:
            return ", though it looks like a limit. Only a campaign can have one" * (
                "budget" not in plain(header)
            )
    return notice and f", {notice}"


def _read_only_if_mapped(header: str, layout: Layout) -> str | None:
    if "candidates" not in layout.columns:
        return None
    name = plain(header.rpartition(".")[2])
    unread = (ours for ours in _UNMAPPED if ours not in layout.mapping)
    return next((ours for ours in unread if re.fullmatch(_UNMAPPED[ours][0], name)), None)


def _meant_in_a_log(header: str, reading: Reading, layout: Layout) -> str | None:
    name = plain(header)
    if "candidates" not in layout.columns or reading.headers.keys().isdisjoint({"bid", "price"}):
        return None
    # A marketplace's `price` is often the item's.
    if name in ("cpc", "clearingprice") and "price" in reading.headers.keys() - layout.mapping:
        return "price" if plain(reading.headers["price"]) != "cpc" else None
    absent = _IN_A_LOG.keys() - reading.headers.keys()
    return next((ours for ours in absent if _IN_A_LOG[ours](name)), None)


def _lost_from_the_time(header: str, reading: Reading) -> str | None:
    """Of a log that has its time in several columns."""
    by_hour = "hour" in plain(reading.headers.get("time_of_day", ""))
    if by_hour and plain(header) in ("minute", "minutes", "min"):
        return "each search is at the start of its hour"
    is_split = not reading.headers.keys().isdisjoint({"date", "time_of_day"})
    if is_split and plain(header) in ("timezone", "tz", "utcoffset"):
        return "times with no offset go by the setting timezone"
    return None


def _meant_in_a_sheet(header: str, reading: Reading, layout: Layout) -> str | None:
    """A column that would keep something from bidding."""
    if "status" not in layout.columns:
        return None
    read = reading.headers.keys()
    if "paused" not in read and _STOPS.fullmatch(plain(header)):
        return "paused"
    has_status = any(re.search("status|state|delivery|active|paused", name) for name in read)
    if not has_status and _STATUS.fullmatch(_words(header)):
        return "status"
    if "negative" in layout.columns and _NEGATIVE.search(_words(header)):
        ours = "negative" if plain(header).endswith("excluded") else "negative_keyword"
        return None if ours in read else ours
    return None


def _words(header: str) -> str:
    return " ".join(words_in(header))


def _is_a_limit(header: str) -> bool:
    return bool(_LIMIT.search(_words(header))) and not _MEASURE.search(_words(header))


def _field_for(words: str) -> str:
    for name, pattern in (
        ("schedule", r"schedul|daypart|hours|week ?days|days of"),
        ("start", r"start|begin|launch|from|first"),
        ("end", r"\b(?:end|stop|until|expir|finish|deadline|to\b|flight|last da|final da)"),
        ("budget_type", r"budget (?:type|period|duration|interval)"),
        ("total_budget", r"total|lifetime"),
        ("monthly_budget", r"month"),
    ):
        if re.search(pattern, words):
            return name
    return "budget"
