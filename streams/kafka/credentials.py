"""A cluster's address and login, in the forms that Faust and aiokafka take."""

import asyncio
from typing import Any

from aiokafka.abc import AbstractTokenProvider
from faust.auth import OAuthCredentials, SASLCredentials, SSLCredentials

from producers.kafka.access.tokens import Tokens
from producers.kafka.cluster import Cluster


class _AsyncTokens(AbstractTokenProvider):
    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens

    async def token(self) -> str:
        return await asyncio.to_thread(self._tokens.token)

    def extensions(self) -> dict[str, str]:
        return self._tokens.extensions()


def faust_settings(cluster: Cluster) -> dict[str, Any]:
    """Keyword arguments for `faust.App`."""
    security = cluster.security
    settings: dict[str, Any] = {"broker": [f"kafka://{s}" for s in cluster.address.split(",")]}
    if security.tokens:
        tokens = _AsyncTokens(security.tokens)
        settings["broker_credentials"] = OAuthCredentials(oauth_cb=tokens, ssl_context=security.tls)
    elif security.mechanism:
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
    options = {"bootstrap_servers": cluster.address.split(","), **cluster.security.client_options()}
    if cluster.security.tokens:
        options["sasl_oauth_token_provider"] = _AsyncTokens(cluster.security.tokens)
    return options
