"""What a run keeps in Kafka and what its agents send each other.

producers.kafka.codec writes them by their fields' names, so a new field needs a default.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pacer.engine.state import ClosedWindow, State
from pacer.ledger.money import MoneyEvents
from pacer.ledger.state import LedgerState
from pacer.ledger.timeline import BEGINNING
from pacer.model.events import Events
from pacer.model.plan import Plan
from pacer.model.rules import Rules
from pacer.model.tally import Tally
from pacer.reports.summary import Totals
from pacer.units import Floats, Ints
from streams.records.ledger import LedgerStep, StoredLedger

CHANGE_REVISION = 2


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
    """Only for `migrations`."""
    furthest: int = 0
    """The offset up to which a live partition has been fetched."""
    leader_epoch: int = -1
    """The epoch of the last batch there. With it, any worker can tell if the log is truncated."""

    def same_place(self, other: "Cursor") -> bool:
        places = (self.resume, self.read) == (other.resume, other.read)
        return places and self.refused.tolist() == other.refused.tolist()


@dataclass(frozen=True)
class Source:
    """A partition of one of the input's topics."""

    topic: str
    partition: int

    def __str__(self) -> str:
        return f"partition {self.partition} of {self.topic}"


@dataclass(frozen=True)
class InputTopic:
    name: str
    id: str
    offsets: list[int]
    """Where each partition starts. One that is added later starts at 0."""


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
    """Where each partition of the first topic starts. `ticks` has as many as all topics had."""
    start: int | None = None
    """A time in a live run's first window."""
    since: int | None = None
    """Events before this time are not part of the run."""
    more_topics: list[InputTopic] = field(default_factory=list)
    fitted: dict[str, Any] = field(default_factory=dict)
    """For searches that list only the ads shown: what was learnt from a history."""
    has_registry: bool = False
    version: int = 1
    """The format that the run began in. Only for `migrations`."""
    change_revision: int = 1
    """See streams.changes.revision."""
    restored: "Restored | None" = None

    def topics(self, first: str) -> list[InputTopic]:
        return [InputTopic(first, self.topic_id, self.offsets), *self.more_topics]

    @property
    def partitions(self) -> int:
        return sum(len(topic.offsets) for topic in self.topics(""))


@dataclass(frozen=True)
class RunRecord:
    """On the `run` topic: the setup, word that a step is stored, and a replay's summary as JSON."""

    setup: Setup | None = None
    summary: str | None = None
    begun: bool = False


@dataclass(frozen=True)
class ChangeSnapshot:
    """On the `campaigns` topic: what the `changes` topic comes to, up to an offset."""

    read: int
    changes: str
    """JSON: the changes that still bear on anything."""
    sheets: list[str]
    unfinished: dict[str, dict[str, str]]


@dataclass(frozen=True)
class Tick:
    round: str
    """Names the state that it was sent from. Only an answer that repeats it counts."""
    start: int
    end: int
    rules: Rules
    changes: int
    as_of: int | None
    """With `changes`, it picks the campaigns: see `ChangeLog.engine`."""
    sources: list[Source]
    """Those that this partition of `ticks` serves."""
    cursors: list[Cursor]
    open_from: int = BEGINNING
    """Steering mode: days that start before this are final."""


@dataclass(frozen=True)
class Unread:
    """The records that a partition is known to hold beyond an answer, while it is behind."""

    records: int = 0
    campaign: Ints = field(default_factory=_none)
    cost: Ints = field(default_factory=_none)
    """Steering mode: an estimate of the money in them for each of those campaigns."""


@dataclass(frozen=True)
class Answer:
    round: str
    source: Source
    tally: Tally
    """In steering mode it lacks the money events, which count only if the ledger finds them new."""
    cursor: Cursor
    quiet_until: int
    """On a live topic: later windows that end by this time are over here too, and empty."""
    behind_seconds: float = 0.0
    """How late its events came, if many did."""
    changes: int = 0
    """The offset up to which its campaigns go."""
    money: MoneyEvents = field(default_factory=MoneyEvents)
    details: Events = field(default_factory=Events)
    """The same events, as a pacer learns from them."""
    is_part: bool = False
    """Whether this is only some late records, and the window goes on from `cursor`."""
    asked_from: Cursor | None = None
    """The tick's cursor. It tells the parts of one round apart."""
    unread: Unread = Unread()


@dataclass(frozen=True)
class Position:
    """The pacing agent's whole state: duals, budgets and cursors together."""

    state: State
    cursors: list[Cursor]
    changes: int
    quiet_until: int
    as_of: int | None = None
    """The time up to which changes are in force, or None if each is as soon as it is read."""
    added: list[Source] = field(default_factory=list)
    """The partitions that came after the setup. Their cursors are the last."""
    ledger: StoredLedger | None = None


@dataclass(frozen=True)
class Restored:
    """What a run took over from a savepoint."""

    savepoint: str
    """Its id, and any day that is billed afresh."""
    position: Position
    changes: ChangeSnapshot
    """Those of the saved run. They come before the first offset of this one's."""
    history: Ints
    """The segment on the `ledger` topic that lists them for `adpace history`."""
    read_before: dict[str, int]
    """By source: the saved run had read the records before this offset."""
    money_from: int
    """Of those records, only money from this time on goes to the ledger again."""


@dataclass(frozen=True)
class Upgrade:
    """What a migration changes in a position."""

    as_of: int
    ledger: LedgerState | None
    names: list[str]


@dataclass(frozen=True)
class Rescue:
    """Takes changes before their time, because the pacer fails on a window without them."""

    as_of: int
    afresh: bool
    """Whether the pacers' duals start again too."""


@dataclass(frozen=True)
class Step:
    """All that it takes to get from one Position to the next."""

    tally: Tally
    cursors: list[Cursor]
    changes: int
    quiet_until: int
    digest: str = ""
    """Of the state that it led to, to check a recovery by."""
    added: list[Source] = field(default_factory=list)
    behind: dict[str, float] = field(default_factory=dict)
    ledger: LedgerStep | None = None
    upgrade: Upgrade | None = None
    """A step with this closes no window."""
    windows: int = 0
    """How many the run has closed after it."""
    unread: dict[str, int] = field(default_factory=dict)
    lowered: dict[str, float] = field(default_factory=dict)
    rescue: Rescue | None = None


@dataclass(frozen=True)
class Report:
    """On the `windows` topic: a window's result, and how the next one opens."""

    closed: ClosedWindow
    changes: int
    rules: Rules | None
    """None at a replay's end."""
    as_of: int | None = None
    behind: dict[str, float] = field(default_factory=dict)
    """The partitions whose events came late, and by how many seconds."""
    day_budget: Floats | None = None
    """The next window's `Engine.day_budget`, where some budget is longer than a day."""
    unread: dict[str, int] = field(default_factory=dict)
    """The partitions that had a backlog in this window, and the most records that were unread."""
    lowered: dict[str, float] = field(default_factory=dict)
    """The campaigns whose billed spend a backdated change has lowered, and by how much."""
    rescued: bool = False
    """Whether the window was closed with the campaigns of the next. See `Rescue`."""


@dataclass(frozen=True)
class Checkpoint:
    """The sink's totals as a day ends."""

    totals: Totals
    changes: int
    offset: int
    """The next on the `windows` topic."""
    as_of: int | None = None
