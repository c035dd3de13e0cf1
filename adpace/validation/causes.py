"""What a log shows of the auction that wrote it, wherever the settings say otherwise.

A log of shown ads gives back its spend under almost any settings, since its losing bids are made
to fit. So each cause is looked for in the log itself, whether or not the replay has a gap.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adpace.validation.logged import Logged
from pacer.units import Array, Floats
from producers.shown.ads import Ads
from producers.shown.conventions import highest_slots

_ENOUGH = 10
"""Fewer ads than this show nothing."""
_SLOT_CLICKS = 30
"""A slot's factor is fitted if its pctr adds up to this many clicks."""
_SIGMAS = 4


@dataclass(frozen=True)
class Cause:
    cause: str
    message: str
    settings: dict[str, Any] = field(default_factory=dict)
    """Those that remove it, if any can."""


def find_causes(logged: Logged) -> list[Cause]:
    faults = {"prices": logged.kind.odd_prices(), "slot_numbers": logged.kind.odd_slots()}
    # Nothing can be fitted to a column that is misread.
    misread = [Cause(name, f"{fault}.") for name, fault in faults.items() if fault]
    if misread:
        return misread
    finders = (_pricing, _reserve, _min_cpc, _slots, _slot_factors, _losers, _ranking, _sheet)
    return [cause for find in finders for cause in find(logged)]


def _share_at_bid(ads: Ads) -> float | None:
    paid = (ads.price > 0) & (ads.bid > 0)
    at_bid = np.abs(ads.price - ads.bid) <= _rounding(ads.price) + 1e-4 * ads.bid
    return float(at_bid[paid].mean()) if paid.sum() >= _ENOUGH else None


def _pricing(logged: Logged) -> Iterator[Cause]:
    share, pricing = _share_at_bid(logged.sample), logged.settings.pricing
    if share is None:
        return
    if share > 0.95 and pricing != "first":
        message = f"{share:.0%} of the prices are the ad's own bid, so billing is at first price."
        yield Cause("first_price", message, {"pricing": "first"})
    elif share < 0.5 and pricing == "first":
        message = f"Only {share:.0%} of the prices are the ad's own bid, so it is not first price."
        yield Cause("second_price", message, {"pricing": "second"})


def _reserve(logged: Logged) -> Iterator[Cause]:
    ads, given = logged.sample, logged.settings.reserve
    free = np.isnan(ads.reserve)[ads.search]
    weight = np.where(ads.per_impression, 1, ads.pctr)
    found = _floor(ads, np.where(free, weight, np.nan))
    if found and len(np.unique(ads.price[found[1]])) > 2:  # One price alone is a `min_cpc`.
        reserve, signs = found[0], f"{found[1].sum():,} sampled prices are set by it"
    elif (count := int((logged.passed_over < logged.lowest_shown).sum())) >= _ENOUGH:
        reserve, signs = logged.lowest_shown, f"{count:,} or more candidates under it got no slot"
        if np.isinf(reserve) or logged.passed_over[count - 1] < given <= reserve:
            return
        reserve = _short(reserve, down=True)
    else:
        if (count := int((ads.scores()[free] < given * 0.99).sum())) >= _ENOUGH:
            message = f"{count:,} sampled ads were shown with a score under the reserve."
            yield Cause("reserve", message, {"reserve": 0})
        return
    if not np.isclose(reserve, given, 0.02, 0):
        message = f"The log has a reserve of {reserve:g} on bid × pctr: {signs}."
        yield Cause("reserve", message, {"reserve": reserve})


def _min_cpc(logged: Logged) -> Iterator[Cause]:
    ads = logged.sample
    found = _floor(ads, np.where(ads.per_impression, np.nan, 1))
    if found and not np.isclose(found[0], logged.settings.min_cpc, 0.02, 0):
        lowest, held = found
        # A reserve over one click rate for all ads, or over the highest, gives one price too.
        if len(np.unique(ads.pctr[held], equal_nan=False)) > 2:
            message = f"No click costs less than {lowest:g}, and {held.sum():,} sampled ads pay it."
            yield Cause("min_cpc", message, {"min_cpc": lowest})


def _floor(ads: Ads, weight: Floats) -> tuple[float, Array] | None:
    """The lowest price × weight, and the ads that are at it, if far more are than just above it."""
    if (_share_at_bid(ads) or 0) > 0.95:
        return None
    usable = ((ads.price > 0) | (ads.clicked & (ads.price == 0))) & (weight > 0)
    if usable.sum() < _ENOUGH:
        return None
    value, reach = ads.price * weight, _rounding(ads.price) * weight * (1 + 1e-9) + 1e-12
    # A few stray rows must not hide it.
    lowest = np.quantile((value + reach)[usable], 0.0005, method="lower")

    def at(level: float) -> Array:
        return usable & (np.abs(value - level) <= reach + 1e-6 * level)

    held = at(lowest)
    floor = float(np.median(value[held]))
    step = max(lowest / 50, 2 * np.median(reach[held]))
    above = max(at(lowest + steps * step).sum() for steps in (1, 2))
    if floor <= 0 or held.sum() < max(
        _ENOUGH, usable.sum() / 1_000, 1.5 * above + _SIGMAS * above**0.5
    ):
        return None
    return _short(floor), held


def _rounding(prices: Floats) -> float:
    """Half of the last digit that the prices have."""
    given = prices[prices > 0][:10_000]
    for digits in range(2, 7):
        if np.allclose(given.round(digits), given, 1e-7, 0):
            return float(0.5 * 10.0**-digits)
    return 0.0


