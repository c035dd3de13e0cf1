"""Whether a log has every candidate of its auctions, or only the ads that were shown."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from pacer.errors import InputError
from pacer.units import Array
from producers.log.batch import candidates_of, min_cpcs, optional

_SHOWN_ONLY = (
    "This is a log of shown ads, so the losing bids are rebuilt from its prices. "
    "`adpace validate` says how far to trust that."
)
_NO_PRICES = (
    "This is a log of shown ads with no prices, so each last slot's price and all losing bids are "
    "guessed from the gaps between slots. Clicks with no pacing are the log's own. Spend is an "
    "estimate, and a pacer's change can be several points off."
)
_PACED = (
    "The log records what its own pacer did, so that is undone, and the pacer `logged` repeats it."
)
_NO_LOSERS = (
    "every candidate in the log was shown, and none has a price, so the log is run as if nobody "
    "else had bid. If the losing bids were left out, add a price column or set "
    "input.shown_only = true. To keep it as it is, set input.shown_only = false"
)
_TELLING = 500
"""With fewer shown ads, no click or all clicks may be luck."""


@dataclass
class LogKind:
    """Counts of candidates. Each method's `setting` is `input.shown_only`."""

    candidates: int = 0
    slotted: int = 0
    highest_slot: int = 0
    priced: int = 0
    unslotted_paid: int = 0
    unslotted_free: int = 0
    """With no slot, and a price above 0 or of 0."""
    lowest_bid: float = np.inf
    """Above 0, in a log that has prices."""
    above_bid: int = 0
    """With a price that rounding cannot bring down to their bid."""
    far_below_bid: int = 0
    """With a price above 0, but under a tenth of their bid."""
    clicked: int = 0
    without_bid: int = 0
    without_pctr: int = 0
    throttled: int = 0
    shaded: int = 0
    """With a throttle below 1, or a multiplier other than 1."""
    multipliers_from_table: bool = False
    marked_throttled: int = 0
    """Not shown, with a paced bid of 0 though its throttle is above 0."""
    shown_though_held_out: int = 0
    """With a throttle or a multiplier of 0."""
    with_quality: bool = False
    searches: int = 0
    with_column: Counter[str] = field(default_factory=Counter)
    """Searches with a `slots`, `reserve` or `min_cpc` of their own."""

    def add(self, batch: pa.RecordBatch) -> None:
        offsets, columns = candidates_of(batch)
        slot = columns["shown_at"].to_numpy()
        self._add_pacing(columns, slot > 0)
        self.searches += len(batch)
        self.with_quality |= "quality" in columns
        given = {"slots": batch["slots"].to_numpy() >= 0}
        given |= {"reserve": batch["reserve"].to_numpy() >= 0, "min_cpc": min_cpcs(batch) >= 0}
        self.with_column.update({name: int(flags.sum()) for name, flags in given.items()})
        if "price" in columns:
            price, bid = columns["price"].to_numpy(), columns["bid"].to_numpy()
            self.lowest_bid = min(self.lowest_bid, float(bid.min(initial=np.inf, where=bid > 0)))
            if "multiplier" in columns:
                bid = bid * np.maximum(columns["multiplier"].to_numpy(), 1)
            self.priced += int(np.count_nonzero(price >= 0))
            self.above_bid += int(np.count_nonzero(price > 1.1 * bid + 0.01))
            self.far_below_bid += int(np.count_nonzero((price > 0) & (price < bid / 10)))
            self.unslotted_paid += int(np.count_nonzero((price > 0) & (slot == 0)))
            self.unslotted_free += int(np.count_nonzero((price == 0) & (slot == 0)))
        self.candidates += int(offsets[-1])
        self.highest_slot = max(self.highest_slot, int(slot.max(initial=0)))
        self.slotted += int(np.count_nonzero(slot))
        self.clicked += int(np.count_nonzero(columns["clicked"].to_numpy()))
        self.without_bid += _gaps(columns["bid"])
        self.without_pctr += _gaps(columns["pctr"])

    def _add_pacing(self, columns: dict[str, pa.Array], slotted: Array) -> None:
        if "throttle" not in columns and "multiplier" not in columns:
            return
        throttle, multiplier = optional(columns, "throttle"), optional(columns, "multiplier")
        shown, held_out = slotted | (optional(columns, "price") > 0), throttle * multiplier == 0
        self.throttled += int(np.count_nonzero(throttle < 1))
        self.shaded += int(np.count_nonzero(multiplier != 1))
        if not self.multipliers_from_table:
            marked = (multiplier == 0) & (throttle > 0) & ~shown
            self.marked_throttled += int(np.count_nonzero(marked))
        self.shown_though_held_out += int(np.count_nonzero(held_out & shown))

    @property
    def paced(self) -> bool:
        """Whether the log records that a pacer held some campaign back, or raised its bids."""
        return bool(self.throttled or self.shaded)

    @property
    def losers(self) -> int:
        """Those with neither a slot nor a price. Where others have slots, 0 is no price."""
        free = 0 if self.slotted else self.unslotted_free
        return self.candidates - self.slotted - self.unslotted_paid - free

    def is_shown_only(self, setting: bool | None) -> bool:
        return (self.priced > 0 and self.losers == 0) if setting is None else setting

    def describe(self, setting: bool | None) -> str:
        if not self.is_shown_only(setting):
            return (
                _PACED
                if self.paced
                else "The log is taken to have every candidate of each auction."
            )
        said = [_SHOWN_ONLY if self.priced else _NO_PRICES, *[_PACED] * self.paced]
        if self.without_bid:
            said.append(
                f"Ads with no bid ({self.without_bid:,}) get the bid that the price of the ad "
                "above implies, or else their usual one, or their price times the usual markup."
            )
        if self.without_pctr:
            said.append(
                f"Ads with no pctr ({self.without_pctr:,}) get their campaign's logged click rate, "
                "adjusted so that each auction's order and prices hold."
            )
        return " ".join(said)

    def warnings(self, setting: bool | None) -> list[str]:
        faults = self.odd_prices(), self.odd_slots(), self._odd_clicks(), self._odd_pacing()
        return [fault for fault in faults if fault] + self._doubts(setting)

    def odd_prices(self) -> str | None:
        if self.above_bid > self.priced / 100:
            return (
                f"{self.above_bid:,} of the log's {self.priced:,} prices are above their ad's bid, "
                "and a replay charges at most the bid. Give both for one click, in the same unit"
            )
        if self.far_below_bid > max(0.75 * self.priced, 20):
            return (
                f"{self.far_below_bid:,} of the log's {self.priced:,} prices are under a tenth of "
                "their ad's bid, as the cost of an impression is. Give both for one click, in the "
                "same unit"
            )
        return None

    def odd_slots(self) -> str | None:
        if self.slotted and self.unslotted_paid > self.slotted / 10:
            return (
                f"{self.unslotted_paid:,} ads have a price, but their shown_at is 0 or empty. "
                "If the log counts its slots from 0, add 1 to each: the top slot is 1"
            )
        return None

    def _odd_pacing(self) -> str | None:
        if self.shown_though_held_out > (self.slotted + self.unslotted_paid) / 100:
            return (
                f"{self.shown_though_held_out:,} ads were shown though their throttle or "
                "multiplier is 0. Both should be 1 for a campaign that is not held back: a "
                "throttle is the chance of taking part, not of being left out"
            )
        return None

    def _odd_clicks(self) -> str | None:
        shown = self.slotted + self.unslotted_paid
        if shown >= _TELLING and not self.clicked:
            return (
                f"none of the log's {shown:,} shown ads was clicked. By default an ad that keeps "
                "its slot keeps that outcome, so a pacer that moves ads seems to gain clicks. Add "
                "a `clicked` column, or run with clicks = random"
            )
        if shown >= _TELLING and self.clicked > 0.9 * self.candidates:
            return (
                f"{self.clicked:,} of the log's {self.candidates:,} ads were clicked. If it is a "
                "log of clicks, a pacer's change cannot be told from it: export every impression"
            )
        return None

    def _doubts(self, setting: bool | None) -> list[str]:
        if setting is not None or not self.candidates:
            return []
        if not self.priced and not self.losers:
            return [_NO_LOSERS]
        if not self.losers and self.unslotted_free > self.candidates / 2:
            return [
                "the log has no slots, and most of its prices are 0. Those ads are taken as shown "
                "and not clicked. If they lost their auctions, set input.shown_only = false"
            ]
        if self.priced and self.losers and (self.losers < self.candidates / 20 or not self.slotted):
            return [
                f"the log has prices, but {self.losers:,} of its {self.candidates:,} "
                "candidates have neither a slot nor a price. It is run as if it had every losing "
                "bid. If it is a log of shown ads, set input.shown_only = true"
            ]
        return []

    def check_whole(self) -> None:
        """Only the rebuilding of auctions can fill in a bid or a click rate from prices."""
        for name, count in (("bid", self.without_bid), ("pctr", self.without_pctr)):
            if count:
                hint = ", or input.pctr_from or input.default_pctr" if name == "pctr" else ""
                raise InputError(
                    f"{count:,} of the log's candidates have no {name}. Only in a log of shown ads "
                    f"is that estimated from prices. Add it, or set input.shown_only = true{hint}"
                )


def _gaps(column: pa.Array) -> int:
    values = column.to_numpy()
    return int(np.isnan(values).sum()) if np.isnan(values.sum()) else 0
