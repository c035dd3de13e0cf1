"""Which campaigns are halted, and what that does to their rules. Nothing here imports Numba.

Of two records, an ad server keeps the one with the later `window_start`. So a halt is a rule whose
`window_start`, its **rank**, is later than any that a worker could be publishing at that moment.
A worker reads the halts before it publishes, and then gives those campaigns at least that rank.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any, Self

import orjson

KEY = b"halt"
"""Of a halt's record on the `run` topic. Its JSON is not a piece, so other readers pass it over."""
INHERITED = ("inherited", b"1")
"""The header of a halt that came with a savepoint, whose history already lists it."""
FORMAT_VERSION = 1
_NAMES_A_RECORD = 200


@dataclass(frozen=True)
class Halt:
    """One use of `adpace halt`."""

    campaigns: list[str] | None
    """None for all of them, also those that are added later."""
    rank: int
    """In seconds since the epoch."""
    release: bool = False

    def as_json(self) -> bytes:
        return orjson.dumps({"format_version": FORMAT_VERSION, **vars(self)})

    @classmethod
    def of(cls, record: Any) -> Self | None:
        """Return the halt in a record of the `run` topic, or None for any other record."""
        try:
            cells = orjson.loads(record.value) if record.key == KEY else {}
            names = cells["campaigns"] and [*map(str, cells["campaigns"])]
            rank_text(rank := int(cells["rank"]))
            return cls(names, rank, bool(cells["release"]))
        except (KeyError, OSError, OverflowError, TypeError, ValueError):
            return None


@dataclass(frozen=True)
class Halts:
    """What the halts and releases so far come to."""

    everything: bool = False
    exceptions: frozenset[str] = frozenset()
    """Those that are halted, or with `everything` those that are released."""
    rank: int = 0
    ranks: dict[str, int] = field(default_factory=dict)
    """Of each campaign's latest halt. `rank` is that of the latest halt of all."""
    count: int = 0

    def after(self, halts: Iterable[Halt | None]) -> Self:
        for halt in filter(None, halts):
            self = replace(self._with(halt), count=self.count + 1)
        return self

    def holds(self, campaign: str) -> bool:
        return self.everything != (campaign in self.exceptions)

    @property
    def highest_rank(self) -> int:
        return max([self.rank, *self.ranks.values()])

    def applied(self, rules: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """Stop the halted campaigns in these rules, all of one window, and raise their ranks."""
        if not (self.count and rules):
            return rules
        start = datetime.fromisoformat(rules[0]["window_start"]).timestamp()
        later = {
            rank: rank_text(rank) for rank in {self.rank, *self.ranks.values()} if rank > start
        }
        for rule in rules:
            if (rank := max(self.rank, self.ranks.get(rule["campaign"], 0))) in later:
                rule["window_start"] = later[rank]
            if self.holds(rule["campaign"]):
                rule |= {"throttle": 0.0, "fallback_budget": 0.0, "halted": True}
        return rules

    def in_short(self) -> list[Halt]:
        """Return a few halts and releases that leave the same campaigns halted."""
        names, rank = sorted(self.exceptions), self.highest_rank
        return [Halt(None, rank)] * self.everything + [
            Halt(names[at : at + _NAMES_A_RECORD], rank, release=self.everything)
            for at in range(0, len(names), _NAMES_A_RECORD)
        ]

    def _with(self, halt: Halt) -> Self:
        if halt.campaigns is None:
            rank = self.rank if halt.release else max(self.rank, halt.rank)
            return replace(self, everything=not halt.release, exceptions=frozenset(), rank=rank)
        named = frozenset(halt.campaigns)
        adds = halt.release == self.everything
        exceptions = self.exceptions | named if adds else self.exceptions - named
        ranks = {
            name: max(halt.rank, self.ranks.get(name, 0)) for name in named if not halt.release
        }
        return replace(self, exceptions=exceptions, ranks=self.ranks | ranks)


def halted_rule(campaign: str, rank: int) -> bytes:
    """Return a rule that stops a campaign. It needs nothing that only a worker knows."""
    times = dict.fromkeys(("window_start", "valid_until", "fallback_until"), rank_text(rank))
    zeros = ("throttle", "multiplier", "click_bonus", "impression_bonus", "max_multiplier")
    return orjson.dumps(
        {"format_version": 1, "campaign": campaign, **times}
        | dict.fromkeys((*zeros, "budget_left", "fallback_budget"), 0.0)
        | dict.fromkeys(("bid_cap", "price_cap", "target_cpa"))
        | {"shape": "reciprocal", "billing": "click", "halted": True}
    )


def rank_text(rank: int) -> str:
    return datetime.fromtimestamp(rank, UTC).isoformat().replace("+00:00", "Z")
