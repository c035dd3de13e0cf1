"""Each warning of a live run, declared once: its kind, title, test and message.

A warning tells of a fault that the run outlives. The log, /healthz, /metrics and the page all
follow from WARNINGS, and a test holds it against deploy/alerts.yml and docs/reference/page.md.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

RECENT_MINUTES = 10
_LEAST_SHARE, _RISE, _HIGH_SHARE = 0.01, 2, 0.1
_RULES_SPARE_SECONDS = 15
_MOST_MESSAGES = 5


@dataclass(frozen=True)
class Readings:
    """What the tests look at. The worker gives the first four, and the page's Monitor the rest."""

    held_seconds: Mapping[Any, float] = field(default_factory=dict)
    """By partition: how long an open transaction has held it."""
    behind_seconds: Mapping[Any, float] = field(default_factory=dict)
    """By partition: how late its messages come."""
    registry_faults: Sequence[str] = ()
    registry_refusals: Sequence[str] = ()
    unbilled: float = 0
    rules_age_seconds: float = 0
    """The wall clock less the start of the window that the ad servers' rules are for."""
    rules_due_seconds: float = 0
    dropped_shares: Mapping[str, tuple[float, float | None]] = field(default_factory=dict)
    """For "late" and "rejected": their share of recent messages, and of any before those."""
    lowered: Mapping[str, float] = field(default_factory=dict)
    """By campaign: the billed spend that changes took back in the last hour."""
    output_faults: Sequence[str] = ()

    @property
    def lag_seconds(self) -> float:
        return max([0, *self.held_seconds.values(), *self.behind_seconds.values()])


Test = Callable[[Readings], Iterator[str]]
"""Yields a message for each fault that it finds."""


class Declared(NamedTuple):
    title: str
    test: Test


WARNINGS: dict[str, Declared] = {}
"""By kind, the gravest first."""


def raised(readings: Readings) -> list[dict[str, str]]:
    """Return the kind and message of each warning that these readings raise."""
    return [
        {"kind": kind, "message": message}
        for kind, declared in WARNINGS.items()
        for message in list(declared.test(readings))[:_MOST_MESSAGES]
    ]


def _warning(kind: str, title: str) -> Callable[[Test], Declared]:
    return lambda test: WARNINGS.setdefault(kind, Declared(title, test))


@_warning("unbilled", "Money unbilled")
def _unbilled(run: Readings) -> Iterator[str]:
    if run.unbilled > 0:
        money = f"{run.unbilled:,.2f}" if run.unbilled >= 0.01 else f"{run.unbilled:f}"
        yield f"Events that cost {money} were not billed. The dead letters give the reasons."


@_warning("stale_rules", "Stale rules")
def _stale_rules(run: Readings) -> Iterator[str]:
    if run.rules_age_seconds > run.rules_due_seconds + _RULES_SPARE_SECONDS:
        yield (
            f"The rules are {run.rules_age_seconds:,.0f} seconds old, and new ones are due after "
            f"{run.rules_due_seconds:,.0f}. Ad servers go on bidding by the old ones."
        )


@_warning("partition_behind", "A partition is behind")
def _partition_behind(run: Readings) -> Iterator[str]:
    for partition, seconds in run.behind_seconds.items():
        yield (
            f"Messages on {partition} come {seconds:,.0f} seconds or more too late for their "
            "window. Its producer is behind, or grace_seconds is too short."
        )


@_warning("open_transaction", "An open transaction")
def _open_transaction(run: Readings) -> Iterator[str]:
    for partition, seconds in run.held_seconds.items():
        yield (
            f"An open transaction has held {partition} for {seconds:,.0f} seconds. Nothing after "
            "it can be read until it ends."
        )


@_warning("registry_away", "The schema registry is unreachable")
def _registry_unreachable(run: Readings) -> Iterator[str]:
    return (f"{fault} The run waits for it." for fault in run.registry_faults)


@_warning("registry_login_refused", "The schema registry refuses the login")
def _registry_login_refused(run: Readings) -> Iterator[str]:
    return (f"{refusal} The run waits for it." for refusal in run.registry_refusals)


@_warning("billing_lowered", "A backdated change")
def _billing_lowered(run: Readings) -> Iterator[str]:
    for campaign, money in sorted(run.lowered.items(), key=lambda each: -each[1]):
        yield (
            f"A change that is stamped before money already billed has lowered what {campaign!r} "
            f"was billed by {money:,.{2 if money >= 0.01 else 6}f}."
        )


@_warning("output_failed", "The page or the run folder fails")
def _output_failed(run: Readings) -> Iterator[str]:
    return (f"{fault} Pacing goes on, and it is tried again." for fault in run.output_faults)


@_warning("late_messages", "Late messages")
def _late_messages(run: Readings) -> Iterator[str]:
    return _share_too_high(run, "late")


@_warning("rejected_messages", "Rejected messages")
def _rejected_messages(run: Readings) -> Iterator[str]:
    return _share_too_high(run, "rejected")


def _share_too_high(run: Readings, word: str) -> Iterator[str]:
    """Warn of a share that has risen, or that is high however long it has been so."""
    share, before = run.dropped_shares.get(word, (0, None))
    if share >= min(max(_LEAST_SHARE, _RISE * (before or 0)), _HIGH_SHARE):
        earlier = "" if before is None else f", against {before:.1%} before"
        yield (
            f"{share:.1%} of the messages of the last {RECENT_MINUTES} minutes were "
            f"{word}{earlier}. The dead letters give the reasons."
        )
