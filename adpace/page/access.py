"""Who may read the page: this machine, or whoever has the token."""

import hmac
import ipaddress
import os
from base64 import b64decode
from pathlib import Path
from urllib.parse import urlsplit

from pacer.errors import InputError

_SHORTEST_TOKEN = 8


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def token_for(host: str) -> bytes | None:
    """Return the token that requests must carry. Any address but loopback needs one."""
    token, file = os.environ.get("ADPACE_TOKEN"), os.environ.get("ADPACE_TOKEN_FILE")
    if token and file:
        raise InputError("ADPACE_TOKEN and ADPACE_TOKEN_FILE are both set: keep one")
    if not (token or file):
        if is_loopback(host):
            return None
        raise InputError(
            f"other machines could read the page at {host!r}, so it needs a token: "
            "set ADPACE_TOKEN or ADPACE_TOKEN_FILE"
        )
    try:
        secret = (Path(file).read_bytes() if file else os.fsencode(token or "")).strip()
    except OSError as error:
        raise InputError(f"cannot read ADPACE_TOKEN_FILE {file}: {error.strerror}") from None
    if len(secret) < _SHORTEST_TOKEN or not all(32 < byte < 127 for byte in secret):
        raise InputError(
            f"the token in {file or 'ADPACE_TOKEN'} should be at least {_SHORTEST_TOKEN} ASCII "
            "letters, digits or signs, with no space"
        )
    return secret


def names_this_machine(host_header: str) -> bool:
    """Return whether a Host header is local, on any port. A rebound site's name is not."""
    try:
        parts = urlsplit(f"//{host_header}")
        parts.port  # noqa: B018 - it raises unless the port is a number
    except ValueError:
        return False
    plain = parts.netloc == host_header and "@" not in host_header
    return plain and is_loopback(parts.hostname or "")


def carries(token: bytes, authorization: str) -> bool:
    """Return whether a request has the token, as a bearer token or as a password."""
    scheme, _, given = authorization.partition(" ")
    try:
        offered = given.strip().encode("ascii")
        if scheme.lower() == "basic":
            offered = b64decode(offered).partition(b":")[2]
    except ValueError:
        return False
    return scheme.lower() in ("basic", "bearer") and hmac.compare_digest(offered, token)
