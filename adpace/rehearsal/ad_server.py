"""An ad server that runs a log's auctions as adpace.RulesClient says, with a share of 1."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np

from pacer.auction.auction import Auction
from pacer.auction.searches import Searches
from pacer.model.campaigns import RIVAL
from pacer.model.rules import Rules
from pacer.model.tally import Tally
from pacer.units import MICROS, Array, Floats, Ints
from streams.rules.rows import FALLBACK

_FALLBACK_SEARCHES = 1024
"""Searches run at a time under expired rules. Those after a campaign's last ad are run again."""
_NEVER = np.iinfo(np.int64).max


def _ints() -> Ints:
    return np.empty(0, np.int64)


@dataclass(frozen=True)
class Ads:
    """Ads of the run's own campaigns that were shown, in time order."""

    ts: Ints = field(default_factory=_ints)
    search_key: Ints = field(default_factory=_ints)
    slot: Ints = field(default_factory=_ints)
    campaign: Array = field(default_factory=lambda: np.empty(0, np.int32))
    price: Floats = field(default_factory=lambda: np.empty(0))
    """Of a click, or of the impression if the campaign is billed so. In the currency."""
    pctr: Floats = field(default_factory=lambda: np.empty(0))
    value: Floats = field(default_factory=lambda: np.empty(0))
    clicked: Array = field(default_factory=lambda: np.empty(0, bool))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts := [part for part in parts if len(part)]) < 2:
            return parts[0] if parts else cls()
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.ts)

    def take(self, rows: Array | slice) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))


@dataclass(frozen=True)
class Delivery:
    """One window's rules, on their way to the ad server."""

    arrives: int
    valid_until: int
    rules: Rules
    fallback_budget: Floats


class AdServer:
    def __init__(self, auction: Auction, first: Delivery) -> None:
        self._auction, self._held, self._coming = auction, first, deque[Delivery]()
        self._spent = np.zeros(len(auction.campaigns))
        """The expected cost of the ads shown since valid rules last came."""

    def send(self, delivery: Delivery) -> None:
        if self._coming and self._coming[-1].arrives >= delivery.arrives:
            self._coming.pop()  # Both come as an outage ends, and only the later counts.
        self._coming.append(delivery)

    def serve(self, searches: Searches, explain: bool = False) -> tuple[Ads, Tally]:
        """Run the auctions, and return the ads shown and a tally with everything but the wins."""
        shown, offered, counted = [], 0, Tally.counted
        for part, rules, ads, slots in self._serve(searches):
            shown.append(ads)
            offered += slots
            if explain:
                counted += self._auction.run(part, rules, explain=True).counted
        return Ads.joined(shown), Tally(searches=len(searches), slots=offered, counted=counted)

    def receive(self, now: int) -> None:
        while self._coming and self._coming[0].arrives <= now:
            self._held = self._coming.popleft()
            if self._held.arrives < self._held.valid_until:
                self._spent = np.zeros_like(self._spent)

    def _serve(self, searches: Searches) -> Iterator[tuple[Searches, Rules, Ads, int]]:
        """Run the searches in parts that each have one set of rules, and yield each part."""
        while len(searches):
            self.receive(now := int(searches.ts[0]))
            held, until = self._held, self._coming[0].arrives if self._coming else _NEVER
            ends = [end for end in (held.valid_until, held.valid_until + FALLBACK) if end > now]
            count = int(np.searchsorted(searches.ts, min([until, *ends])))
            rules = held.rules
            if now >= held.valid_until:
                left = held.fallback_budget * bool(ends) - self._spent
                rules = replace(rules, throttle=rules.throttle * (left > 0))
                ahead = searches.slice(0, min(count, _FALLBACK_SEARCHES))
                count = self._until_used_up(ahead, rules, left)
            part = searches.slice(0, count)
            ads, slots, _ = self._run(part, rules)
            np.add.at(self._spent, ads.campaign, self._cost(ads))
            yield part, rules, ads, slots
            searches = searches.slice(count, len(searches))

    def _until_used_up(self, searches: Searches, rules: Rules, left: Floats) -> int:
        """Count the searches that go by until one uses up what a campaign has `left`."""
        ads, _, search = self._run(searches, rules)
        order = np.argsort(ads.campaign, kind="stable")
        campaign, running = ads.campaign[order], np.cumsum(self._cost(ads)[order])
        before = np.append(0, running)[np.searchsorted(campaign, campaign)]
        last = search[order][running - before >= left[campaign]]
        return int(last.min(initial=len(searches) - 1)) + 1

    def _run(self, searches: Searches, rules: Rules) -> tuple[Ads, int, Array]:
        """Return the campaigns' ads, the slots offered, and each ad's row in `searches`."""
        shown, slots = self._auction.shown(searches, rules)
        ours = np.flatnonzero(shown.campaign != RIVAL)
        search = shown.search[ours]
        ads = Ads(
            ts=searches.ts[search],
            search_key=searches.key[search],
            slot=shown.slot[ours].astype(np.int64),
            campaign=shown.campaign[ours],
            price=shown.price[ours] / MICROS,
            pctr=shown.rate[ours],
            value=shown.value[ours],
            clicked=shown.clicks[ours] > 0,
        )
        return ads, slots, search

    def _cost(self, ads: Ads) -> Floats:
        per_impression = self._auction.campaigns.per_impression[ads.campaign]
        return np.where(per_impression, ads.price, ads.price * ads.pctr)
