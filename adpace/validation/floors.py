"""Fits a log's floors: on the score or on a click, for all searches or for each query.

A floor shows where it sets prices. Far more ads then pay exactly the lowest amount than one just
above it. A floor that never sets a price leaves no trace in a log of shown ads, and is not found.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from adpace.validation.causes import Cause
from adpace.validation.logged import Logged
from adpace.validation.prices import ENOUGH, SIGMAS, paced_bids, rounding
from pacer.units import Array, Floats, Ints
from producers.shown.ads import Ads, mean_by
from producers.shown.conventions import highest_slots, listing_keys
from producers.sources.floors import KINDS, read_floors

_SAME = 0.02
"""Floors that differ by a smaller share are taken for one."""


class _Lowest(NamedTuple):
    """For each group of ads, the least that they pay in the units of a floor."""

    level: Floats
    """NaN if none has a price."""
    reach: Floats
    """How far rounding may have moved it."""
    paying: Array
    """The ads that pay it."""
    expected: Array
    """The most that chance could put there, going by the ads that pay a little more."""
    held: Array
    """For each ad, whether it pays its group's level."""


def reserve_per_click(logged: Logged) -> Iterator[Cause]:
    """Yield a cause if the log's `reserve` column is a floor on bids, and not on scores."""
    ads, options = logged.sample, logged.config.input
    if options.floors or not np.isnan(ads.min_cpc).all():
        return
    floor, bid = ads.reserve[ads.search], paced_bids(ads)
    given = (floor > 0) & ~ads.per_impression
    under = int((given & (bid * logged.weights(ads) < 0.99 * floor)).sum())
    reach = rounding(ads.price) + 1e-6 * floor
    paying = int((given & (np.abs(ads.price - floor) <= reach)).sum())
    too_cheap = given & (ads.price > 0) & (ads.price < floor - reach)
    if too_cheap.sum() <= given.sum() / 100 and (
        min(under, paying) >= ENOUGH or under > max(ENOUGH, given.sum() / 2)
    ):
        yield Cause(
            "reserve_per_click",
            f"The log's reserve is a floor for a click: {under:,} sampled ads were shown with a "
            f"score under it, and {paying:,} pay exactly that. It should be read as min_cpc.",
            {"input.columns.min_cpc": options.columns.get("reserve", "reserve")},
        )


def by_query(logged: Logged) -> Iterator[Cause]:
    """Yield a table of floors, if queries have floors that no single setting gives."""
    ads = logged.sample
    queries, first, query = np.unique(ads.query, return_index=True, return_inverse=True)
    names = [logged.queries.get(key) for key in queries.tolist()]
    floors, said = {}, []
    for kind in KINDS if logged.queries and not logged.is_first_price else ():
        weight = _weight(logged, kind)
        lowest = _lowest(ads, weight, query[ads.search], len(queries))
        found = _confirmed(logged, kind, lowest, query)
        column = np.fmin.reduceat(getattr(ads, kind), first)
        scores = _bids(ads) * weight
        broken = np.bincount(
            query[ads.search], scores < 0.99 * column[query[ads.search]], len(first)
        )
        found[np.isnan(found) & (broken >= ENOUGH)] = 0
        given = np.where(np.isnan(column), getattr(logged.settings, kind), column)
        new = (found >= 0) & ~np.isclose(found, given, _SAME, 0) & np.array([*map(bool, names)])
        if not new.any():
            continue
        least, most = np.nanmin(found), np.nanmax(found)
        below = lowest.level + lowest.reach < least * (1 - _SAME)
        if np.isnan(column).all() and most <= least * (1 + _SAME) and not below.any():
            continue  # One setting serves.
        listed = np.flatnonzero(new | ((found >= 0) & np.isnan(column)))
        floors[kind] = {name: float(found[at]) for at in listed if (name := names[at])}
        span = f"{least:g} to {most:g}" if most > least else f"{least:g}"
        on = "for a click" if kind == "min_cpc" else "on the score"
        said.append(f"{len(floors[kind]):,} of {len(queries):,} have one {on}, of {span}")
    if floors:
        if earlier := logged.config.input.floors:  # The new file takes its place.
            kept = read_floors(earlier, logged.config.input)
            floors = {kind: {**kept[kind], **floors.get(kind, {})} for kind in KINDS}
        message = f"Floors differ by query: {'; '.join(said)}."
        yield Cause("floors", message, {"input.floors": "floors.csv"}, floors)


