"""Sellers, queries and days of traffic, made from a seed.

All luck is drawn here, once: who is retrieved, each throttle's draw and each click. So two serves
of one market differ only by their pacers, budgets and floors.
"""

import gc
import itertools
import math
import random
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal, NamedTuple

START = 1_775_433_600  # Monday 6 April 2026, 00:00 UTC
DAY = 86_400
HOURLY_TRAFFIC = (
    5, 3, 2, 2, 2, 3, 5, 8, 11, 13, 14, 15, 17, 16, 14, 14, 15, 17, 20, 23, 24, 20, 14, 8,
)  # fmt: skip


@dataclass(frozen=True)
class Options:
    """What kind of marketplace to make."""

    seed: int
    pacer: Literal["none", "throttle", "shade"] = "none"
    """The pacer that the marketplace runs today."""
    searches: int = 100_000
    days: int = 5
    sellers: int = 60
    categories: int = 8
    slot_factors: tuple[float, ...] = (1.0, 0.65, 0.45)
    budget_level: float = 0.6
    """The middle seller's budget, over what it would spend in a day if nobody had one."""
    squashing: float = 1.0
    """Ads rank by bid * pctr ** squashing * quality."""
    quality: bool = False
    floor: Literal["none", "click", "score"] = "none"
    """Whether each category has a lowest price a click, or a lowest score."""
    floor_level: float = 0.25
    """About the share of a category's candidates that are under its floor."""
    pctr_bias: float = 1.0
    """The predicted click rate over the true one."""


class Candidate(NamedTuple):
    """An item that was retrieved for a search."""

    seller: str
    item: str
    bid: float
    pctr: float
    quality: float
    weight: float
    """Its score for a bid of 1."""
    ctr: float
    """Its true click rate in the top slot."""
    entry_draw: float
    """It passes a throttle above this. A seller's items in one search have the same draw."""
    click_draw: float


class Search(NamedTuple):
    """A search, with its time in epoch seconds."""

    id: str
    ts: float
    query: str
    category: str
    candidates: list[Candidate]


class Item(NamedTuple):
    """A product that a seller advertises."""

    seller: str
    name: str
    bid: float
    appeal: float
    quality: float


@dataclass(frozen=True)
class Market:
    """Searches in time order, each seller's daily budget, and each category's floors."""

    options: Options
    searches: list[Search]
    budgets: dict[str, float]
    click_floors: dict[str, float]
    score_floors: dict[str, float]


@contextmanager
def no_garbage_collection() -> Iterator[None]:
    """Keep the collector from walking a million tuples, which hold no cycles, again and again."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@no_garbage_collection()
def make_market(options: Options) -> Market:
    """Make a market. The same options give the same one."""
    rng = random.Random(options.seed)
    searches = _traffic(rng, options, _stock(rng, options))
    floors = _floors(rng, options, searches)
    return Market(
        options,
        searches,
        _budgets(rng, options, searches),
        click_floors=floors if options.floor == "click" else {},
        score_floors=floors if options.floor == "score" else {},
    )


def _stock(rng: random.Random, options: Options) -> dict[str, list[Item]]:
    """Return each category's items. A seller has a few, in up to three categories."""
    price_levels = {f"cat{n}": rng.uniform(0.4, 1.3) for n in range(options.categories)}
    names = list(price_levels)
    stock: dict[str, list[Item]] = {name: [] for name in names}
    for n in range(options.sellers):
        seller = f"seller{n:02d}"
        keenness = rng.triangular(0.5, 1.7, 0.9)
        quality = round(rng.uniform(0.7, 1.3), 2) if options.quality else 1.0
        for category in sorted({names[n % len(names)], *rng.choices(names, k=rng.randint(0, 2))}):
            for k in range(rng.randint(1, 3)):
                bid = round(price_levels[category] * keenness * rng.uniform(0.7, 1.3), 2)
                appeal = 0.01 + 0.16 * rng.betavariate(2, 5)
                stock[category].append(
                    Item(seller, f"{seller}-{category}-{k}", bid, appeal, quality)
                )
    return stock


def _traffic(rng: random.Random, options: Options, stock: dict[str, list[Item]]) -> list[Search]:
    """Draw the searches. A query has its own items, of which a search retrieves about 70%."""
    queries, popularity = [], []
    for category, items in stock.items():
        size = rng.uniform(1, 4)
        for n in range(rng.randint(5, 10)):
            matched = rng.sample(items, min(len(items), rng.randint(6, 18)))
            rates = [(item, item.appeal * rng.uniform(0.6, 1.4)) for item in matched]
            queries.append((f"{category} query{n}", category, rates))
            popularity.append(size / (n + 1.5))

    day_sizes = [rng.uniform(0.9, 1.1) for _ in range(options.days)]
    hours = [size * share for size in day_sizes for share in HOURLY_TRAFFIC]
    times = sorted(
        START + hour * 3600 + rng.randrange(3_600_000) / 1000
        for hour in rng.choices(range(len(hours)), hours, k=options.searches)
    )
    asked = rng.choices(queries, popularity, k=options.searches)
    draw, bias, exponent = rng.random, options.pctr_bias, options.squashing
    searches = []
    for n, (ts, (query, category, rates)) in enumerate(zip(times, asked, strict=True)):
        intent = 0.6 + 0.8 * draw()
        entry: dict[str, float] = {}
        candidates = []
        for (seller, item, bid, _, quality), rate in rates:
            if draw() < 0.7:
                known = rate * intent * (0.6 + 0.4 * (draw() + draw()))
                pctr = round(min(1.0, known * bias), 5)
                weight = pctr**exponent * quality
                ctr = known * (0.8 + 0.4 * draw())
                passes = entry.setdefault(seller, draw())
                candidates.append(
                    Candidate(seller, item, bid, pctr, quality, weight, ctr, passes, draw())
                )
        searches.append(Search(f"s{n}", ts, query, category, candidates))
    return searches


def _floors(rng: random.Random, options: Options, searches: list[Search]) -> dict[str, float]:
    """Return a floor for each category, with two significant digits as a person would set it."""
    values: dict[str, list[float]] = {}
    for search in searches[:5000]:
        values.setdefault(search.category, []).extend(
            c.bid * c.weight if options.floor == "score" else c.bid for c in search.candidates
        )
    floors = {}
    for category, seen in sorted(values.items()):
        share = min(0.9, options.floor_level * rng.uniform(0.5, 1.5))
        floors[category] = float(f"{sorted(seen)[int(share * len(seen))] * 0.95:.2g}")
    return floors


def _budgets(rng: random.Random, options: Options, searches: list[Search]) -> dict[str, float]:
    """Set each budget around what the seller would spend with no budgets and no floors."""
    demand = {f"seller{n:02d}": 0.0 for n in range(options.sellers)}
    for search in searches[::5]:
        ranked = sorted(((c.bid * c.weight, c) for c in search.candidates), reverse=True)
        pairs = itertools.pairwise(ranked)
        for factor, ((_, ad), (below, _)) in zip(options.slot_factors, pairs, strict=False):
            demand[ad.seller] += 5 * factor * ad.ctr * below / ad.weight / options.days
    typical = sum(demand.values()) / len(demand)
    return {
        seller: math.ceil(
            (spend + 0.15 * typical) * options.budget_level * 3 ** rng.uniform(-1, 1),
        )
        for seller, spend in demand.items()
    }
