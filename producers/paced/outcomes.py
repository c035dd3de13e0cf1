"""Holds a pacing record against the logged outcomes, which settle what it leaves open.

A table of mean multipliers does not give the bid in one search, but the price of the ad above does.
A log that lists throttled candidates may not mark them, but one that outranks a shown ad was one.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pacer.compiling import NO_ALLOCATION, cached, inner
from pacer.model.calendar import Calendar
from pacer.model.draws import draw
from pacer.model.settings import Settings
from pacer.units import MAX_SLOTS, SECOND, Array, Floats, Ints
from producers.log.batch import candidates_of, min_cpcs, optional, text_keys, with_candidates
from producers.log.pacing_record import campaigns_and_times
from producers.paced.auction import LoggedAuction, rounding_of, set_by_a_floor

_THROTTLED_DRAW = 103
_A_LITTLE = 1 + 1e-9
_BEFORE_BUDGETS_END = 14 * 3600 * SECOND
"""Later in a day, an ad that outranks a shown one may just have had no money left."""


class _Outcomes(NamedTuple):
    """The first three have a value for each search. Amounts are in units of rank."""

    key: Ints
    slots: Ints
    offsets: Ints
    campaign: Ints
    slot: Ints
    own: Floats
    """The rank of the advertiser's own bid."""
    paid: Floats
    """NaN where the log has no price."""
    rounding: Floats
    gives_next: Array
    """Whether `paid` is the next ad's rank. If not, it is only a bound on it."""
    throttle: Floats
    multiplier: Floats


def with_exact_multipliers(
    batch: pa.RecordBatch, auction: LoggedAuction, settings: Settings, per_impression: Ints
) -> pa.RecordBatch:
    """Return the batch with multipliers that agree with its slots and prices.

    Only a campaign that the record shows to be held back is changed.
    """
    finds_throttled = auction.lists_throttled and not auction.marks_throttled
    if not (auction.approximate_multipliers or finds_throttled):
        return batch
    outcomes = _outcomes_of(batch, auction, settings, per_impression)
    empty_bar = 0.0 if auction.has_slots else np.inf
    by_slot = np.empty(MAX_SLOTS + 2, np.int64)
    _settle(
        outcomes,
        auction.approximate_multipliers,
        finds_throttled,
        empty_bar,
        settings.seed,
        by_slot,
    )
    offsets, columns = candidates_of(batch)
    return with_candidates(batch, offsets, columns | {"multiplier": pa.array(outcomes.multiplier)})


def lists_throttled(
    batches: Iterable[pa.RecordBatch],
    auction: LoggedAuction,
    settings: Settings,
    per_impression: Ints,
) -> bool:
    """Return whether ads that should have won went unshown about as often as throttles imply."""
    days = Calendar(24 * 3600, settings.timezone, settings.reset_minute)
    winners, skipped, expected = np.zeros(2), np.zeros(2), 0.0
    for batch in batches:
        outcomes, ts = (
            _outcomes_of(batch, auction, settings, per_impression),
            batch["ts"].to_numpy(),
        )
        search = np.repeat(np.arange(len(batch)), np.diff(outcomes.offsets))
        rank, shown = outcomes.own * outcomes.multiplier, outcomes.slot > 0
        lowest = np.full(len(batch), np.inf)
        np.fmin.at(lowest, search[shown], rank[shown])
        early = ts - days.window_starts(ts) < _BEFORE_BUDGETS_END
        wins = early[search] & (rank > lowest[search])
        held = (outcomes.throttle[wins] < 1).astype(np.int64)
        winners += np.bincount(held, minlength=2)
        skipped += np.bincount(held, ~shown[wins], 2)
        expected += float((1 - outcomes.throttle[wins]).sum())
    # Wrong settings make campaigns that were never throttled seem skipped too.
    anyway = skipped[0] / max(winners[0], 1) * winners[1]
    return bool(skipped[1] - anyway > expected / 2 > 0)


