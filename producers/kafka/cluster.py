"""A Kafka cluster: where it is, how to log in, and clients that are set up for it."""

import logging
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.errors import KafkaTimeoutError

from pacer.errors import InputError, RunError
from producers.kafka.access.diagnosis import Server, diagnose
from producers.kafka.access.security import PREFIX, Security
from producers.kafka.access.tuning import REQUEST_BYTES, Tuning

_SERVER = re.compile(r"(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<name>[\w.-]+)):(?P<port>[0-9]{1,5})")


@dataclass(frozen=True)
class Cluster:
    """`Cluster.at` makes one from a user's address; `Cluster(address)` is one with no security."""

    address: str
    security: Security = field(default_factory=Security)
    tuning: Tuning = field(default_factory=Tuning)

    def __post_init__(self) -> None:
        _quiet_client_logs()

    @classmethod
    def at(cls, address: str) -> "Cluster":
        """The cluster at HOST:PORT[,HOST:PORT], secured as the ADPACE_KAFKA_* variables say."""
        if "@" in address:
            raise InputError(
                "A Kafka address cannot hold a login. "
                f"Give HOST:PORT, and set {PREFIX}USERNAME and {PREFIX}PASSWORD."
            )
        parts = [part.strip().lower().removeprefix("kafka://") for part in address.split(",")]
        for part in parts:
            _server(part)
        address = ",".join(parts)
        security = Security.from_environment(os.environ, address)
        return cls(address, security, Tuning.from_environment(os.environ, address))

    def check(self, seconds: float = 4.5) -> None:
        """Raise a RunError that names the cause, unless a broker answers and lets us in."""
        self.brokers(seconds)

    def brokers(self, seconds: float = 15) -> int:
        """How many are running. kafka-python's `describe_cluster` fails before Kafka 3.7."""
        return diagnose([_server(part) for part in self.address.split(",")], self.security, seconds)

    def environment(self) -> dict[str, str]:
        """The whole environment for a child process that must reach this same cluster."""
        # Blanked, not dropped, so that laying this over os.environ has the same effect.
        inherited = {k: "" if k.startswith(PREFIX) else v for k, v in os.environ.items()}
        return inherited | dict(self.security.variables) | {"ADPACE_KAFKA": self.address}

    def client_options(self) -> dict[str, Any]:
        """Keyword arguments that every kafka-python client takes."""
        return {
            "bootstrap_servers": self.address.split(","),
            "bootstrap_timeout_ms": 10_000,
            # The default backs off to 30 s, long after a restarted broker is back.
            "reconnect_backoff_max_ms": 1_000,
            **self.security.kafka_python_options(),
        }

    def producer(self, **overrides: Any) -> KafkaProducer:
        """An idempotent producer that waits for all replicas and creates no topic."""
        defaults = {"allow_auto_create_topics": False, "metrics_enabled": False}
        limit = {"max_request_size": REQUEST_BYTES}
        return self._client(KafkaProducer, defaults | limit | overrides)

    def consumer(self, **overrides: Any) -> KafkaConsumer:
        """A consumer that joins no group, commits nothing and creates no topic."""
        defaults = {
            "group_id": None,
            "enable_auto_commit": False,
            "allow_auto_create_topics": False,
            "auto_offset_reset": "earliest",
            "metrics_enabled": False,
        }
        return self._client(KafkaConsumer, defaults | overrides)

    def admin(self) -> KafkaAdminClient:
        return self._client(KafkaAdminClient, {})

    def _client(self, make: Callable[..., Any], options: dict[str, Any]) -> Any:
        try:
            return make(**self.client_options() | options)
        except KafkaTimeoutError:
            pass
        self.check()
        raise RunError(f"Cannot use Kafka at {self.address}: it answers too slowly.")


def _server(text: str) -> Server:
    match = _SERVER.fullmatch(text)
    if not match or not 0 < int(match["port"]) < 65536:
        raise InputError(
            f"{text!r} is not a Kafka address. Give HOST:PORT, such as localhost:9092, "
            "or several with commas between them."
        )
    return match["ipv6"] or match["name"], int(match["port"])


def _quiet_client_logs() -> None:
    """The libraries log each retry as an error, and at debug level the bytes of a login."""
    for name in ("kafka", "aiokafka"):
        logger = logging.getLogger(name)
        logger.propagate = False
        logger.setLevel(max(logger.level, logging.INFO))
        if not logger.handlers:
            logger.addHandler(logging.NullHandler())
