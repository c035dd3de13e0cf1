"""What the calls to a token server and to a schema registry share."""

from typing import Any
from urllib.request import HTTPRedirectHandler

import orjson


class NoRedirects(HTTPRedirectHandler):
    """Follows no redirect, which would carry the login to wherever it points."""

    def redirect_request(self, *_: Any) -> None:
        return None


def json_object(body: bytes) -> dict[str, Any]:
    try:
        answer = orjson.loads(body)
    except orjson.JSONDecodeError:
        return {}
    return answer if isinstance(answer, dict) else {}
