"""A run of the same log with no pacing, to draw beside the paced one. It keeps every day."""

from statistics import fmean
from typing import Any

from pacer.books import NEVER, Books
from pacer.metrics import pacing_error
from pacer.rules import Rules
from pacer.state import Closed
from pacer.units import Array
from streams.page.diary import Diary
from streams.page.lines import Line
from streams.page.sheet import Sheet
from streams.page.window import Window


class Baseline:
    """An Observer. Hand it to a Monitor once its run is over."""

    def __init__(self) -> None:
        self.diaries: dict[int, Diary] = {}
        """By the start of their day."""
        self._drawn: dict[int, tuple[Array, dict[str, Line]]] = {}

    def __call__(self, books: Books, closed: Closed, rules: Rules | None) -> None:
        day = closed.day
        if day.start not in self.diaries:
            self.diaries[day.start] = Diary((day.start, day.end), Sheet.of(books.engine))
        self.diaries[day.start].add(Window.of(closed))

    def drawn(self, day_start: int) -> tuple[Array, dict[str, Line]] | None:
        """The campaigns that ran out on that day, and its lines."""
        if day_start not in self._drawn and (diary := self.diaries.get(day_start)):
            ran_out = diary.accounts.ran_out != NEVER
            self._drawn[day_start] = ran_out, diary.lines(ran_out)
        return self._drawn.get(day_start)

    def headline(self, until: int) -> dict[str, Any]:
        """Its figures as they stood at this moment."""
        sums, errors = dict.fromkeys(("spend", "clicks", "overdelivery"), 0.0), []
        for diary in self.diaries.values():
            market = diary.market()
            closed = market["end"] <= until
            for name in sums:
                sums[name] += float(market[name][closed].sum())
            errors.append(pacing_error(market["spend"][closed], market["searches"][closed]))
        known = [error for error in errors if error is not None]
        return sums | {
            "cpc": sums["spend"] / sums["clicks"] if sums["clicks"] else None,
            "pacing_error": fmean(known) if known else None,
        }
