"""Calls to a token server or a schema registry, which answer in JSON."""

import os
import ssl
from collections.abc import Mapping
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.request import HTTPRedirectHandler, HTTPSHandler, Request, build_opener

import orjson

from pacer.errors import InputError

_MOST_BYTES = 16 << 20


class NoAnswer(Exception):
    """A server could not be reached. The message is a phrase that says why."""


class _NoRedirects(HTTPRedirectHandler):
    """Follows no redirect, which would carry the login to wherever it points."""

    def redirect_request(self, *_: Any) -> None:
        return None


class JsonClient:
    def __init__(self, given: Mapping[str, str], prefix: str, name: str, seconds: float) -> None:
        """`given[name]`, if it is there, is the file of the authorities to trust."""
        self._variable, self._seconds, tls = prefix + name, seconds, None
        if name in given:
            tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            try:
                tls.load_verify_locations(os.path.expanduser(given[name]))
            except OSError:
                raise InputError(f"{self._variable} should name a PEM certificate.") from None
        self._opener = build_opener(_NoRedirects, HTTPSHandler(context=tls))

    def ask(
        self, url: str, headers: dict[str, str], body: bytes | None = None
    ) -> tuple[int, dict[str, Any]]:
        """Return the status and the answer, which is empty if it is no object. Raises NoAnswer."""
        try:
            try:
                response = self._opener.open(Request(url, body, headers), timeout=self._seconds)
            except HTTPError as refusal:
                response = refusal
            with response:
                answer = orjson.loads(response.read(_MOST_BYTES))
        except orjson.JSONDecodeError:
            answer = None
        except (OSError, HTTPException) as error:
            cause = getattr(error, "reason", error)
            hint = f". See {self._variable}" * isinstance(cause, ssl.SSLCertVerificationError)
            raise NoAnswer(f"does not answer ({cause}){hint}") from None
        return response.status, answer if isinstance(answer, dict) else {}
