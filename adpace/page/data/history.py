"""A stretch of a run, kept for drawing: a day on the live page, or all of it in a report."""

from array import array

import numpy as np

from adpace.page.data import lines
from adpace.page.data.campaign_info import CampaignInfo
from adpace.page.data.campaign_totals import CampaignTotals
from adpace.page.data.lines import Line, Span
from adpace.page.data.window import Window
from pacer.engine.won import OVERDELIVERY, Won
from pacer.model.tally import CLICKS, SPEND
from pacer.units import CLICK, MICROS, Array

_MARKET = ("end", "searches", "target", "in_budget", "spend", "clicks", "overdelivery")


class History:
    def __init__(self, span: Span, info: CampaignInfo, **limits: int) -> None:
        self.span = span
        self.campaign_totals = CampaignTotals(span, info, **limits)
        self._start = span[0]
        self._market = array("d")

    def add(self, window: Window) -> None:
        if not self._market:
            self._start = window.start
        self._market.extend((window.end, window.searches, window.target, window.in_budget))
        self._market.extend(_money_and_clicks(window.won))
        self.campaign_totals.add(window)

    def amend(self, late: Won) -> None:
        """Add money that came after this day's end to its last window."""
        sums = _money_and_clicks(late)
        for at, amount in enumerate(sums, len(self._market) - len(sums)):
            self._market[at] += amount
        self.campaign_totals.add_won(late)

    def totals(self) -> dict[str, float]:
        market = self.market()
        return {name: round(float(market[name].sum()), 6) for name in _MARKET[-3:]}

    def market(self) -> dict[str, Array]:
        """The market's figures, by window."""
        table = np.array(self._market).reshape(-1, len(_MARKET))
        return dict(zip(_MARKET, table.T, strict=True)) | {"end": table[:, 0].astype(np.int64)}

    def lines(self, limited: Array) -> dict[str, Line]:
        """Return the lines to draw. The `limited` campaigns are also drawn apart."""
        market, span = self.market(), self.span
        ends = market["end"]
        if not len(ends):
            return {}
        apart = self.campaign_totals.together(limited)
        return {f"limited_{name}": line for name, line in apart.items()} | {
            "spend": lines.running_total(span, self._start, ends, market["spend"]),
            "target": lines.running_total(span, self._start, ends, market["target"]),
            "in_budget": lines.level(span, ends, market["in_budget"]),
            "rate": lines.spend_rate(span, ends, market["spend"], market["searches"]),
        }


def _money_and_clicks(won: Won) -> tuple[float, float, float]:
    sums = won.counts.sum(0, dtype=float)
    return sums[SPEND] / MICROS, sums[CLICKS] / CLICK, sums[OVERDELIVERY] / MICROS
