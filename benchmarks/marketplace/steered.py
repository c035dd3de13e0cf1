"""Lets one of adpace's pacers steer the marketplace's ad server, for the truth about that pacer.

Only the rules come from adpace. The server runs the auctions, draws the clicks and bills them. The
pacer is shown what the server delivered, and the landscapes of the minute's real candidates.
"""

from dataclasses import replace

import numpy as np

from adpace.config import configure
from adpace.runs.planning import build_engine
from benchmarks.marketplace.market import DAY, START, Market, Search
from benchmarks.marketplace.server import Minute, Rule
from pacer.auction.searches import DEFAULT_SLOTS, Searches
from pacer.model.campaigns import Campaign
from pacer.model.plan import Plan
from pacer.model.rules import NO_CAP
from pacer.model.tally import WIN_UNITS, Sparse, Tally
from pacer.units import SECOND


class Steered:
    """A pacer for `serve`, good for one call of it."""

    def __init__(self, market: Market, settings: dict) -> None:
        days = market.options.days
        minutes = [int(search.ts - START) // 60 for search in market.searches]
        searches = np.bincount(minutes, minlength=days * 1440).reshape(days, 1440)
        plan = Plan(True, (START + DAY * np.arange(days)) * SECOND, searches)
        rows = [Campaign(campaign=name, budget=budget) for name, budget in market.budgets.items()]
        self.engine = build_engine(configure(settings), rows, plan)
        self.market, self.state = market, self.engine.start()
        self.number = {name: at for at, name in enumerate(market.budgets)}

    def __call__(self, minute: Minute) -> dict[str, Rule]:
        if minute.start > START:
            self.state, _ = self.engine.close_window(self.state, self._tally(minute))
        rules = self.engine.rules(self.state).columns(len(self.number))
        assert not rules["shape"].any(), "the server knows only the plain shape"
        given = zip(*(rules[name].tolist() for name in Rule._fields), strict=True)
        return dict(zip(self.number, map(_rule, given), strict=True))

    def _tally(self, minute: Minute) -> Tally:
        if not minute.searches:
            return Tally()
        seen = self.engine.auction.run(
            self._searches(minute.searches), self.engine.rules(self.state)
        )
        wins = np.zeros((len(self.number), len(WIN_UNITS)))
        for ad in minute.ads:
            rate = ad.candidate.pctr * self.engine.settings.slot_factors[ad.slot - 1]
            won = 1, ad.clicked, ad.billed, rate, rate * ad.price, rate * ad.candidate.bid
            wins[self.number[ad.candidate.seller]] += won
        winners = np.flatnonzero(wins[:, 0]).astype(np.int32)
        counts = np.rint(wins[winners] * WIN_UNITS).astype(np.int64)
        return replace(seen, wins=Sparse(winners, counts))

    def _searches(self, searches: list[Search]) -> Searches:
        listed = [each for search in searches for each in search.candidates]
        numbers = np.array([each[2:5] for each in listed]).reshape(-1, 3)
        bid, pctr, quality = np.ascontiguousarray(numbers.T)
        none = np.zeros(len(listed), np.int8)
        return Searches(
            ts=np.array([int(search.ts * SECOND) for search in searches]),
            key=np.array([int(search.ts * SECOND) for search in searches]),
            slots=np.full(len(searches), DEFAULT_SLOTS, np.int32),
            reserve=np.array([self.market.score_floors.get(s.category, 0.0) for s in searches]),
            offsets=np.cumsum(
                [0, *(len(search.candidates) for search in searches)], dtype=np.int32
            ),
            campaign=np.array([self.number[each.seller] for each in listed], np.int32),
            bid=bid,
            pctr=pctr,
            pcvr=np.full(len(listed), np.nan),
            shown_at=none,
            clicked=none,
            min_cpc=np.array([self.market.click_floors.get(s.category, 0.0) for s in searches]),
            quality=quality,
        )


def _rule(numbers: tuple[float, ...]) -> Rule:
    *line, bid_cap, price_cap = numbers
    return Rule(*line, *(cap if cap < NO_CAP else None for cap in (bid_cap, price_cap)))
