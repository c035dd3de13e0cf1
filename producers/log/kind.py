"""Whether a log has every candidate of its auctions, or only the ads that were shown."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pacer.errors import InputError
from producers.log.batch import candidates_of, has_prices

_SHOWN_ONLY = (
    "This is a log of shown ads, so the losing bids are rebuilt from its prices. "
    "`adpace validate` says how far to trust that."
)
_NO_PRICES = (
    "This is a log of shown ads with no prices, so each last slot's price and all losing bids are "
    "guessed from the gaps between slots. Clicks with no pacing are the log's own. Spend is an "
    "estimate, and a pacer's change can be several points off."
)
_NO_LOSERS = (
    "every candidate in the log was shown, and none has a price, so the log is run as if nobody "
    "else had bid. If the losing bids were left out, add a price column or set "
    "input.shown_only = true. To keep it as it is, set input.shown_only = false"
)


@dataclass
class LogKind:
    """Counts of candidates. Each method's `setting` is `input.shown_only`."""

    candidates: int = 0
    priced: int = 0
    losers: int = 0
    """With neither a slot nor a price."""
    without_bid: int = 0
    without_pctr: int = 0

    def add(self, batch: pa.RecordBatch) -> None:
        offsets, columns = candidates_of(batch)
        lost = columns["shown_at"].to_numpy() == 0
        if has_prices(batch):
            priced = ~np.isnan(columns["price"].to_numpy())
            # An export may write 0 for the cost of an ad that was never shown.
            lost &= ~(columns["price"].to_numpy() > 0)
            self.priced += int(np.count_nonzero(priced))
        self.candidates += int(offsets[-1])
        self.losers += int(np.count_nonzero(lost))
        self.without_bid += _gaps(columns["bid"])
        self.without_pctr += _gaps(columns["pctr"])

    def is_shown_only(self, setting: bool | None) -> bool:
        return (self.priced > 0 and self.losers == 0) if setting is None else setting

    def describe(self, setting: bool | None) -> str:
        if not self.is_shown_only(setting):
            return "The log is taken to have every candidate of each auction."
        said = [_SHOWN_ONLY if self.priced else _NO_PRICES]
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
        if setting is not None or not self.candidates:
            return []
        if not self.priced and not self.losers:
            return [_NO_LOSERS]
        if self.priced and 0 < self.losers < self.candidates / 20:
            return [
                f"the log has prices, and only {self.losers:,} of its {self.candidates:,} "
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
