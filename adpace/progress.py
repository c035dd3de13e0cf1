"""How a long step tells of its progress. The command line draws it; the API is silent."""

from collections.abc import Callable

Progress = Callable[[str, float, float | None], None]
"""Takes the step's name, how much of it is done, and of how much if that is known."""


def silent(step: str, done: float, total: float | None) -> None:
    """Shows nothing."""
