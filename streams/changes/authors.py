"""Who made a change, and why. They travel as Kafka headers, so any release takes the change."""

import getpass
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from pacer.errors import InputError

_LONGEST = 1000


@dataclass(frozen=True)
class Signature:
    author: str = ""
    reason: str = ""

    @classmethod
    def given(cls, author: str | None, reason: str | None) -> Self:
        """Check what a command was given. The author is the login name unless one is named."""
        texts = {"author": author or _login(), "reason": reason or ""}
        for name, text in texts.items():
            if len(text) > _LONGEST:
                raise InputError(f"--{name} takes up to {_LONGEST:,} characters")
        return cls(*(text.encode(errors="replace").decode() for text in texts.values()))

    @classmethod
    def of(cls, headers: Iterable[tuple[str, bytes | None]] | None) -> Self:
        found = {key: (value or b"").decode(errors="replace") for key, value in headers or ()}
        return cls(found.get("author", ""), found.get("reason", ""))

    def headers(self) -> list[tuple[str, bytes]]:
        return [(name, text.encode()) for name, text in vars(self).items() if text]


def _login() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # A container's user may have no name.
        return ""
