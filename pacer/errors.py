"""The two ways a run fails. Each message is complete: it is shown without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import TYPE_CHECKING

if TYPE_CHECKING:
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
    choices = {choice.lower(): choice for choice in sorted(known)}
    # A key of a table is also found by its last part alone.
    spellings = {key.rpartition(".")[2]: choice for key, choice in choices.items()} | choices
    for nearest in get_close_matches(word.lower(), spellings, n=1):
        return f"Did you mean {spellings[nearest]!r}?"
    return f"Choose from: {', '.join(choices.values())}."


def explain(error: "ValidationError", prefix: str = "") -> str:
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
