"""A schema registry with Confluent's API. Its address and login are each process's own."""

import os
from urllib.parse import urlsplit

from pacer.errors import InputError, RunError

VARIABLE = "ADPACE_SCHEMA_REGISTRY"


class RegistryAway(RunError):
    """The registry gave no verdict on a schema. The same messages can be tried again later."""


def use_registry(url: str) -> None:
    """For this process's decoders, and those of the processes that it starts."""
    os.environ[VARIABLE] = _checked(url)


def _checked(url: str) -> str:
    if "@" in url:
        raise InputError(
            "A schema registry's URL cannot hold a login. "
            f"Set {VARIABLE}_USERNAME and {VARIABLE}_PASSWORD."
        )
    try:
        parts = urlsplit(url.strip())
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or parts.query or parts.fragment:
        raise InputError(
            f"{url!r} is not a schema registry's URL. Give one such as http://localhost:8081."
        )
    return parts.geturl().rstrip("/")
