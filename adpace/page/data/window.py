"""One closed window, as much of it as the page draws."""

from dataclasses import dataclass
from typing import Self

from pacer.state import ClosedWindow
from pacer.tally import SPEND
from pacer.units import Array, Floats, Ints


@dataclass(frozen=True)
class Window:
    day_start: int
    start: int
    end: int
    searches: int
    target: float
    in_budget: int
    campaign: Array
    won: Ints
    """For each of `campaign`, by WIN_COLUMNS. Spend is billed spend."""
    overdelivery: float
    """In millionths."""
    ran_out: Array
    trace: dict[str, Floats]

    @classmethod
    def of(cls, closed: ClosedWindow) -> Self:
        wins = closed.tally.wins
        won = wins.counts.copy()
        won[:, SPEND] = closed.billed
        return cls(
            closed.day.start,
            *closed.bounds,
            searches=closed.tally.searches,
            target=closed.target,
            in_budget=closed.in_budget,
            campaign=wins.campaign,
            won=won,
            overdelivery=(wins.counts[:, SPEND] - closed.billed).sum(dtype=float),
            ran_out=closed.ran_out,
            trace=closed.trace,
        )
