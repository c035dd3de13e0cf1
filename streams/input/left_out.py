"""The records of a window that do not count, each under exactly one count and with its reason."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pacer.model.calendar import to_iso
from pacer.model.tally import Tally
from pacer.units import SECOND
from streams.input.backlog import Fault, LiveWindow, Rows
from streams.input.dead_letters import DeadLetter, dead_letter

_BEHIND_SHARE, _BEHIND_EVENTS = 0.1, 3


class LeftOut:
    def __init__(self, window: LiveWindow) -> None:
        self._window = window
        self.rejected: list[Fault] = list(window.rejected)
        self.late: list[Fault] = []

    def counted_in(self, tally: Tally) -> Tally:
        return replace(tally, late=len(self.late), rejected=len(self.rejected))

    def letters(self) -> list[DeadLetter]:
        letters = []
        for kind, faults in (("rejected", sorted(self.rejected)), ("late", sorted(self.late))):
            originals = self._window.originals([offset for offset, _ in faults])
            letters += [
                dead_letter(it, kind, why) for it, (_, why) in zip(originals, faults, strict=True)
            ]
        return letters


def by_time(rows: Rows | None, reason: str) -> Iterator[Fault]:
    for offset, ts in zip(rows.offsets.tolist(), rows.ts.tolist(), strict=True) if rows else ():
        yield offset, f"ts is {to_iso(ts)}: {reason}"


def too_far_ahead(rows: Rows | None, allowed: int, limit: str) -> Iterator[Fault]:
    if rows:
        stamped = rows.ts > rows.stamps + allowed
        yield from by_time(
            rows.where(stamped), f"more than {limit} ahead of its Kafka record's timestamp"
        )
        yield from by_time(rows.where(~stamped), f"more than {limit} ahead of the wall clock")


def seconds_behind(window: LiveWindow) -> float:
    """Return how far the window's late records are behind it, or 0 if they are only a few."""
    late, others = window.late, len(window.rows or ())
    if not late or len(late) < max(_BEHIND_EVENTS, _BEHIND_SHARE * (len(late) + others)):
        return 0.0
    return float(window.start - np.median(late.ts)) / SECOND
