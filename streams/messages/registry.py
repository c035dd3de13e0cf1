"""A schema registry with Confluent's API. Its address and login are each process's own."""

import os
import re
from base64 import b64encode
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self
from urllib.parse import quote, urlsplit

from pacer.errors import InputError, RunError, suggest
from producers.kafka.access import tokens
from producers.kafka.access.requests import JsonClient, NoAnswer
from producers.kafka.access.secrets import read_secret

VARIABLE = "ADPACE_SCHEMA_REGISTRY"
_PREFIX = f"{VARIABLE}_"
_LOGIN = ("USERNAME", "PASSWORD", "PASSWORD_FILE", "TOKEN", "TOKEN_FILE")
_NAMES = (*_LOGIN, *tokens.OAUTH_NAMES, "CA_FILE", "CONTEXT")
_CLOUD_HEADERS = {
    "logicalCluster": "target-sr-cluster",
    "identityPoolId": "Confluent-Identity-Pool-Id",
}
"""What Confluent Cloud's brokers take as SASL extensions, its registry takes as headers."""
_SECONDS = 5
_MOST_REFERENCES = 500


class RegistryError(RunError):
    """The registry gave no verdict on a schema. The same messages can be tried again later."""


class RegistryUnreachable(RegistryError):
    """It or its token server does not answer, or not as such a server would."""


class RegistryLoginRefused(RegistryError):
    """It or its token server answers, and refuses the login."""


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
    """Fetches the schemas of one topic's messages."""

    def __init__(self, url: str, given: dict[str, str], topic: str) -> None:
        """`given` has the registry's variables, without their prefix."""
        self.url, self._subject, self._context = url, f"{topic}-value", _context(given)
        self._login = _Login(given)
        self._client = JsonClient(given, _PREFIX, "CA_FILE", _SECONDS)

    @classmethod
    def from_environment(
        cls, topic: str, environment: Mapping[str, str] = os.environ
    ) -> Self | None:
        if not (url := environment.get(VARIABLE)):
            return None
        given = {
            name.removeprefix(_PREFIX): value
            for name, value in environment.items()
            # Kubernetes makes up variables with PORT or SERVICE_ for a service of this name.
            if name.startswith(_PREFIX) and value and not re.search("_PORT|_SERVICE_", name)
        }
        for name in given.keys() - set(_NAMES):
            hint = suggest(_PREFIX + name, [_PREFIX + known for known in _NAMES])
            raise InputError(f"{_PREFIX}{name} is not a variable that adpace reads. {hint}")
        return cls(_checked(url), given, topic)

    def schema(self, number: int) -> Registered:
        """Fetch a schema and its references. Raises UnknownSchema or RegistryError."""
        # Each context has ids of its own. The subject tells the registry which one is meant.
        path, subject = f"/schemas/ids/{number}", quote(self._context + self._subject, "")
        try:
            found = self._get(f"{path}?subject={subject}", f"schema {number}")
        except UnknownSchema:  # Its subject may be named after its record, and not the topic.
            query = f"?subject={quote(self._context, '')}" if self._context else ""
            found = self._get(path + query, f"schema {number}")
        kind = str(found.get("schemaType") or "AVRO").upper()
        texts: dict[str, str] = {}
        met = set[str]()

        def follow(schema: dict[str, Any], context: str) -> None:
            context = _context_of(str(schema.get("subject"))) or context
            for each in schema.get("references") or ():
                name, subject, version = each["name"], each["subject"], each["version"]
                if name not in met and len(met) < _MOST_REFERENCES:
                    met.add(name)
                    subject = subject if _context_of(subject) else context + subject
                    path = f"/subjects/{quote(subject, '')}/versions/{int(version)}"
                    what = f"version {version} of {subject!r}, which schema {number} refers to"
                    # A subject that was deleted softly is still there for those that refer to it.
                    referred = self._get(f"{path}?deleted=true", what)
                    follow(referred, _context_of(subject))
                    texts[name] = referred["schema"]

        try:
            if kind != "JSON":  # JSON is read without its schema.
                follow(found, self._context)
        except (KeyError, TypeError, ValueError):
            raise self._unreachable("its answer is not a schema registry's") from None
        return Registered(kind, found["schema"], tuple(texts.items()))

    def _get(self, path: str, what: str) -> dict[str, Any]:
        try:
            status, answer = self._client.ask(self.url + path, self._login.headers())
        except NoAnswer as error:
            raise self._unreachable(f"it {error}") from None
        except (tokens.TokenRefused, InputError) as error:
            raise self._refused(str(error).rstrip(".")) from None
        except tokens.NoToken as error:
            raise self._unreachable(str(error)) from None
        if status == 200 and isinstance(answer.get("schema"), str):
            return answer
        # A bare 404 comes from a wrong URL or a proxy, and says nothing about the schema.
        if status == 404 and answer.get("error_code") in (40401, 40402, 40403):
            raise UnknownSchema(f"the schema registry does not know {what}")
        if status in (401, 403):
            cause = f"it refuses to give {what} (HTTP {status})"
            raise self._refused(f"{cause}. Check {self._login.variables}")
        if status < 500 and status != 429:
            raise self._unreachable(
                f"its answer is not a schema registry's (HTTP {status}). Check the URL"
            )
        raise self._unreachable(f"it answers HTTP {status}")

    def _unreachable(self, cause: str) -> RegistryUnreachable:
        return RegistryUnreachable(f"cannot use the schema registry at {self.url}: {cause}.")

    def _refused(self, cause: str) -> RegistryLoginRefused:
        return RegistryLoginRefused(f"cannot log in to the schema registry at {self.url}: {cause}.")