def min_cpc(logged: Logged) -> Iterator[Cause]:
    """Yield the floor for a click of the searches that have none of their own."""
    ads, given = logged.sample, logged.settings.min_cpc
    free = np.isnan(ads.min_cpc)[ads.search] & ~ads.per_impression
    found = _one_floor(logged, np.where(free, 1, np.nan))
    # A reserve over one click rate for all ads, or over the highest, gives one price too.
    if found and len(np.unique(ads.pctr[found[1]], equal_nan=False)) > 2:
        lowest, held = found
        if not np.isclose(lowest, given, _SAME, 0):
            message = f"No click costs less than {lowest:g}, and {held.sum():,} sampled ads pay it."
            yield Cause("min_cpc", message, {"min_cpc": lowest})
    elif (count := int((_bids(ads)[free] < given * 0.99).sum())) >= ENOUGH:
        message = f"{count:,} sampled ads were shown with a bid under min_cpc."
        yield Cause("min_cpc", message, {"min_cpc": 0})


def reserve(logged: Logged) -> Iterator[Cause]:
    """Yield the floor on the score of the searches that have none of their own."""
    ads, given = logged.sample, logged.settings.reserve
    weight = np.where(np.isnan(ads.reserve)[ads.search], logged.weights(ads), np.nan)
    found = _one_floor(logged, weight)
    if found and len(np.unique(ads.price[found[1]])) > 2:  # One price alone is a `min_cpc`.
        floor, signs = found[0], f"{found[1].sum():,} sampled prices are set by it"
    elif (count := int((logged.passed_over < logged.lowest_shown).sum())) >= ENOUGH:
        floor, signs = logged.lowest_shown, f"{count:,} or more candidates under it got no slot"
        if np.isinf(floor) or logged.passed_over[count - 1] < given <= floor:
            return
        near = 1.25 * floor
        if (logged.passed_over < near).sum() - count > (paced_bids(ads) * weight < near).sum():
            return  # Most of those just above it got no slot either, so a floor is not why.
        floor = float(_short(np.array([floor]), down=True)[0])
    else:
        if (count := int((_bids(ads) * weight < given * 0.99).sum())) >= ENOUGH:
            message = f"{count:,} sampled ads were shown with a score under the reserve."
            yield Cause("reserve", message, {"reserve": 0})
        return
    if not np.isclose(floor, given, _SAME, 0):
        message = f"The log has a reserve of {floor:g} on the score: {signs}."
        yield Cause("reserve", message, {"reserve": floor})


def _bids(ads: Ads) -> Floats:
    """Return the paced bids. One that comes from a mean multiplier was at least its price."""
    return np.maximum(paced_bids(ads), np.nan_to_num(ads.price))


def _weight(logged: Logged, kind: str) -> Floats:
    """Return what each ad's price is multiplied by, to be in the units of this kind of floor."""
    ads = logged.sample
    return logged.weights(ads) if kind == "reserve" else np.where(ads.per_impression, np.nan, 1)


def _one_floor(logged: Logged, weight: Floats) -> tuple[float, Array] | None:
    """Return the floor that all these ads share, and which of them pay it."""
    ads = logged.sample
    lowest = _lowest(ads, weight, np.zeros(len(weight), np.int64), 1)
    needed = max(ENOUGH, ((ads.price > 0) & (weight > 0)).sum() / 1_000)
    if logged.is_first_price or not lowest.level[0] > 0:
        return None
    if not _stands_out(lowest.paying, lowest.expected, needed)[0]:
        return None
    return float(_written(lowest)[0]), lowest.held


