"""A run of the same log with no pacing, to draw beside the paced one. It keeps every day."""

from statistics import fmean
from typing import Any

from adpace.page.data.campaign_info import CampaignInfo
from adpace.page.data.history import History
from adpace.page.data.lines import Line
from adpace.page.data.window import Window
from pacer.engine.state import ClosedWindow
from pacer.model.rules import Rules
from pacer.reports.pacing_error import pacing_error
from pacer.reports.summary import NEVER, Aggregator
from pacer.units import Array


class Baseline:
    """Records an unpaced run, for a Monitor to draw beside its own once that run is over."""

    def __init__(self) -> None:
        self.histories: dict[int, History] = {}
        """By the start of their day."""
        self._drawn: dict[int, tuple[Array, dict[str, Line]]] = {}

    def __call__(self, aggregator: Aggregator, closed: ClosedWindow, rules: Rules | None) -> None:
        day = closed.day
        if day.start not in self.histories:
            self.histories[day.start] = History(
                (day.start, day.end), CampaignInfo.of(aggregator.engine)
            )
        self.histories[day.start].add(Window.of(closed))

    def drawn(self, day_start: int) -> tuple[Array, dict[str, Line]] | None:
        """Return the campaigns that ran out on that day, and the day's lines."""
        if day_start not in self._drawn and (history := self.histories.get(day_start)):
            ran_out = history.campaign_totals.ran_out != NEVER
            self._drawn[day_start] = ran_out, history.lines(ran_out)
        return self._drawn.get(day_start)

    def headline(self, until: int) -> dict[str, Any]:
        """Return the unpaced run's figures as they stood at this moment."""
        sums, errors = dict.fromkeys(("spend", "clicks", "overdelivery"), 0.0), []
        for history in self.histories.values():
            market = history.market()
            closed = market["end"] <= until
            for name in sums:
                sums[name] += float(market[name][closed].sum())
            errors.append(pacing_error(market["spend"][closed], market["searches"][closed]))
        known = [error for error in errors if error is not None]
        return sums | {
            "cpc": sums["spend"] / sums["clicks"] if sums["clicks"] else None,
            "pacing_error": fmean(known) if known else None,
        }
