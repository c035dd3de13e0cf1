"""The hours and weekdays that label a report's rows: 9, 09:00, 9 AM, 9-10, Mon, MONDAY."""

import re
import unicodedata

from producers.readers.words import words

_TIME = r"(\d\d?)(?:\.0+|[:h](\d\d)(?::00(?:\.0+)?)?|\s*h|\s*uhr)?\s*(?:([ap])\.?m\.?)?"
_LABEL = re.compile(rf"{_TIME}(?:\s*(?:[-–—]|to)\s*{_TIME})?", re.IGNORECASE).fullmatch
_NAMES = words("weekdays", 1)
WEEKDAYS = list(_NAMES)
_WEEKDAYS = {name: day for day, names in enumerate(_NAMES.values()) for name in names}


def weekday_of(text: str) -> int | None:
    """From 0 for Monday."""
    bare = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    name = bare.strip(" .").removesuffix("-feira")
    return _WEEKDAYS.get(name, _WEEKDAYS.get(name.removesuffix("s")))


def minutes_of(text: str) -> tuple[int, int | None] | None:
    """The minute of the day at which a label starts, and at which it ends if it says."""
    if (found := _LABEL(text.strip())) is None:
        return None
    hour, minute, half, last_hour, last_minute, last_half = found.groups()
    start = _minute(hour, minute, half)
    if last_hour is None or start is None:
        return None if start is None else (start, None)
    if (end := _minute(last_hour, last_minute, last_half)) is None:
        return None
    end = (end + (end % 5 == 4)) or 1440  # 09:00-09:59 is a whole hour.
    if last_half and not half and start < 780:  # As in 1-2 PM.
        start = start % 720 + 720 * (start % 720 + 720 < end)
    return (start, end) if start < end else None


def _minute(hour: str, minute: str | None, half: str | None) -> int | None:
    hours, minutes = int(hour), int(minute or 0)
    if half:
        hours = hours % 12 + 12 * (half.lower() == "p") if hours <= 12 else 25
    return hours * 60 + minutes if minutes < 60 and hours * 60 + minutes <= 1440 else None
