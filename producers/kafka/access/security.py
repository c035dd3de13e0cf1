"""How a client proves itself to Kafka and whom it trusts, read from ADPACE_KAFKA_* variables.

An empty variable counts as unset. No message here repeats the value of a secret.
"""

import re
import ssl
from collections.abc import Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from os.path import abspath, expanduser
from pathlib import Path
from typing import Any

from pacer.errors import InputError
from producers.kafka.access import tuning
from producers.kafka.access.secrets import Secret, read_secret
from producers.kafka.access.tokens import OAUTH_NAMES, Tokens, msk_tokens, oauth_tokens
from producers.kafka.access.tuning import PREFIX

PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
OAUTH, MSK = "OAUTHBEARER", "AWS_MSK_IAM"
_LOGIN = ("USERNAME", "PASSWORD", "PASSWORD_FILE")
_SASL = (*_LOGIN, "SASL_MECHANISM", *OAUTH_NAMES)
_TLS = ("CA_FILE", "CERT_FILE", "KEY_FILE", "KEY_PASSWORD", "KEY_PASSWORD_FILE")
_NAMES = ("SECURITY_PROTOCOL", *_SASL, *_TLS, *tuning.NAMES)
# Kubernetes makes these up in every pod that can see a service whose name starts "adpace-kafka".
_SERVICE_LINK = re.compile(r"(^|_)(SERVICE_HOST|SERVICE_PORT|PORT)(_|$)")


@dataclass(frozen=True)
class Security:
    """A consistent choice of protocol, login and certificates. The default is none of them."""

    protocol: str = "PLAINTEXT"
    mechanism: str | None = None
    username: str | None = None
    password: Secret | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = field(default=None, repr=False, compare=False)
    # What a child process needs in its environment to arrive at the same choice.
    variables: tuple[tuple[str, Secret], ...] = field(default=(), repr=False)
    tokens: Tokens | None = field(default=None, repr=False, compare=False)

    @classmethod
    def from_environment(cls, environment: Mapping[str, str], address: str = "") -> "Security":
        given = _given(environment)
        protocol = _protocol(given)
        mechanism = password = tokens = None
        if protocol.startswith("SASL") and (bearer := _bearer(given)):
            mechanism = OAUTH  # MSK takes its signature as such a token.
            tokens = oauth_tokens(given) if bearer == OAUTH else msk_tokens(environment, address)
        elif protocol.startswith("SASL"):
            password = read_secret(given, PREFIX, "PASSWORD")
            mechanism = _mechanism(given, password)
        tls = _tls_context(given) if protocol.endswith("SSL") else None
        variables = tuple((PREFIX + name, Secret(value)) for name, value in given.items())
        return cls(protocol, mechanism, given.get("USERNAME"), password, tls, variables, tokens)

    def client_options(self) -> dict[str, Any]:
        """These settings under the names that kafka-python and aiokafka share."""
        options: dict[str, Any] = {"security_protocol": self.protocol}
        if self.tls:
            options["ssl_context"] = self.tls
        if self.mechanism:
            options["sasl_mechanism"] = self.mechanism
        if self.mechanism and not self.tokens:
            options["sasl_plain_username"] = self.username
            options["sasl_plain_password"] = self.password
        return options

    def kafka_python_options(self) -> dict[str, Any]:
        options = self.client_options()
        if self.tokens:
            options["sasl_oauth_token_provider"] = self.tokens
        elif self.username and self.mechanism != "PLAIN":
            # SCRAM reserves these two characters. aiokafka escapes them; kafka-python does not.
            options["sasl_plain_username"] = self.username.replace("=", "=3D").replace(",", "=2C")
        return options


def _given(environment: Mapping[str, str]) -> dict[str, str]:
    given = {}
    for variable, value in sorted(environment.items()):
        if not variable.startswith(PREFIX) or not value:
            continue
        name = variable.removeprefix(PREFIX)
        if _SERVICE_LINK.search(name):
            continue
        if name not in _NAMES:
            near = get_close_matches(name.upper(), _NAMES, n=1)
            known = ", ".join(PREFIX + known for known in near or _NAMES)
            hint = f"Did you mean {known}?" if near else f"Choose from: {known}."
            raise InputError(f"{variable} is not a variable that adpace reads. {hint}")
        given[name] = abspath(expanduser(value)) if name.endswith("_FILE") else value
    return given


def _choice(given: dict[str, str], name: str, choices: tuple[str, ...]) -> str:
    for choice in choices:
        if given[name].strip().upper().replace("-", "_") == choice.replace("-", "_"):
            return choice
    raise InputError(f"{PREFIX}{name} is {given[name]!r}. Choose from: {', '.join(choices)}.")


