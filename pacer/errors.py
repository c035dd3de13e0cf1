"""The two ways a run fails. Each message is complete: it is shown without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches

from pydantic import ValidationError


class AdpaceError(Exception):
    """A failure whose cause is known and named."""

    exit_status = 1


class InputError(AdpaceError, ValueError):
    """The caller's mistake: a bad file, value or setting."""

    exit_status = 2


class RunError(AdpaceError, RuntimeError):
    """The surroundings failed: a broker, a disk, a worker."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence naming the known word nearest to `word`, or all of them if none is near."""
    choices = sorted(known)
    nearest = get_close_matches(word.lower(), choices, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(choices)}."


def explain(error: ValidationError, prefix: str = "") -> str:
    """The first fault in `error` as one phrase, with the field and the value."""
    fault = error.errors()[0]
    reason = fault["msg"].removeprefix("Value error, ")
    field = ".".join(part for part in fault["loc"][:1] if isinstance(part, str))
    if not field:
        return reason
    if fault["type"] == "missing":
        return f"{prefix}{field} is missing"
    value = repr(fault["input"])[:80]
    return f"{prefix}{field} is {value}: {reason[:1].lower()}{reason[1:]}"
