"""One campaign's rules, and the score that they give. docs/reference/rules.md has each field."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any, Literal, Self

from pacer.errors import InputError

FORMAT_VERSION = 1
_TIMES = ("window_start", "valid_until", "fallback_until")
_CHOICES = {"shape": ("reciprocal", "exponential", "linear"), "billing": ("click", "impression")}
_NULLABLE = ("bid_cap", "price_cap", "target_cpa")


@dataclass(frozen=True, slots=True)
class Rule:
    """One campaign's rules. Times are epoch seconds, and money is in units of the currency."""

    campaign: str
    window_start: float
    valid_until: float
    fallback_until: float
    fallback_budget: float
    budget_left: float
    billing: Literal["click", "impression"]
    throttle: float
    multiplier: float
    click_bonus: float
    impression_bonus: float
    max_multiplier: float
    shape: Literal["reciprocal", "exponential", "linear"]
    bid_cap: float | None
    price_cap: float | None
    target_cpa: float | None

    @classmethod
    def of(cls, record: Mapping[str, Any]) -> Self:
        """Read a record's JSON. One that does not say how long it holds has expired."""
        if (version := record.get("format_version")) != FORMAT_VERSION:
            raise InputError(f"the rule has format_version {version!r}, not {FORMAT_VERSION}")
        expired = dict.fromkeys(_TIMES, record.get("window_start"))
        cells = {"billing": "click", "fallback_budget": 0, **expired, **record}
        checked = {}
        for name in _NAMES:
            try:
                checked[name] = _checked(name, cells[name])
            except (KeyError, OverflowError, TypeError, ValueError):
                raise InputError(f"the rule's {name} is {cells.get(name, 'missing')!r}") from None
        return cls(**checked)

    def value(self, bid: float, pctr: float, pcvr: float | None = None) -> float:
        """Return V, which is what showing the candidate is worth to its campaign."""
        if not (0 <= bid < math.inf and 0 <= pctr <= 1):
            raise InputError(f"a candidate needs a bid ≥ 0 and a pctr of 0 to 1, not {bid}, {pctr}")
        if self.target_cpa is None:
            return bid if self.billing == "impression" else bid * pctr
        if pcvr is None or not 0 <= pcvr <= 1:
            raise InputError(f"campaign {self.campaign!r} has a target_cpa, but the pcvr is {pcvr}")
        return self.target_cpa * pcvr * pctr if bid > 0 else 0.0

    def score(self, bid: float, pctr: float, pcvr: float | None = None) -> float:
        """Return the score of a candidate that takes part."""
        return self._paced(self.value(bid, pctr, pcvr), pctr, 1.0)

    def bid(self, bid: float, pctr: float, pcvr: float | None = None) -> float:
        """Return the paced bid of a candidate that takes part, in the unit that it is billed by."""
        value = self.value(bid, pctr, pcvr)
        if self.billing == "impression" or value == 0:
            return self._paced(value, pctr, 1.0)
        # Dividing the score by pctr would not give an unpaced bid back to its last digit.
        return self._paced(self.value(bid, 1.0, pcvr), 1.0, pctr)

    def _paced(self, value: float, clicks: float, per: float) -> float:
        """Apply the rules to the value of 1/`per` impressions, which bring so many `clicks`."""
        line = self.multiplier * value + self.click_bonus * clicks + self.impression_bonus / per
        score = min(line, self.max_multiplier * value)
        if score > 0 and self.shape == "exponential":
            score = value * math.exp(1 - value / score)
        elif score > 0 and self.shape == "linear":
            score = value * max(0.0, 1 - (value / score - 1) / 5)
        if self.bid_cap is not None:
            score = min(score, self.bid_cap / per)
        if self.price_cap is not None:
            score = min(score, self.price_cap * (1.0 if self.billing == "impression" else clicks))
        return score


_NAMES = tuple(field.name for field in fields(Rule))


def _checked(name: str, cell: Any) -> Any:
    if name in _TIMES:
        if (moment := datetime.fromisoformat(cell)).tzinfo is not None:
            return moment.timestamp()
    elif name == "campaign" or name in _CHOICES:
        if isinstance(cell, str) and cell in _CHOICES.get(name, (cell,)):
            return cell
    elif cell is None and name in _NULLABLE:
        return None
    elif not isinstance(cell, bool) and 0 <= cell < math.inf:
        return float(cell)
    raise ValueError
