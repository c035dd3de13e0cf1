"""What a run keeps in Kafka and what its agents send each other.

producers.kafka.codec writes them.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pacer.accounting.summary import Totals
from pacer.plan import Plan
from pacer.rules import Rules
from pacer.state import ClosedWindow, State
from pacer.tally import Tally
from pacer.units import Ints


def _none() -> Ints:
    return np.empty(0, np.int64)


@dataclass(frozen=True)
class Cursor:
    """A partition's place in the input, as a window opens."""

    resume: int
    """The first record that belongs to this window or a later one."""
    read: int
    """The first record not seen yet. From here on, one of a closed window is late."""
    refused: Ints = field(default_factory=_none)
    """Offsets between the two that were ahead of the wall clock. Read again, they may not be."""
    charged: Ints = field(default_factory=_none)
    """Steering mode: the keys of the latest chargeable events, to know one that comes again."""


@dataclass(frozen=True)
class Setup:
    """All that defines a run. The first on the `run` topic holds, whoever wrote it."""

    settings: dict[str, Any]
    input: dict[str, Any]
    campaigns: str
    """JSON: a list of rows."""
    sheet: str
    """A hash of the campaigns as they were given."""
    plan: Plan
    topic_id: str
    offsets: list[int]
    """Where each partition starts."""
    start: int | None = None
    """A time in a live run's first window."""
    since: int | None = None
    """Events before this time are not part of the run."""


@dataclass(frozen=True)
class RunRecord:
    """On the `run` topic: the setup, and at a replay's end the sink's summary as JSON."""

    setup: Setup | None = None
    summary: str | None = None


@dataclass(frozen=True)
class Tick:
    round: str
    """Names the state that it was sent from. Only an answer that repeats it counts."""
    start: int
    end: int
    rules: Rules
    changes: int
    """The campaigns are the setup's, after the `changes` topic up to this offset."""
    cursor: Cursor


@dataclass(frozen=True)
class Answer:
    round: str
    partition: int
    tally: Tally
    cursor: Cursor
    quiet_until: int
    """On a live topic: later windows that end by this time are over here too, and empty."""


@dataclass(frozen=True)
class Position:
    """The pacing agent's whole state: duals, budgets and cursors together."""

    state: State
    cursors: list[Cursor]
    changes: int
    quiet_until: int


@dataclass(frozen=True)
class Step:
    """All that it takes to get from one Position to the next."""

    tally: Tally
    cursors: list[Cursor]
    changes: int
    quiet_until: int
    digest: str = ""
    """Of the state that it led to, to check a recovery by."""


@dataclass(frozen=True)
class Report:
    """On the `windows` topic: a window's result, and how the next one opens."""

    closed: ClosedWindow
    changes: int
    rules: Rules | None
    """None at a replay's end."""


@dataclass(frozen=True)
class Checkpoint:
    """The sink's totals as a day ends."""

    totals: Totals
    changes: int
    offset: int
    """The next on the `windows` topic."""
