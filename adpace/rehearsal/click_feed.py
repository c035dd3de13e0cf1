"""Which ads are really clicked, and when word of each click reaches the pacer."""

import numpy as np

from adpace.rehearsal.ad_server import Ads
from adpace.rehearsal.faults import Outages
from pacer.compiling import cached
from pacer.model.draws import draw
from pacer.model.settings import Settings
from pacer.units import SECOND, Floats, Ints

_TRUE_CLICK_DRAW, _LAG_DRAW = 101, 102
_MILLISECOND = SECOND // 1000


class ClickFeed:
    def __init__(self, settings: Settings, days: Ints) -> None:
        self._settings = settings
        self._outages = Outages(settings.click_feed_down, settings.timezone, days)
        self._clicks, self._arrivals = Ads(), np.empty(0, np.int64)

    def send(self, ads: Ads) -> None:
        """Queue clicks, each with its ad's time. Lags are exponential, and outages hold them."""
        clicks = ads.take(self._really_clicked(ads))
        arrivals = clicks.ts
        if mean := self._settings.click_lag_seconds:
            lag_ms = np.rint(-1000 * mean * np.log1p(-self._draws(_LAG_DRAW, clicks)))
            arrivals = arrivals + lag_ms.astype(np.int64) * _MILLISECOND
        self._clicks = Ads.joined([self._clicks, clicks])
        self._arrivals = np.append(self._arrivals, self._outages.delayed(arrivals))

    def receive(self, before: int | None) -> tuple[Ads, Ints]:
        """Take the clicks that arrive before this time, or else all, with their arrivals."""
        came = np.ones(len(self._clicks), bool) if before is None else self._arrivals < before
        clicks, arrivals = self._clicks.take(came), self._arrivals[came]
        self._clicks, self._arrivals = self._clicks.take(~came), self._arrivals[~came]
        return clicks, arrivals

    def _really_clicked(self, ads: Ads) -> Ints:
        """The click model's own clicks, thinned out or added to."""
        factor, clicked = self._settings.true_ctr_factor, ads.clicked
        if factor < 1:
            clicked = clicked & (self._draws(_TRUE_CLICK_DRAW, ads) < factor)
        elif factor > 1:
            drawn = self._draws(_TRUE_CLICK_DRAW, ads)
            clicked = clicked | (drawn * (1 - ads.pctr) < ads.pctr * (factor - 1))
        return np.flatnonzero(clicked)

    def _draws(self, purpose: int, ads: Ads) -> Floats:
        return _draw_each(self._settings.seed, purpose, ads.search_key, ads.slot)


@cached()
def _draw_each(seed: int, purpose: int, search_key: Ints, slot: Ints) -> Floats:
    drawn = np.empty(len(slot))
    for i in range(len(slot)):
        drawn[i] = draw(seed, purpose, search_key[i], slot[i] + 1)
    return drawn
