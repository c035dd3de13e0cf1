"""A cluster's address and login, in the forms that Faust and aiokafka take."""

from typing import Any

from faust.auth import SASLCredentials, SSLCredentials

from producers.kafka.cluster import Cluster


def faust_settings(cluster: Cluster) -> dict[str, Any]:
    """Keyword arguments for `faust.App`."""
    security = cluster.security
    settings: dict[str, Any] = {"broker": [f"kafka://{s}" for s in cluster.address.split(",")]}
    if security.mechanism:
        settings["broker_credentials"] = SASLCredentials(
            username=security.username,
            password=security.password,
            mechanism=security.mechanism,
            ssl_context=security.tls,
        )
    elif security.tls:
        settings["broker_credentials"] = SSLCredentials(security.tls)
    return settings


def aiokafka_options(cluster: Cluster) -> dict[str, Any]:
    """Keyword arguments for `AIOKafkaConsumer`, `AIOKafkaProducer` and `AIOKafkaAdminClient`."""
    return {"bootstrap_servers": cluster.address.split(","), **cluster.security.client_options()}
