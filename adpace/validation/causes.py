"""What a log shows of the auction that wrote it, wherever the settings say otherwise.

A log of shown ads gives back its spend under almost any settings, since its losing bids are made
to fit. So each cause is looked for in the log itself, whether or not the replay has a gap.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adpace.caveats import WHAT_TO_EXPORT, unrecorded_pacing
from adpace.validation.logged import Logged
from adpace.validation.prices import SIGMAS
from pacer.units import MAX_SLOT_FACTOR, Array, Floats
from producers.shown.conventions import highest_slots
from producers.sources.floors import Floors

_SLOT_CLICKS = 30
"""A slot's factor is fitted if its pctr adds up to this many clicks."""


@dataclass(frozen=True)
class Cause:
    cause: str
    message: str
    settings: dict[str, Any] = field(default_factory=dict)
    """Those that remove it, if any can."""
    floors: Floors = field(default_factory=dict)
    """The rows to write to the file that `input.floors` names."""
    minor: bool = False
    """It is worth a setting, but the replay matches without it."""


def misread(logged: Logged) -> list[Cause]:
    """Return the columns that cannot mean what they are read as."""
    faults = {"prices": logged.kind.odd_prices(), "slot_numbers": logged.kind.odd_slots()}
    return [Cause(name, f"{fault}.") for name, fault in faults.items() if fault]


def paced(logged: Logged) -> Iterator[Cause]:
    """Yield a cause if a pacer made the log, and the log does not say what it did."""
    if evidence := unrecorded_pacing(logged.log, logged.config, logged.rows):
        yield Cause("paced", f"The log was made under a pacer: {evidence}. {WHAT_TO_EXPORT}.")


def pricing(logged: Logged) -> Iterator[Cause]:
    share, given = logged.share_at_bid, logged.settings.pricing
    if share is None:
        return
    if logged.is_first_price and given != "first":
        message = f"{share:.0%} of the prices are the ad's own bid, so billing is at first price."
        yield Cause("first_price", message, {"pricing": "first"})
    elif share < 0.5 and given == "first":
        message = f"Only {share:.0%} of the prices are the ad's own bid, so it is not first price."
        yield Cause("second_price", message, {"pricing": "second"})


def slots(logged: Logged) -> Iterator[Cause]:
    """A log of shown ads gets its number of slots from itself."""
    ads = logged.sample
    most = int(highest_slots(ads)[ads.slots < 0].max(initial=0))
    if most > logged.settings.slots and not logged.shown_only:
        message = f"The log shows up to {most} ads a search, and has no column of slots."
        yield Cause("slots", message, {"slots": most})


def _slot_ratios(logged: Logged) -> tuple[Floats, Floats, Floats]:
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


def click_rates(logged: Logged) -> Iterator[Cause]:
    """Yield the slot factors that turn pctr into the log's clicks.

    A pctr that is too high or too low still ranked and priced the ads. So it stays as it is, and
    the factors take up its bias.
    """
    ratio, error, given = _slot_ratios(logged)

    def differs(wanted: Floats | float) -> Array:
        return np.abs(ratio - wanted) > np.maximum(SIGMAS * error, 0.1 * wanted)

    if not differs(given).any():
        return
    biased = differs(1.0)[0]
    highest = MAX_SLOT_FACTOR if (differs(1.0) & (ratio > 1)).any() else 1
    settings = {"slot_factors": [round(float(each), 2) for each in np.clip(ratio, 0.01, highest)]}
    listed = ", ".join(f"{each:.2f}" for each in ratio)
    message = f"By slot, the log has {listed} times the clicks that pctr predicts"
    # Good slots often draw more clicks than pctr says, and poor ones fewer.
    clicks, predicted = logged.by_slot[:, 1:].sum(1)
    minor = bool(
        highest > 1 and max(given) <= 1 and clicks - SIGMAS * clicks**0.5 <= 1.25 * predicted
    )
    if biased and differs(given)[0]:
        way, spend = ("low", "little") if ratio[0] > 1 else ("high", "much")
        message += f", so pctr is too {way}, and pacers expect too {spend} spend."
        yield Cause("pctr", message, settings, minor=minor)
    else:
        yield Cause("slot_factors", f"{message}.", settings, minor=minor)


def losers(logged: Logged) -> Iterator[Cause]:
    kind = logged.kind
    if not logged.shown_only and kind.slotted + kind.priced and kind.losers < kind.candidates / 20:
        yield Cause(
            "missing_losers",
            f"{kind.losers:,} of the log's {kind.candidates:,} candidates lost, and it is run as "
            "if nobody else had bid. Then last slots are free, and no bid is too low to win.",
            {"input.shown_only": True},
        )


def sheet(logged: Logged) -> Iterator[Cause]:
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
