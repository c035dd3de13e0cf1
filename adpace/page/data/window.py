"""One closed window, as much of it as the page draws."""

from dataclasses import dataclass
from typing import Self

from pacer.engine.state import ClosedWindow
from pacer.engine.won import Won
from pacer.units import Array, Floats


@dataclass(frozen=True)
class Window:
    day_start: int
    start: int
    end: int
    searches: int
    target: float
    in_budget: int
    won: Won
    """What it added to its own day."""
    ran_out: Array
    trace: dict[str, Floats]

    @classmethod
    def of(cls, closed: ClosedWindow) -> Self:
        won = closed.won(own_day=True)
        return cls(
            closed.day.start,
            *closed.bounds,
            searches=closed.tally.searches,
            target=closed.target,
            in_budget=closed.in_budget,
            won=won,
            ran_out=closed.ran_out,
            trace=closed.trace,
        )
