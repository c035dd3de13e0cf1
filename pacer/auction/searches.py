"""Searches as the auction takes them: one array a field, and no Python object a candidate."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pacer.units import Array, Floats, Ints

DEFAULT_SLOTS = -1
"""In `slots`: the search does not say, so the setting holds."""
_CANDIDATE_FIELDS = ("campaign", "bid", "pctr", "pcvr", "shown_at", "clicked", "quality", "paced")


def _absent() -> Floats:
    return np.empty(0)


@dataclass(frozen=True)
class Searches:
    """Search i has the candidates `offsets[i]:offsets[i + 1]`, in the order they were listed."""

    ts: Ints
    key: Ints
    """The hash of the search's id."""
    slots: Array
    """int32."""
    reserve: Floats
    """NaN where the setting holds."""
    offsets: Array
    """int32."""

    campaign: Array
    """int32: a number in the run's campaigns, or RIVAL."""
    bid: Floats
    """0 for the lower listings of a campaign and item that is listed twice."""
    pctr: Floats
    pcvr: Floats
    """NaN where the log has none."""
    shown_at: Array
    """int8: the logged slot from 1, or 0."""
    clicked: Array
    """int8: the logged outcome."""

    min_cpc: Floats = field(default_factory=_absent)
    """By search, and NaN where the setting holds. It and the next two are empty in most logs."""
    quality: Floats = field(default_factory=_absent)
    """By candidate: a factor on its score, for ranking."""
    paced: Floats = field(default_factory=_absent)
    """By candidate: the share of its bid that the log's pacer posted. 0 if that throttled it."""

    def __len__(self) -> int:
        return len(self.ts)

    def slice(self, first: int, stop: int) -> Self:
        return replace(
            self,
            ts=self.ts[first:stop],
            key=self.key[first:stop],
            slots=self.slots[first:stop],
            reserve=self.reserve[first:stop],
            min_cpc=self.min_cpc[first:stop],
            offsets=self.offsets[first : stop + 1],
        )

    def compact(self) -> Self:
        """Without the candidates that a slice leaves on either side."""
        span = slice(self.offsets[0], self.offsets[-1])
        columns = {name: getattr(self, name)[span] for name in _CANDIDATE_FIELDS}
        return replace(self, offsets=self.offsets - self.offsets[0], **columns)