class _Login:
    """The headers of a request. A secret's file is read each time, since tokens expire."""

    def __init__(self, given: dict[str, str]) -> None:
        self._given, self._tokens = given, None
        self._headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        self.variables = f"{_PREFIX}USERNAME and {_PREFIX}PASSWORD, or {_PREFIX}TOKEN"
        if given.keys() & set(tokens.OAUTH_NAMES) - {"OAUTH_EXTENSIONS"}:
            for name in sorted(given.keys() & set(_LOGIN)):
                raise InputError(f"Set {_PREFIX}{name} or {_PREFIX}OAUTH_*, not both.")
            self._tokens = tokens.oauth_tokens(given, _PREFIX)
            self.variables = f"the {_PREFIX}OAUTH_* variables"
        else:
            _authorization(given)
        for name, value in tokens.extensions_in(given, _PREFIX).items():
            if name not in _CLOUD_HEADERS:
                known = " and ".join(_CLOUD_HEADERS)
                raise InputError(f"{_PREFIX}OAUTH_EXTENSIONS takes only {known}, not {name}.")
            self._headers[_CLOUD_HEADERS[name]] = value

    def headers(self) -> dict[str, str]:
        login = f"Bearer {self._tokens.token()}" if self._tokens else _authorization(self._given)
        return self._headers | ({"Authorization": login} if login else {})


def _authorization(given: dict[str, str]) -> str | None:
    user = given.get("USERNAME")
    password, token = (read_secret(given, _PREFIX, name) for name in ("PASSWORD", "TOKEN"))
    if token and (user or password):
        raise InputError(
            f"Set {_PREFIX}TOKEN or {_PREFIX}USERNAME and {_PREFIX}PASSWORD, not both."
        )
    if token:
        if not (token.isascii() and token.isprintable()):
            raise InputError(f"{_PREFIX}TOKEN should be one line of ASCII.")
        return f"Bearer {token}"
    if bool(user) != bool(password):
        raise InputError(f"A registry's login needs both {_PREFIX}USERNAME and {_PREFIX}PASSWORD.")
    return f"Basic {b64encode(os.fsencode(f'{user}:{password}')).decode()}" if user else None


def _context(given: dict[str, str]) -> str:
    """Return what stands before a subject of the user's context, such as ":.staging:"."""
    name = given.get("CONTEXT", "").strip().strip(":").removeprefix(".")
    if not re.fullmatch(r"[\w.-]*", name, re.ASCII):
        raise InputError(f"{_PREFIX}CONTEXT should be the name of a context, such as .staging.")
    return f":.{name}:" if name else ""


def _context_of(subject: str) -> str:
    found = re.match(r":\.[^:]*:", subject)
    return found[0] if found else ""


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
