"""A small ad server: generalised second price, floors, daily budgets, and a pacer's rules.

A seller pays for a click at once, and at most what is left of its budget. It then leaves the
auctions until midnight. A seller's items compete apart, and may set each other's prices.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from operator import itemgetter
from typing import NamedTuple

from benchmarks.marketplace.market import (
    DAY,
    START,
    Candidate,
    Market,
    Search,
    no_garbage_collection,
)


class Rule(NamedTuple):
    """How a seller bids. The fields mean what docs/reference/rules.md says."""

    throttle: float = 1.0
    multiplier: float = 1.0
    click_bonus: float = 0.0
    impression_bonus: float = 0.0
    max_multiplier: float = float("inf")
    bid_cap: float | None = None
    price_cap: float | None = None

    def paced_bid(self, bid: float, pctr: float) -> float:
        """Return the bid for a click that goes into the auction."""
        paced = self.multiplier * bid + self.click_bonus + self.impression_bonus / pctr
        paced = min(paced, self.max_multiplier * bid)
        if self.bid_cap is not None:
            paced = min(paced, self.bid_cap / pctr)
        return paced if self.price_cap is None else min(paced, self.price_cap)


class Ad(NamedTuple):
    """An ad that was shown. Slots count from 1, and ``billed`` is 0 with no click."""

    search: Search
    candidate: Candidate
    slot: int
    price: float
    clicked: bool
    billed: float


class Minute(NamedTuple):
    """What a pacer is told at the start of each minute."""

    start: int
    """Epoch seconds of the minute that begins."""
    searches: list[Search]
    """Those of the minute before, with every candidate, throttled or not."""
    ads: list[Ad]
    """Those shown in the minute before."""
    spent: Mapping[str, float]
    """By each seller today. At midnight it is 0 again."""
    budgets: Mapping[str, float]


Pacer = Callable[[Minute], Mapping[str, Rule] | None]
"""Returns the rules that change, by seller. The others hold, and all start as ``Rule()``."""


@dataclass(slots=True)
class Totals:
    """What was delivered. An expected figure is free of the luck of single clicks."""

    impressions: int = 0
    clicks: int = 0
    revenue: float = 0.0
    expected_clicks: float = 0.0
    expected_revenue: float = 0.0


@dataclass
class Served:
    """The result of serving a market, with all that its logs are written from."""

    market: Market
    budgets: dict[str, float]
    click_floors: Mapping[str, float]
    score_floors: Mapping[str, float]
    sellers: dict[str, Totals]
    ads: list[Ad] = field(default_factory=list)
    updates: list[tuple[int, Mapping[str, Rule]]] = field(default_factory=list)
    """Each change of rules, with the time from which it held."""
    ran_out: dict[tuple[str, int], float] = field(default_factory=dict)
    """The time of the search that used up a budget, by seller and day (from 0)."""

    @property
    def total(self) -> Totals:
        """The sum over all sellers."""
        sellers = self.sellers.values()
        return Totals(*(sum(getattr(s, name) for s in sellers) for name in Totals.__slots__))


@no_garbage_collection()
def serve(
    market: Market,
    pacer: Pacer | None = None,
    *,
    budgets: Mapping[str, float] | None = None,
    click_floors: Mapping[str, float] | None = None,
    score_floors: Mapping[str, float] | None = None,
) -> Served:
    """Serve every search under ``pacer``, or unpaced until each budget is gone.

    ``budgets`` replaces those of the sellers it names. Floors, by category, replace all of the
    market's floors of their kind, so ``{}`` means none.
    """
    served = Served(
        market,
        {**market.budgets, **(budgets or {})},
        market.click_floors if click_floors is None else click_floors,
        market.score_floors if score_floors is None else score_floors,
        {seller: Totals() for seller in market.budgets},
    )
    server = _Server(served)
    minutes: list[list[Search]] = [[] for _ in range(market.options.days * 1440)]
    for search in market.searches:
        minutes[int(search.ts - START) // 60].append(search)
    before: list[Search] = []
    told = 0
    for n, searches in enumerate(minutes):
        start = START + 60 * n
        if n % 1440 == 0:
            server.start_day()
        minute = Minute(start, before, served.ads[told:], server.spent, served.budgets)
        if pacer and (changes := pacer(minute)):
            served.updates.append((start, dict(changes)))
            server.obey(changes)
        before, told = searches, len(served.ads)
        for search in searches:
            server.auction(search)
    return served


class _Server:
    """The state of one serve: the rules in force, and the day's spend."""

    def __init__(self, served: Served) -> None:
        self.served = served
        self.factors = served.market.options.slot_factors
        self.rules = dict.fromkeys(served.budgets, Rule())
        self.spent: dict[str, float] = {}
        self.throttles: dict[str, float] = {}
        self.multipliers: dict[str, float | None] = {}
        """None for a rule that does more than multiply, which takes the slow way."""

    def start_day(self) -> None:
        self.spent = dict.fromkeys(self.rules, 0.0)
        self.obey(self.rules)

    def obey(self, rules: Mapping[str, Rule]) -> None:
        plain = Rule()[2:]
        for seller, rule in rules.items():
            self.rules[seller] = rule
            has_money = self.spent[seller] < self.served.budgets[seller]
            self.throttles[seller] = rule.throttle if has_money else 0.0
            self.multipliers[seller] = rule.multiplier if rule[2:] == plain else None

    def auction(self, search: Search) -> None:
        served, throttles, multipliers = self.served, self.throttles, self.multipliers
        click_floor = served.click_floors.get(search.category, 0.0)
        score_floor = served.score_floors.get(search.category, 0.0)
        ranked = []
        for candidate in search.candidates:
            seller, _, bid, pctr, _, weight, _, entry_draw, _ = candidate
            if entry_draw < throttles[seller]:
                multiplier = multipliers[seller]
                if multiplier is None:
                    bid = self.rules[seller].paced_bid(bid, pctr)
                else:
                    bid *= multiplier
                if bid > 0 and bid >= click_floor and bid * weight >= score_floor:
                    ranked.append((bid * weight, candidate))
        ranked.sort(key=itemgetter(0), reverse=True)
        for slot, (_, ad) in enumerate(ranked[: len(self.factors)], 1):
            below = ranked[slot][0] if slot < len(ranked) else score_floor
            price = max(below / ad.weight, click_floor)
            seller, ctr = ad.seller, ad.ctr * self.factors[slot - 1]
            left = served.budgets[seller] - self.spent[seller]
            billed, clicked = min(price, left), ad.click_draw < ctr
            totals = served.sellers[seller]
            totals.impressions += 1
            totals.expected_clicks += ctr
            totals.expected_revenue += ctr * billed
            if clicked:
                totals.clicks += 1
                totals.revenue += billed
                self.spent[seller] += billed
                if price >= left:
                    self.spent[seller], throttles[seller] = served.budgets[seller], 0.0
                    served.ran_out[seller, int(search.ts - START) // DAY] = search.ts
            served.ads.append(Ad(search, ad, slot, price, clicked, billed if clicked else 0.0))
