"""A schema registry with Confluent's API. Its address and login are each process's own."""

import os
import ssl
from base64 import b64encode
from collections.abc import Mapping
from dataclasses import dataclass
from http.client import HTTPException
from typing import Any, Self
from urllib.error import HTTPError
from urllib.parse import quote, urlsplit
from urllib.request import HTTPSHandler, Request, build_opener

from pacer.errors import InputError, RunError, suggest
from producers.kafka.access.requests import NoRedirects, json_object
from producers.kafka.access.secrets import read_secret

VARIABLE = "ADPACE_SCHEMA_REGISTRY"
_NAMES = ("USERNAME", "PASSWORD", "PASSWORD_FILE", "TOKEN", "TOKEN_FILE", "CA_FILE")
_SECONDS = 5
_MOST_BYTES = 16 << 20
_MOST_REFERENCES = 500


class RegistryUnreachable(RunError):
    """The registry gave no verdict on a schema. The same messages can be tried again later."""


class UnknownSchema(LookupError):
    """The registry says that it has no such schema."""


@dataclass(frozen=True)
class Registered:
    type: str
    """AVRO, PROTOBUF or JSON."""
    text: str
    references: tuple[tuple[str, str], ...]
    """The name and text of each schema that it needs, every one after those that it needs."""


def use_registry(url: str) -> None:
    """Set the registry for this process's decoders, and those of the processes that it starts."""
    os.environ[VARIABLE] = _checked(url)


class Registry:
    def __init__(self, url: str, authorization: str | None, tls: ssl.SSLContext | None) -> None:
        self.url = url
        self._headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        if authorization:
            self._headers["Authorization"] = authorization
        self._opener = build_opener(NoRedirects, HTTPSHandler(context=tls))

    @classmethod
    def from_environment(cls, environment: Mapping[str, str] = os.environ) -> Self | None:
        if not (url := environment.get(VARIABLE)):
            return None
        prefix = f"{VARIABLE}_"
        given = {
            name.removeprefix(prefix): value
            for name, value in environment.items()
            # Kubernetes makes up variables with PORT or SERVICE_ for a service of this name.
            if name.startswith(prefix) and value and "_PORT" not in name and "_SERVICE_" not in name
        }
        for name in given.keys() - set(_NAMES):
            hint = suggest(prefix + name, [prefix + known for known in _NAMES])
            raise InputError(f"{prefix}{name} is not a variable that adpace reads. {hint}")
        tls = None
        if "CA_FILE" in given:
            tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            try:
                tls.load_verify_locations(os.path.expanduser(given["CA_FILE"]))
            except OSError:
                raise InputError(
                    f"{prefix}CA_FILE should name a certificate in PEM form."
                ) from None
        return cls(_checked(url), _authorization(given, prefix), tls)

    def schema(self, number: int) -> Registered:
        """Fetch a schema and its references. Raises UnknownSchema or RegistryUnreachable."""
        found = self._get(f"/schemas/ids/{number}", f"schema {number}")
        kind = str(found.get("schemaType") or "AVRO").upper()
        texts: dict[str, str] = {}
        met = set[str]()

        def follow(schema: dict[str, Any]) -> None:
            for each in schema.get("references") or ():
                name, subject, version = each["name"], each["subject"], each["version"]
                if name not in met and len(met) < _MOST_REFERENCES:
                    met.add(name)
                    path = f"/subjects/{quote(subject, '')}/versions/{int(version)}"
                    what = f"version {version} of {subject!r}, which schema {number} refers to"
                    # A subject that was deleted softly is still there for those that refer to it.
                    follow(referred := self._get(f"{path}?deleted=true", what))
                    texts[name] = referred["schema"]

        try:
            if kind != "JSON":  # JSON is read without its schema.
                follow(found)
        except (KeyError, TypeError, ValueError):
            raise self._unreachable("its answer is not a schema registry's") from None
        return Registered(kind, found["schema"], tuple(texts.items()))

    def _get(self, path: str, what: str) -> dict[str, Any]:
        request = Request(self.url + path, headers=self._headers)
        try:
            try:
                response = self._opener.open(request, timeout=_SECONDS)
            except HTTPError as refusal:
                response = refusal
            with response:
                status, answer = response.status, json_object(response.read(_MOST_BYTES))
        except (OSError, HTTPException) as error:
            cause = getattr(error, "reason", error)
            hint = f". See {VARIABLE}_CA_FILE" * isinstance(cause, ssl.SSLCertVerificationError)
            raise self._unreachable(f"it does not answer ({cause}){hint}") from None
        if status == 200 and isinstance(answer.get("schema"), str):
            return answer
        # A bare 404 comes from a wrong URL or a proxy, and says nothing about the schema.
        if status == 404 and answer.get("error_code") in (40401, 40402, 40403):
            raise UnknownSchema(f"the schema registry does not know {what}")
        if status in (401, 403):
            hint = f"Check {VARIABLE}_USERNAME and {VARIABLE}_PASSWORD, or {VARIABLE}_TOKEN"
            raise self._unreachable(f"it refuses to give {what} (HTTP {status}). {hint}")
        if status < 500 and status != 429:
            raise self._unreachable(
                f"its answer is not a schema registry's (HTTP {status}). Check the URL"
            )
        raise self._unreachable(f"it answers HTTP {status}")

    def _unreachable(self, cause: str) -> RegistryUnreachable:
        return RegistryUnreachable(f"cannot use the schema registry at {self.url}: {cause}")


def _authorization(given: dict[str, str], prefix: str) -> str | None:
    user = given.get("USERNAME")
    password, token = (read_secret(given, prefix, name) for name in ("PASSWORD", "TOKEN"))
    if token and (user or password):
        raise InputError(f"Set {prefix}TOKEN or {prefix}USERNAME and {prefix}PASSWORD, not both.")
    if token:
        if not (token.isascii() and token.isprintable()):
            raise InputError(f"{prefix}TOKEN should be one line of ASCII.")
        return f"Bearer {token}"
    if bool(user) != bool(password):
        raise InputError(f"A registry's login needs both {prefix}USERNAME and {prefix}PASSWORD.")
    return f"Basic {b64encode(os.fsencode(f'{user}:{password}')).decode()}" if user else None


def _checked(url: str) -> str:
    if "@" in url:
        raise InputError(
            "A schema registry's URL cannot hold a login. "
            f"Set {VARIABLE}_USERNAME and {VARIABLE}_PASSWORD."
        )
    url = url.strip()
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or not url.isascii() or not set(url).isdisjoint("?#, "):
        raise InputError(
            "A schema registry's URL should be one address such as http://localhost:8081, "
            "with no query."
        )
    return url.rstrip("/")
