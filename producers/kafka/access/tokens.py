"""Bearer tokens: from an OAuth server by client credentials, or signed for MSK."""

import logging
import re
import time
from base64 import b64encode
from collections.abc import Callable, Mapping
from threading import Lock
from typing import Any
from urllib.parse import urlencode, urlsplit

from kafka.net.sasl.oauth import AbstractTokenProvider

from pacer.errors import InputError
from producers.kafka.access.requests import JsonClient, NoAnswer
from producers.kafka.access.secrets import read_secret
from producers.kafka.access.tuning import PREFIX

OAUTH_NAMES = tuple(
    f"OAUTH_{name}"
    for name in (
        *("TOKEN_URL", "CLIENT_ID", "CLIENT_SECRET", "CLIENT_SECRET_FILE"),
        *("SCOPE", "AUDIENCE", "EXTENSIONS", "CA_FILE"),
    )
)
_MSK_HOST = re.compile(r"\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\.com")
_SECONDS = 4
_USUAL_LIFETIME = 300
_log = logging.getLogger("adpace.kafka")


class NoToken(ConnectionError):
    """No token could be had. The clients take it for a lost connection, and try again."""


class TokenRefused(NoToken):
    """The token server answered, and will not let this client in."""


class Tokens(AbstractTokenProvider):
    """Keeps a token for most of its life, and for the rest of it while no new one can be had."""

    def __init__(
        self, fetch: Callable[[], tuple[str, float]], extensions: Mapping[str, str] | None = None
    ) -> None:
        """`fetch` gives a token and the seconds that it lasts."""
        self._fetch, self._extensions = fetch, dict(extensions or {})
        self._lock, self._token, self._failing = Lock(), "", False
        self._renew_at = self._expires_at = 0.0

    def token(self) -> str:
        with self._lock:
            if (now := time.time()) >= self._renew_at:
                try:
                    self._token, seconds = self._fetch()
                except NoToken as error:
                    if self._token and not self._failing:
                        _log.warning("cannot renew the login: %s.", error)
                    self._failing = True
                    if now >= self._expires_at:
                        raise
                    self._renew_at = min(time.time() + _SECONDS, self._expires_at)
                else:
                    self._renew_at, self._expires_at = now + 0.75 * seconds, now + seconds
                    self._failing = False
            return self._token

    def extensions(self) -> dict[str, str]:
        return self._extensions


def oauth_tokens(given: dict[str, str], prefix: str = PREFIX) -> Tokens:
    """Get tokens by client credentials. `given` has the variables, without their `prefix`."""
    secret = read_secret(given, prefix, "OAUTH_CLIENT_SECRET")
    url, client = (given.get(f"OAUTH_{name}", "").strip() for name in ("TOKEN_URL", "CLIENT_ID"))
    if not (url and client and secret):
        raise InputError(
            f"A login by OAuth needs {prefix}OAUTH_TOKEN_URL, {prefix}OAUTH_CLIENT_ID and "
            f"{prefix}OAUTH_CLIENT_SECRET or {prefix}OAUTH_CLIENT_SECRET_FILE."
        )
    if not re.fullmatch(r"https?://(\[[0-9a-f:]+\]|[\w.-]+)(:\d{1,5})?(/[!-~]*)?", url, re.ASCII):
        raise InputError(f"{prefix}OAUTH_TOKEN_URL should be an https:// URL with no login in it.")
    server, host = JsonClient(given, prefix, "OAUTH_CA_FILE", _SECONDS), urlsplit(url).netloc
    form = {"grant_type": "client_credentials"} | {
        name.lower(): given[f"OAUTH_{name}"]
        for name in ("SCOPE", "AUDIENCE")
        if f"OAUTH_{name}" in given
    }

    def post(fields: dict[str, str], headers: dict[str, str]) -> tuple[int, dict[str, Any]]:
        body = urlencode(fields, errors="surrogateescape").encode()
        try:
            return server.ask(url, headers, body)
        except NoAnswer as error:
            raise NoToken(f"the token endpoint at {host} {error}") from None

    def fetch() -> tuple[str, float]:
        login = b64encode(f"{client}:{secret}".encode(errors="surrogateescape")).decode()
        status, answer = post(form, {"Authorization": f"Basic {login}"})
        if status in (400, 401):  # Some servers take the login only in the form.
            status, answer = post(form | {"client_id": client, "client_secret": secret}, {})
        token, seconds = answer.get("access_token"), str(answer.get("expires_in"))
        if status != 200 or not isinstance(token, str) or not re.fullmatch(r"[!-~]+", token):
            code = str(answer.get("error"))
            said = f", {code}" if "error" in answer and re.fullmatch(r"[a-z_]{1,40}", code) else ""
            raise (TokenRefused if status in (400, 401, 403) else NoToken)(
                f"the token endpoint at {host} gave the client {client!r} no token "
                f"(HTTP {status}{said}). Check the {prefix}OAUTH_* variables"
            )
        return token, float(seconds) if re.fullmatch(r"\d+(\.\d+)?", seconds) else _USUAL_LIFETIME

    return Tokens(fetch, extensions_in(given, prefix))


def extensions_in(given: dict[str, str], prefix: str) -> dict[str, str]:
    text = given.get("OAUTH_EXTENSIONS", "")
    pairs = [re.fullmatch(r"\s*([A-Za-z]+)=([!-~]+)\s*", each) for each in text.split(",") if each]
    if not all(pairs):
        raise InputError(f"{prefix}OAUTH_EXTENSIONS should be like logicalCluster=lkc-1,other=2.")
    return {pair[1]: pair[2] for pair in pairs if pair}


def msk_tokens(environment: Mapping[str, str], address: str) -> Tokens:
    """Make MSK's tokens, signed with the credentials that AWS's own libraries find."""
    try:
        from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
    except ImportError:
        raise InputError("AWS_MSK_IAM needs an extra: pip install 'adpace[msk]'") from None
    in_name = _MSK_HOST.search(address)
    region = in_name[1] if in_name else None
    region = region or environment.get("AWS_REGION") or environment.get("AWS_DEFAULT_REGION")
    if not region:
        raise InputError("AWS_MSK_IAM needs the cluster's region: set AWS_REGION.")

    def fetch() -> tuple[str, float]:
        try:
            token, expires_ms = MSKAuthTokenProvider.generate_auth_token(region)
        except AttributeError:  # The signer does not look whether it found any.
            raise NoToken("no AWS credentials were found") from None
        except Exception as error:  # Each source of credentials has errors of its own.
            raise NoToken(f"cannot get AWS credentials: {error}") from None
        # The credentials that signed it may run out before it does.
        return token, min(expires_ms / 1000 - time.time(), _USUAL_LIFETIME)

    return Tokens(fetch)
