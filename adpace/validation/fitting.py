"""Looks for each cause in turn, and tries the settings that they propose."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from adpace.config import Config
from adpace.validation import causes as plain
from adpace.validation import floors, ranking
from adpace.validation.causes import Cause
from adpace.validation.gaps import CLOSE, beside, widest
from adpace.validation.logged import Logged
from adpace.validation.outcomes import Outcome, replay
from adpace.validation.rereading import reread
from adpace.validation.units import wrong_unit
from pacer.model.campaigns import Campaign
from pacer.units import Array
from producers.log.log import Log

_Finder = Callable[[Logged], Iterable[Cause]]
_STAGES: tuple[tuple[_Finder, ...], ...] = (
    (plain.paced, plain.pricing, ranking.squashing),
    (floors.reserve_per_click,),
    (floors.by_query,),
    (floors.min_cpc,),
    (floors.reserve, plain.slots, plain.click_rates, plain.losers, ranking.misranked, plain.sheet),
)
"""Each looks at the log under the settings that those before it fitted."""
_LUCK = 0.1
"""Gaps that differ by fewer points are as wide as each other."""


def find_causes(logged: Logged) -> tuple[list[Cause], Logged]:
    """Return the causes, and the log as it is read with its money in the right unit."""
    found = [unit] if (unit := wrong_unit(logged)) else []
    logged = in_units = _under(logged, found)
    if misread := plain.misread(logged):  # Nothing can be fitted to such a column.
        return found + misread, in_units
    latest: list[Cause] = []
    for stage in _STAGES:
        logged = _under(logged, latest)
        latest = [cause for find in stage for cause in find(logged)]
        found += latest
    return found, in_units


def _under(logged: Logged, causes: Sequence[Cause]) -> Logged:
    return Logged(*_applied(logged, causes)) if any(each.settings for each in causes) else logged


def _applied(logged: Logged, causes: Sequence[Cause]) -> tuple[Config, Sequence[Campaign], Log]:
    """Return what a run would be given if the causes' settings were added to the command."""
    config = logged.config.changed({k: v for each in causes for k, v in each.settings.items()})
    config = config.changed(config.input.auction)
    table = next((each.floors for each in causes if each.floors), {})
    return config, *reread(logged.rows, logged.log, logged.config.input, config.input, table)


@dataclass
class Trials:
    """Replays of a log under some of the fitted settings."""

    logged: Logged
    target: Outcome
    """The log's own figures, in the right unit of money."""
    before: dict[str, Any]
    """The totals of the replay with no fitted setting."""
    known: Array
    _totals: dict[tuple[str, ...], dict[str, Any]] = field(default_factory=dict)

    def helpful(self, causes: Sequence[Cause]) -> tuple[list[Cause], dict[str, Any]]:
        """Return the causes less any settings that widen the gap, and the totals under the rest.

        One setting may need another, so all are tried together. If a gap remains, each is taken
        out in turn, the last fitted first.
        """
        kept = [cause for cause in causes if cause.settings]
        for cause in kept[::-1]:
            others = [each for each in kept if each is not cause]
            if cause.cause != "units" and self._widens(kept, others):
                kept = others
        if self._widens(kept, []):
            kept = []
        return [*self._without_settings(causes, kept)], self._total(kept) if kept else {}

    def _widens(self, causes: Sequence[Cause], others: Sequence[Cause]) -> bool:
        gap = widest(self._total(causes))
        return gap > CLOSE and gap > widest(self._total(others)) + _LUCK

    def _total(self, causes: Sequence[Cause]) -> dict[str, Any]:
        key = tuple(cause.cause for cause in causes)
        if key and key not in self._totals:
            replayed = replay(*_applied(self.logged, causes))
            self._totals[key] = beside(self.target.total, replayed.total, self.known)
        return self._totals.get(key, self.before)

    @staticmethod
    def _without_settings(causes: Sequence[Cause], kept: Sequence[Cause]) -> Iterator[Cause]:
        for cause in causes:
            if cause.settings and cause not in kept:
                message = (
                    f"{cause.message} No setting is given, since it widened the gap when tried."
                )
                cause = replace(cause, message=message, settings={}, floors={})
            yield cause