def _short(number: float, down: bool = False) -> float:
    """To three significant digits."""
    unit = 10 ** (np.floor(np.log10(number)) - 2)
    return float(f"{(np.floor if down else np.rint)(number / unit + 1e-9) * unit:.3g}")


def _slots(logged: Logged) -> Iterator[Cause]:
    """A log of shown ads gets its number of slots from itself."""
    ads = logged.sample
    most = int(highest_slots(ads)[ads.slots < 0].max(initial=0))
    if most > logged.settings.slots and not logged.shown_only:
        message = f"The log shows up to {most} ads a search, and has no column of slots."
        yield Cause("slots", message, {"slots": most})


def slot_ratios(logged: Logged) -> tuple[Floats, Floats, Floats]:
    """From slot 1 on: clicks over pctr, its standard error, and the factor in the settings."""
    clicks, predicted = logged.by_slot[:, 1:]
    if not clicks.any() or predicted.sum() < _SLOT_CLICKS:
        return np.empty(0), np.empty(0), np.empty(0)
    # A slot with too little to go by joins the one above, or the first that has enough.
    enough = np.cumsum(predicted >= _SLOT_CLICKS)
    group = np.maximum(enough - 1, 0)[: enough.searchsorted(enough[-1]) + 1]
    whole = np.pad(group, (0, len(clicks) - len(group)), "edge")
    clicks, predicted = (np.bincount(whole, each)[group] for each in (clicks, predicted))
    factors = logged.settings.slot_factors or (1.0,)
    given = np.array([factors[min(slot, len(factors) - 1)] for slot in range(len(group))])
    return clicks / predicted, np.sqrt(np.maximum(clicks, predicted * given)) / predicted, given


def pctr_is_low(logged: Logged) -> bool:
    """Whether some slot would need a factor above 1, which is the most that one can be."""
    ratio, error, _ = slot_ratios(logged)
    return bool((ratio - 2 * error > 1.05).any())


def _slot_factors(logged: Logged) -> Iterator[Cause]:
    ratio, error, given = slot_ratios(logged)
    clicks, predicted = logged.by_slot[:, 1:].sum(1)
    listed = ", ".join(f"{each:.2f}" for each in ratio)
    if pctr_is_low(logged):
        if clicks - _SIGMAS * clicks**0.5 > 1.25 * predicted:
            yield Cause(
                "pctr",
                f"By slot, the log has {listed} times the clicks that pctr predicts, so pacers "
                f"expect too little spend. Multiply pctr by {ratio.max():.2f}.",
            )
    elif (np.abs(np.minimum(ratio, 1) - given) > np.maximum(_SIGMAS * error, 0.1 * given)).any():
        message = f"By slot, the log has {listed} times the clicks that pctr predicts."
        factors = [round(float(each), 2) for each in np.clip(ratio, 0.01, 1)]
        yield Cause("slot_factors", message, {"slot_factors": factors})


def _losers(logged: Logged) -> Iterator[Cause]:
    kind = logged.kind
    if not logged.shown_only and kind.slotted + kind.priced and kind.losers < kind.candidates / 20:
        yield Cause(
            "missing_losers",
            f"{kind.losers:,} of the log's {kind.candidates:,} candidates lost, and it is run as "
            "if nobody else had bid. Then last slots are free, and no bid is too low to win.",
            {"input.shown_only": True},
        )


def _ranking(logged: Logged) -> Iterator[Cause]:
    ads = logged.sample
    scores = ads.scores()
    pairs = (np.diff(ads.search) == 0) & (ads.slot[1:] > 0) & ads.ours[1:] & ads.ours[:-1]
    wrong = pairs & (scores[1:] > 1.02 * scores[:-1])
    if wrong.sum() >= max(_ENOUGH, pairs.sum() / 50):
        yield Cause(
            "ranking",
            f"{wrong.sum() / pairs.sum():.0%} of neighbouring ads are not in order of bid × pctr. "
            "Log the bid after any adjustment or pacing, and the click rate that ranked it.",
        )


def _sheet(logged: Logged) -> Iterator[Cause]:
    names, (shown, clicks, spend) = logged.campaigns.id, logged.outcome.by_campaign.T

    def named(chosen: Array) -> str:
        first, more = ", ".join(map(repr, names[chosen][:3])), int(chosen.sum()) - 3
        return f"{first} and {more:,} more" if more > 0 else first

    allowed = 1.05 * most_spend(logged) + 3 * len(logged.days) * spend / np.maximum(clicks, 1)
    if (over := spend > allowed).any():
        yield Cause("budgets", f"The log spends more than the sheet allows for {named(over)}.")
    if (stopped := logged.stopped > 0).any():
        yield Cause(
            "status",
            f"The log shows ads of {named(stopped)} while the sheet has them paused, or outside "
            "their dates.",
        )
    if logged.strangers and not shown.any():
        yield Cause("campaigns", "None of the log's campaigns is in the sheet.")


def most_spend(logged: Logged) -> Floats:
    """The most that each campaign's budget could let it spend over the log's days."""
    campaigns, days = logged.campaigns, len(logged.days)
    kinds = campaigns.budget_type
    times = np.select(
        [kinds == "daily", kinds == "average", kinds == "monthly"],
        [days, 2 * days, (max(logged.days) - min(logged.days)) // (28 * 86_400 * 10**6) + 2],
        1,
    )
    return campaigns.budget * times
