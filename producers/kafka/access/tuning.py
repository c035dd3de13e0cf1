"""What a cluster may demand of its clients, read from ADPACE_KAFKA_* variables."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Self

from pacer.errors import InputError, suggest

PREFIX = "ADPACE_KAFKA_"
NAMES = ("SESSION_SECONDS", "MAX_REQUEST_BYTES", "TOPIC_SETTINGS")
SESSION_SECONDS = 6
"""How long a dead worker keeps its partitions. It is the least that Kafka allows by default."""
REQUEST_BYTES = 1_000_000
"""Only a request with a single larger record, which is a dead letter, holds more."""
REPLICAS = "replication.factor"
_LARGEST_REQUEST, _EVENT_HUBS_REQUEST = 2 * 2**20, 1_046_528
_SETTING = re.compile(r"(?:([a-z-]+):)?([a-z][a-z0-9._]*)=([^\s=]*)")


@dataclass(frozen=True)
class Tuning:
    session_seconds: int = SESSION_SECONDS
    max_request_bytes: int = _LARGEST_REQUEST
    topic_settings: tuple[tuple[str, str, str], ...] = ()
    """The last part of a topic's name (or "" for all), a setting, and its value."""

    @classmethod
    def from_environment(cls, environment: Mapping[str, str], address: str = "") -> Self:
        def whole(name: str, default: int, least: int, most: int) -> int:
            text = environment.get(PREFIX + name, "").strip() or str(default)
            if not (re.fullmatch(r"[0-9]{1,12}", text) and least <= int(text) <= most):
                raise InputError(
                    f"{PREFIX}{name} is {text[:40]!r}. Give a whole number from {least} to {most}."
                )
            return int(text)

        largest = _EVENT_HUBS_REQUEST if ".servicebus." in address else _LARGEST_REQUEST
        return cls(
            whole("SESSION_SECONDS", SESSION_SECONDS, 3, 1800),
            whole("MAX_REQUEST_BYTES", largest, REQUEST_BYTES, 2**31 - 1),
            _topic_settings(environment.get(f"{PREFIX}TOPIC_SETTINGS", "")),
        )

    def check_parts(self, topics: Collection[str]) -> None:
        """Refuse a setting for a topic that a run does not have."""
        parts = [topic.rpartition(".")[2] for topic in topics]
        for part in {part for part, _, _ in self.topic_settings} - {"", *parts}:
            raise InputError(
                f"{PREFIX}TOPIC_SETTINGS names {part!r}, which is not one of a run's topics. "
                f"{suggest(part, parts)}"
            )

    def settings_of(self, topic: str) -> dict[str, str]:
        """Return the user's settings for a topic. An empty value leaves one to the cluster."""
        return {
            name: value
            for wanted in ("", topic.rpartition(".")[2] if ".adpace." in topic else "")
            for part, name, value in self.topic_settings
            if part == wanted
        }


def _topic_settings(text: str) -> tuple[tuple[str, str, str], ...]:
    settings = []
    # A value may hold a comma too, as compact,delete does.
    for each in filter(None, re.split(r",?\s+|,(?=[^,=]+=)", text.strip(" ,"))):
        found = _SETTING.fullmatch(each)
        if found is None or (found[2] == REPLICAS and not re.fullmatch(r"[0-9]{0,3}", found[3])):
            raise InputError(
                f"{PREFIX}TOPIC_SETTINGS has {each[:80]!r}. Give settings such as "
                "min.insync.replicas=1,windows:retention.ms=86400000"
            )
        settings.append((found[1] or "", found[2], found[3]))
    return tuple(settings)
