"""Hints about the columns of a file that were not read."""

import re
from collections.abc import Iterator
from difflib import get_close_matches

from producers.readers.columns import Layout, looks_like, plain, setting_for, words_in
from producers.readers.formats.rows import Reading
from producers.readers.words import notice_for, patterns

_UNMAPPED = {
    "throttle": "the chance with which the log's pacer let the campaign take part",
    "multiplier": "the factor that the log's pacer put on the bid",
    "paced_bid": "the bid as the log's pacer left it",
    "quality": "a factor on the ad's score in the ranking",
    "min_cpc": "the search's floor for a click",
}
"""What each column that changes a replay means."""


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
        # Whatever its values: they may be the real thing in another unit, such as percent.
        return f". If it is {_UNMAPPED[ours]}, use {setting_for(layout, ours, header)}"
    near = get_close_matches(plain(header), absent, n=1, cutoff=0.8)
    is_other = looks_like("measure", header) or looks_like("other", header)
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
    is_a_limit = looks_like("limit", header) and not looks_like("measure", header)
    if is_a_limit and not (notice and "money or time" not in notice):
        if "budget" in layout.columns:
            kinds = patterns("limit")
            ours = next((kind for kind in kinds if kinds[kind].search(_words(header))), "budget")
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
    return next((ours for ours in unread if patterns("log")[ours].fullmatch(name)), None)


def _meant_in_a_log(header: str, reading: Reading, layout: Layout) -> str | None:
    name = plain(header)
    if "candidates" not in layout.columns or reading.headers.keys().isdisjoint({"bid", "price"}):
        return None
    # A marketplace's `price` is often the item's.
    if name in ("cpc", "clearingprice") and "price" in reading.headers.keys() - layout.mapping:
        return "price" if plain(reading.headers["price"]) != "cpc" else None
    absent = {"clicked", "shown_at"} - reading.headers.keys()
    return next((ours for ours in absent if patterns("log")[ours].fullmatch(name)), None)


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
    if "paused" not in read and looks_like("stops", header):
        return "paused"
    has_status = any(re.search("status|state|delivery|active|paused", name) for name in read)
    if not has_status and looks_like("status", header):
        return "status"
    if "negative" in layout.columns and looks_like("negative", header):
        ours = "negative" if plain(header).endswith("excluded") else "negative_keyword"
        return None if ours in read else ours
    return None


def _words(header: str) -> str:
    return " ".join(words_in(header))