def _lowest(ads: Ads, weight: Floats, group: Ints, groups: int) -> _Lowest:
    usable = ((ads.price > 0) | (ads.clicked & (ads.price == 0))) & (weight > 0)
    value = np.where(usable, ads.price * weight, np.nan)
    # The log's pctr may be rounded too, and so may a fitted exponent.
    slack = np.where(weight == 1, 1e-6, 1e-4 + rounding(ads.pctr) / np.maximum(ads.pctr, 1e-9))
    reach = rounding(ads.price) * weight * (1 + 1e-9) + value * np.fmin(slack, 0.005) + 1e-12
    order = np.flatnonzero(usable)
    order = order[np.lexsort(((value + reach)[order], group[order]))]
    sizes = np.bincount(group[order], minlength=groups)
    # A few stray rows must not hide it.
    places = np.where(sizes > 0, np.cumsum(sizes) - sizes + sizes // 2_000, -1)
    # Not quite the whole reach, or the next cent would count too.
    bound = np.append((value + 0.99 * reach)[order], np.nan)[places]

    def paying(levels: Floats) -> tuple[Array, Array]:
        held = np.abs(value - levels[group]) <= reach
        return held, np.bincount(group[held], minlength=groups)

    held, count = paying(bound)
    level, width = (mean_by(group[held], each[held], groups) for each in (value, reach))
    step = np.maximum(bound / 50, 2 * width)
    above = np.maximum(*(paying(bound + steps * step)[1] for steps in (1, 2)))
    return _Lowest(level, width, count, above, held)


def _stands_out(count: Array, expected: Array, needed: float) -> Array:
    return count >= np.maximum(needed, 1.5 * expected + SIGMAS * expected**0.5)


def _confirmed(logged: Logged, kind: str, lowest: _Lowest, query: Ints) -> Floats:
    """Return each query's floor, or NaN. Queries with the same lowest level pool their evidence."""
    ads, priced = logged.sample, lowest.level > 0
    rounded = _short(np.where(priced, lowest.level, 1))
    levels, level = np.unique(rounded * priced, return_inverse=True)
    held = np.flatnonzero(lowest.held)
    held_level = level[query[ads.search[held]]]

    def distinct(values: Array) -> Array:
        pairs = np.unique(
            np.stack([held_level, np.unique(values, return_inverse=True, equal_nan=False)[1]]),
            axis=1,
        )
        return np.bincount(pairs[0], minlength=len(levels))

    # Each query has one ad at its lowest level whether or not that is a floor.
    further, expected = (np.bincount(level, each) for each in (lowest.paying - 1, lowest.expected))
    sure = _stands_out(further, expected, ENOUGH)
    # Only a floor can set the price of a last ad that has an empty slot below it.
    most = np.zeros(len(level), np.int64)
    np.maximum.at(most, query, highest_slots(ads))
    short_page = (highest_slots(ads) < most[query])[ads.search[held]]
    proven = np.bincount(held_level, short_page, len(levels)) > 0
    if kind == "reserve":
        sure &= (distinct(ads.price[held]) > 2) & (proven | _rates_vary(ads))
    else:
        by_others = (distinct(ads.ad[held]) > 2) & (logged.settings.squashing > 0)
        sure &= (distinct(ads.pctr[held]) > 2) & (proven | by_others)
    exact = (np.abs(lowest.level - rounded) <= lowest.reach) & (lowest.reach < rounded / 500)
    return np.where(priced & sure[level] & (exact | (lowest.paying > 2)), _written(lowest), np.nan)


def _rates_vary(ads: Ads) -> bool:
    """Whether an ad's pctr differs between searches. If not, a runner-up looks like a floor."""
    listing = listing_keys(ads)
    order = np.argsort(listing, kind="stable")
    again = np.diff(listing[order]) == 0
    return bool((np.diff(ads.pctr[order])[again] != 0).sum() > 0.9 * again.sum())


def _written(lowest: _Lowest) -> Floats:
    """Return each level with as few significant digits as its rounding allows."""
    level = np.where(lowest.level > 0, lowest.level, 1)
    two, three, five = (_short(level, digits) for digits in (2, 3, 5))
    near = [np.abs(two - level) <= lowest.reach / 2, np.abs(three - level) <= lowest.reach]
    return np.select(near, [two, three], five)


def _short(numbers: Floats, digits: int = 3, down: bool = False) -> Floats:
    unit = 10 ** (np.floor(np.log10(numbers)) - digits + 1)
    rounded = (np.floor if down else np.rint)(numbers / unit + 1e-9) * unit
    return np.array([float(f"{each:.{digits}g}") for each in rounded.tolist()])