def _protocol(given: dict[str, str]) -> str:
    sasl = [name for name in _SASL if name in given]
    tls = [name for name in _TLS if name in given]
    if "SECURITY_PROTOCOL" not in given:
        # A password travels unencrypted only when the user has asked for that by name.
        return "SASL_SSL" if sasl else "SSL" if tls else "PLAINTEXT"
    protocol = _choice(given, "SECURITY_PROTOCOL", PROTOCOLS)
    for names, kind, used in (
        (sasl, "SASL", protocol.startswith("SASL")),
        (tls, "TLS", protocol.endswith("SSL")),
    ):
        if names and not used:
            raise InputError(
                f"{PREFIX}{names[0]} is set, but {PREFIX}SECURITY_PROTOCOL is {protocol}, "
                f"which does not use {kind}. Unset one of them."
            )
    return protocol


def _bearer(given: dict[str, str]) -> str | None:
    """The mechanism, if it is one with tokens."""
    oauth = [name for name in OAUTH_NAMES if name in given]
    chosen = OAUTH if oauth else None
    if "SASL_MECHANISM" in given:
        chosen = _choice(given, "SASL_MECHANISM", (*MECHANISMS, OAUTH, MSK))
    has_tokens = chosen in (OAUTH, MSK)
    for name in (*_LOGIN * has_tokens, *oauth * (chosen != OAUTH)):
        if name in given:
            raise InputError(f"{PREFIX}{name} is set, but {chosen} does not use it. Unset it.")
    return chosen if has_tokens else None


def _mechanism(given: dict[str, str], password: Secret | None) -> str:
    if "USERNAME" not in given:
        raise InputError(f"SASL needs a user name: set {PREFIX}USERNAME.")
    if password is None:
        raise InputError(f"SASL needs a password: set {PREFIX}PASSWORD or {PREFIX}PASSWORD_FILE.")
    if "SASL_MECHANISM" not in given:
        raise InputError(
            f"SASL needs a mechanism: set {PREFIX}SASL_MECHANISM to one of {', '.join(MECHANISMS)}."
        )
    for name, value in (("USERNAME", given["USERNAME"]), ("PASSWORD", password)):
        if value.encode(errors="replace").decode() != value:
            raise InputError(f"{PREFIX}{name} is not UTF-8 text.")
    return _choice(given, "SASL_MECHANISM", MECHANISMS)


def _tls_context(given: dict[str, str]) -> ssl.SSLContext:
    key_password = read_secret(given, PREFIX, "KEY_PASSWORD")
    for name in ("CA_FILE", "CERT_FILE", "KEY_FILE"):
        if name in given:
            _check_readable(name, given[name])
    # Not create_default_context: from Python 3.13 it refuses many a company's own authority.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    if "CA_FILE" in given:
        try:
            context.load_verify_locations(given["CA_FILE"])
        except ssl.SSLError:
            raise InputError(
                f"{PREFIX}CA_FILE is {given['CA_FILE']}, which holds no certificate in PEM form."
            ) from None
    else:
        context.load_default_certs()
    if "CERT_FILE" in given:
        _load_identity(context, given["CERT_FILE"], given.get("KEY_FILE"), key_password)
    elif "KEY_FILE" in given or key_password:
        raise InputError(f"A client key needs its certificate: set {PREFIX}CERT_FILE.")
    return context


def _check_readable(name: str, path: str) -> None:
    if "-----BEGIN" in path:
        raise InputError(f"{PREFIX}{name} must name a file, but it holds PEM text.")
    try:
        Path(path).open("rb").close()
    except OSError as error:
        raise InputError(
            f"{PREFIX}{name} is {path}, which cannot be read: {error.strerror}."
        ) from None


def _load_identity(
    context: ssl.SSLContext, certificate: str, key: str | None, password: Secret | None
) -> None:
    encrypted = False

    # Without a callback, OpenSSL would stop and ask for the password on the terminal.
    def supply_password() -> str:
        nonlocal encrypted
        encrypted = True
        return password or ""

    try:
        context.load_cert_chain(certificate, key, supply_password)
    except (ssl.SSLError, ValueError) as error:
        if "MISMATCH" in str(error) or "NO_CERTIFICATE_ASSIGNED" in str(error):
            cause = "the key belongs to another certificate"
        elif encrypted and password:
            cause = "the key's password is wrong"
        elif encrypted:
            cause = f"the key is encrypted; set {PREFIX}KEY_PASSWORD or {PREFIX}KEY_PASSWORD_FILE"
        else:
            cause = f"{PREFIX}CERT_FILE and {PREFIX}KEY_FILE must hold it and its key in PEM form"
        raise InputError(f"Cannot use the client certificate {certificate}: {cause}.") from None
