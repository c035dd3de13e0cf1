"""The latest rules of each campaign, and what an ad server may do once they have expired."""

import random
import time
from collections.abc import Mapping
from threading import Lock
from types import MappingProxyType
from typing import Any

from adpace.client.rule import Rule
from pacer.errors import InputError


class RuleBook:
    """Scores and bids for candidates, by the latest rules of each campaign.

    It does no I/O: give it each record with `update`. Any thread may call any method.

    With a `share` of 0, a campaign stops when its rules expire. Otherwise it goes on under them
    until this server has spent that share of their `fallback_budget`, so each ad must be told to
    `shown`. The shares of all servers should add up to at most 1.
    """

    def __init__(self, share: float = 0.0) -> None:
        if not 0 <= share <= 1:
            raise InputError(f"share is {share}: it should be from 0 to 1")
        self._share, self._lock = share, Lock()
        self._rules: dict[str, Rule] = {}
        self._spent: dict[str, float] = {}

    @property
    def rules(self) -> Mapping[str, Rule]:
        """A copy of the latest rules, by campaign. It includes those that have expired."""
        with self._lock:
            return MappingProxyType(dict(self._rules))

    def rule(self, campaign: str) -> Rule | None:
        return self._rules.get(campaign)

    def update(self, record: Mapping[str, Any], *, now: float | None = None) -> None:
        """Take in one record of the rules topic, or one campaign of /api/rules."""
        rule = Rule.of(record)
        with self._lock:
            held = self._rules.get(rule.campaign)
            # A worker that wakes from a freeze may publish old rules.
            if held is not None and rule.window_start < held.window_start:
                return
            self._rules[rule.campaign] = rule
            # One that is catching up publishes expired ones, which know nothing of later spend.
            is_new = held is None or rule.window_start > held.window_start
            if is_new and _or_now(now) < rule.valid_until:
                self._spent.pop(rule.campaign, None)

    def score(
        self,
        campaign: str,
        bid: float,
        pctr: float,
        pcvr: float | None = None,
        *,
        draw: float | None = None,
        now: float | None = None,
    ) -> float:
        """Return a candidate's score, or 0 if it may not take part.

        `draw` is a random number in [0, 1) for the throttle. Give a campaign's candidates in one
        search the same one. `now` is in seconds since the epoch.
        """
        rule = self._rules.get(campaign)
        if rule is None:
            return 0.0
        score = rule.score(bid, pctr, pcvr)
        return score if self._takes_part(rule, draw, _or_now(now)) else 0.0

    def bid(
        self,
        campaign: str,
        bid: float,
        pctr: float,
        pcvr: float | None = None,
        *,
        draw: float | None = None,
        now: float | None = None,
    ) -> float:
        """Return a candidate's paced bid, for a ranking of your own, or 0 if it may not take part.

        It is for a click, or for an impression if the campaign is billed for those. The arguments
        are those of `score`.
        """
        rule = self._rules.get(campaign)
        if rule is None:
            return 0.0
        paced = rule.bid(bid, pctr, pcvr)
        return paced if self._takes_part(rule, draw, _or_now(now)) else 0.0

    def shown(self, campaign: str, price: float, pctr: float) -> None:
        """Count an ad's expected cost. `price` and `pctr` are those of its impression event."""
        if not (price >= 0 and 0 <= pctr <= 1):
            raise InputError(f"an ad needs a price ≥ 0 and a pctr of 0 to 1, not {price}, {pctr}")
        with self._lock:
            if (rule := self._rules.get(campaign)) is not None:
                cost = price if rule.billing == "impression" else price * pctr
                self._spent[campaign] = self._spent.get(campaign, 0.0) + cost

    def _takes_part(self, rule: Rule, draw: float | None, now: float) -> bool:
        """Return whether the draw passes the throttle, and the rules hold at this time."""
        if not (random.random() if draw is None else draw) < rule.throttle:
            return False
        if now < rule.valid_until:
            return True
        allowed = self._share * rule.fallback_budget
        return now < rule.fallback_until and self._spent.get(rule.campaign, 0.0) < allowed


def _or_now(now: float | None) -> float:
    return time.time() if now is None else now