def _outcomes_of(
    batch: pa.RecordBatch, auction: LoggedAuction, settings: Settings, per_impression: Ints
) -> _Outcomes:
    offsets, columns = candidates_of(batch)
    campaign, sizes = campaigns_and_times(batch)[0], np.diff(offsets)
    pctr, price, flat = (
        columns["pctr"].to_numpy(),
        optional(columns, "price"),
        np.isin(campaign, per_impression),
    )
    weight = auction.bid_weights(pctr, optional(columns, "quality"), flat)
    weight = weight * np.where(flat, 1.0, pctr**auction.squashing)
    slots, reserve = batch["slots"].to_numpy(), batch["reserve"].to_numpy()
    reserve = np.repeat(np.where(np.isnan(reserve), settings.reserve, reserve), sizes)
    floor = np.repeat(auction.floors(min_cpcs(batch)), sizes) * ~flat
    at_floor = set_by_a_floor(price, floor, reserve / np.maximum(weight, 1e-300))
    second_price = settings.pricing == "second"
    return _Outcomes(
        key=text_keys(batch["id"]),
        slots=np.where(slots < 0, settings.slots, slots).astype(np.int64),
        offsets=offsets.astype(np.int64),
        campaign=campaign,
        slot=columns["shown_at"].to_numpy().astype(np.int64),
        own=columns["bid"].to_numpy() * weight,
        paid=np.where(price > 0, price * weight, np.nan),
        rounding=rounding_of(price) * weight,
        gives_next=(price > 0) & ~at_floor & auction.self_pricing & second_price,
        throttle=optional(columns, "throttle").copy(),
        multiplier=optional(columns, "multiplier").copy(),
    )


@cached(error_model="numpy", **NO_ALLOCATION)
def _settle(
    log: _Outcomes,
    approximate: bool,
    finds_throttled: bool,
    empty_bar: float,
    seed: int,
    by_slot: Ints,
) -> None:
    """`empty_bar` is the rank that no candidate was above in a search with a slot to spare."""
    for search in range(len(log.key)):
        first, stop, last = log.offsets[search], log.offsets[search + 1], 0
        by_slot[:] = -1
        for i in range(first, stop):
            by_slot[log.slot[i]], last = i, max(last, log.slot[i])
        by_slot[0], bar, rounding = -1, empty_bar, 0.0
        if approximate:
            _settle_shown(log, by_slot, last)
        if last >= max(log.slots[search], 1):
            ad = by_slot[last]
            bar = log.own[ad] * log.multiplier[ad]
            if log.gives_next[ad]:
                bar, rounding = min(bar, log.paid[ad]), log.rounding[ad]
        _settle_losers(log, search, bar, rounding, approximate, finds_throttled, seed)


@inner
def _settle_shown(log: _Outcomes, by_slot: Ints, last: int) -> None:
    """From the last slot up, give each shaded ad a rank that the prices and the order allow."""
    below = 0.0
    for slot in range(last, 0, -1):
        i, above = by_slot[slot], by_slot[slot - 1]
        if i < 0 or not log.own[i] > 0:
            continue
        rank = log.own[i] * log.multiplier[i]
        if log.multiplier[i] != 1:
            if above >= 0 and abs(rank - log.paid[above]) > log.rounding[above]:
                rank = log.paid[above] if log.gives_next[above] else min(rank, log.paid[above])
            rank = max(rank, below * _A_LITTLE, log.paid[i] * _A_LITTLE if log.paid[i] > 0 else 0.0)
            log.multiplier[i] = rank / log.own[i]
        below = rank


@inner
def _settle_losers(
    log: _Outcomes,
    search: int,
    bar: float,
    rounding: float,
    approximate: bool,
    finds_throttled: bool,
    seed: int,
) -> None:
    """Keep the unshown candidates at or below the `bar`. With a `rounding`, one of them set it."""
    best, best_rank, has_runner_up = -1, 0.0, False
    for i in range(log.offsets[search], log.offsets[search + 1]):
        if log.slot[i] > 0 or not log.own[i] > 0:
            continue
        rank = log.own[i] * log.multiplier[i]
        sets_price = abs(rank - bar) <= rounding
        shaded = approximate and log.multiplier[i] != 1
        if finds_throttled and log.throttle[i] < 1 and not sets_price:
            luck = draw(seed, _THROTTLED_DRAW, log.key[search], log.campaign[i])
            if (rank > bar and not shaded) or luck >= log.throttle[i]:
                log.multiplier[i] = 0.0
                continue
        has_runner_up |= sets_price
        if shaded and not sets_price:
            log.multiplier[i] = min(rank, bar / _A_LITTLE**2) / log.own[i]
            if rank > best_rank:
                best, best_rank = i, rank
    if best >= 0 and rounding > 0 and not has_runner_up:
        log.multiplier[best] = bar / _A_LITTLE / log.own[best]
