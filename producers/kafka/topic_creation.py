"""Creates topics with as many of their settings as the cluster allows."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from kafka.admin import ConfigResource
from kafka.errors import (
    InvalidConfigurationError,
    InvalidReplicationFactorError,
    InvalidRequestError,
    KafkaError,
    PolicyViolationError,
    TopicAlreadyExistsError,
    TopicAuthorizationFailedError,
    for_code,
)

from pacer.errors import RunError
from producers.kafka.access.tuning import PREFIX, REPLICAS

Settings = dict[str, str]
_REFUSALS = (
    InvalidConfigurationError,
    InvalidReplicationFactorError,
    InvalidRequestError,
    PolicyViolationError,
)
_POLICY, _IN_SYNC, _FOR_EVER = "cleanup.policy", "min.insync.replicas", "-1"
_log = logging.getLogger("adpace.kafka")


class TopicCreator:
    def __init__(self, admin: Any, brokers: int) -> None:
        self._admin, self._replicas = admin, min(3, brokers)
        self._left_out: set[str] = set()

    def create(self, name: str, partitions: int, ours: Mapping[str, object], own: Settings) -> None:
        """Create a topic, without any setting that is refused but `own` ones and compaction."""
        wanted = {REPLICAS: self._replicas, **ours, **own}
        wanted.setdefault(_IN_SYNC, max(1, int(str(wanted[REPLICAS] or 1)) - 1))
        settings = {key: str(value) for key, value in wanted.items() if value != ""}
        if (refusal := self._ask(name, partitions, settings)) is None:
            return
        needed = {k: v for k, v in settings.items() if k in own or (k, v) == (_POLICY, "compact")}
        for kept in (self._allowed(name, partitions, needed, settings), needed):
            if (refusal := self._ask(name, partitions, kept)) is None:
                self._left_out |= settings.keys() - kept.keys()
                if settings.get("retention.ms") == _FOR_EVER and "retention.ms" not in kept:
                    _warn_of_retention(name)
                return
        raise RunError(
            f"the cluster refuses the topic {name!r} with {_listed(needed) or 'no settings'}: "
            f"{refusal.rstrip('.')}. Set {PREFIX}TOPIC_SETTINGS, or create the topic beforehand"
        )

    def report(self) -> None:
        if self._left_out:
            _log.info(
                "The cluster refuses our %s on some topics, so its own hold there. "
                "%sTOPIC_SETTINGS gives others.",
                ", ".join(sorted(self._left_out)),
                PREFIX,
            )

    def _allowed(self, name: str, partitions: int, needed: Settings, wanted: Settings) -> Settings:
        """Find the settings that the cluster takes, by trying each. Refusals are worded freely."""
        kept = dict(needed)
        for key, value in wanted.items():
            # More replicas in sync than the cluster's default gives would block every write.
            if key in kept or (key == _IN_SYNC and REPLICAS not in kept):
                continue
            if self._ask(name, partitions, kept | {key: value}, validate_only=True) is None:
                kept[key] = value
        return kept

    def _ask(self, name: str, partitions: int, settings: Settings, **options: bool) -> str | None:
        """Why the cluster refuses these settings, if it does."""
        configs = dict(settings)
        replicas = int(configs.pop(REPLICAS, -1))
        spec = {"num_partitions": partitions, "replication_factor": replicas, "configs": configs}
        [reply] = self._admin.create_topics({name: spec}, raise_errors=False, **options)["topics"]
        error = for_code(reply["error_code"])
        if not reply["error_code"] or error is TopicAlreadyExistsError:  # Another was quicker.
            return None
        if error is TopicAuthorizationFailedError:
            raise RunError(
                f"the cluster does not let this login create the topic {name!r}. Its ACLs must "
                "allow Create on it, or else Describe on one that was created beforehand"
            )
        if error not in _REFUSALS:
            raise error(reply.get("error_message"))
        return str(reply.get("error_message") or error.__name__)


def check_made_beforehand(admin: Any, name: str, wanted: Mapping[str, object]) -> None:
    """Warn of settings under which the cluster would remove what a run needs."""
    found = {}
    with suppress(KafkaError, LookupError):  # The login need not be allowed to ask.
        resource = ConfigResource("TOPIC", name, [_POLICY, "retention.ms"])
        described = admin.describe_configs([resource], config_filter="all")["topic"][name]
        found = {key: each["value"] for key, each in described.items()}
    if wanted.get(_POLICY, found.get(_POLICY)) != found.get(_POLICY, wanted.get(_POLICY)):
        _log.warning(
            "the topic %s has %s=%s, and may lose what the run needs. Set it to %s.",
            *(name, _POLICY, found[_POLICY], wanted[_POLICY]),
        )
    elif str(wanted.get("retention.ms")) == _FOR_EVER != found.get("retention.ms", _FOR_EVER):
        _warn_of_retention(name)


def _warn_of_retention(name: str) -> None:
    _log.warning(
        "the cluster does not keep %s for ever. Once its retention removes a record, no worker "
        "can start on this run: give it the longest retention.ms that is allowed.",
        name,
    )


def _listed(settings: Settings) -> str:
    return ", ".join(f"{key}={value}" for key, value in settings.items())
