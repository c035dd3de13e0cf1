"""A run's topics. Their names start with the input's and the run's, so runs never mix."""

import re
from dataclasses import dataclass

from pacer.errors import InputError
from producers.kafka.topics import Layout

_MINUTE, _DAY = 60_000, 86_400_000
_FOREVER = {"cleanup.policy": "delete", "retention.ms": -1, "retention.bytes": -1}
# Compaction passes over the newest segment, so segments must roll for state to stay small.
_COMPACTED = {
    "cleanup.policy": "compact",
    "segment.ms": 60 * _MINUTE,
    "segment.bytes": 64 * 2**20,
    "min.compaction.lag.ms": 10 * _MINUTE,
}


def _kept(milliseconds: int) -> dict[str, object]:
    return {
        "cleanup.policy": "delete",
        "retention.ms": milliseconds,
        "retention.bytes": -1,
        "segment.ms": min(milliseconds, _DAY),
    }


_CONFIGS: dict[str, dict[str, object]] = {
    "run": dict(_FOREVER),
    "changes": dict(_FOREVER),
    "ticks": _kept(10 * _MINUTE),
    "tallies": _kept(10 * _MINUTE),
    "state": _COMPACTED,
    "windows": _kept(14 * _DAY),
    "totals": _COMPACTED,
    "rules": _COMPACTED,
    "campaigns": _COMPACTED,
    "journal": _COMPACTED,
    "ledger": _COMPACTED,
    # With room for the largest record of a default topic, and its reason.
    "dead-letters": _kept(14 * _DAY) | {"max.message.bytes": 2 * 2**20},
}


def check_topic_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,180}", name) or not name.strip("."):
        raise InputError(f"{name!r} cannot name a topic: use up to 180 of a-z A-Z 0-9 . _ -")


@dataclass(frozen=True)
class Topology:
    searches: str
    run: str = "main"

    def __post_init__(self) -> None:
        check_topic_name(self.searches)
        if not re.fullmatch(r"[A-Za-z0-9_-]{1,40}", self.run):
            raise InputError(f"{self.run!r} cannot name a run: use up to 40 of a-z A-Z 0-9 _ -")

    def __getitem__(self, part: str) -> str:
        """The name of one of the run's topics, or of a role's consumer group."""
        return f"{self.searches}.adpace.{self.run}.{part}"

    def layouts(self, partitions: int) -> dict[str, Layout]:
        return {
            self[part]: Layout(partitions if part == "ticks" else 1, configs)
            for part, configs in _CONFIGS.items()
        }
