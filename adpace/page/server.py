"""A read-only web server for a Monitor, on a thread of its own."""

import asyncio
import errno
import logging
import socket
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from threading import Event, Thread
from typing import Any

from aiohttp import web
from prometheus_client.exposition import generate_latest

from adpace.page import access, document
from adpace.page.data import table
from adpace.page.metrics import RunCollector
from adpace.page.monitor import Monitor
from adpace.page.views import FORMAT_VERSION, NotBegun, Views
from pacer.errors import InputError, RunError

_HEADERS = {
    # Plotly styles its charts inline.
    "Content-Security-Policy": (
        f"{document.POLICY}; script-src 'self'; style-src 'self' 'unsafe-inline'; "
        "connect-src 'self'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
    "Server": "adpace",
}
_METRICS_TYPE = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
_LIVE = ("days.js", "live.js")
_LAST_FETCH_SECONDS = 3
_log = logging.getLogger("adpace.page")
_malformed = logging.getLogger("adpace.page.requests")
_malformed.addHandler(logging.NullHandler())
_malformed.propagate = False

Answer = Callable[[Mapping[str, str]], web.Response]


@contextmanager
def serve(monitor: Monitor, host: str = "127.0.0.1", port: int = 0) -> Iterator[str]:
    """Serve the page for this block, and yield its address. Port 0 is any free one."""
    site = _Site(monitor, access.token_for(host))
    with _listen(host, port) as listener:
        loop = asyncio.new_event_loop()
        runner = web.AppRunner(site.app, access_log=None, logger=_malformed, shutdown_timeout=1)
        thread = Thread(target=loop.run_forever, name="page", daemon=True)

        def wait_for(step: Any) -> None:
            asyncio.run_coroutine_threadsafe(step, loop).result()

        thread.start()
        try:
            wait_for(runner.setup())
            wait_for(web.SockSite(runner, listener).start())
            yield _address(listener)
            site.serve_last_figures()
        finally:
            wait_for(runner.cleanup())
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            loop.close()


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except (OSError, OverflowError, TypeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise RunError(
                f"port {port} is in use, so the page cannot have it. "
                "Give another with --port, or 0 for any free one."
            ) from None
        reason = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise InputError(f"cannot serve the page at {host}, port {port}: {reason}") from None


def _address(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


class _Site:
    def __init__(self, monitor: Monitor, token: bytes | None) -> None:
        self._monitor, self._token = monitor, token
        self._views = views = Views(monitor)
        self._watched_at: float | None = None
        self._end_seen = Event()
        files = [document.STYLE, *document.scripts(*(document.STATIC / name for name in _LIVE))]
        page = document.html(
            [f'<link rel="stylesheet" href="page/{files[0].name}">'],
            [f'<script src="page/{file.name}"></script>' for file in files[1:]],
        )
        metrics = partial(generate_latest, RunCollector(self._views))
        answers: dict[str, Answer] = {
            "/": lambda _: web.Response(text=page, content_type="text/html"),
            "/api/summary": lambda _: _json(self._views.summary()),
            "/api/rules": lambda _: _json(self._views.rules()),
            "/healthz": self._health,
            "/metrics": lambda _: web.Response(body=metrics(), headers=_METRICS_TYPE),
            "/page/overview": self._overview,
            "/page/campaigns": lambda given: _json(views.campaigns(_query(given), _day(given))),
            "/page/campaign": lambda given: _json(views.campaign(given.get("id", ""), _day(given))),
        }
        self.app = web.Application(middlewares=[self._admit])
        self.app.on_response_prepare.append(_add_headers)
        for path, answer in answers.items():
            self.app.router.add_get(path, partial(self._answer, answer))
        for file in files:
            self.app.router.add_get(f"/page/{file.name}", partial(_send_file, file))

    def serve_last_figures(self) -> None:
        """Let an open page fetch a replay's last figures before the server goes."""
        watched = self._watched_at and time.monotonic() < self._watched_at + 2 * _LAST_FETCH_SECONDS
        finished = self._monitor.health()["status"] == "finished"
        if watched and finished and not self._end_seen.is_set():
            self._end_seen.wait(_LAST_FETCH_SECONDS)
            time.sleep(0.5)  # It asks for its table next.

    @web.middleware
    async def _admit(self, request: web.Request, handler: Any) -> web.StreamResponse:
        if self._token is None:
            if not access.names_this_machine(request.headers.get("Host", "")):
                raise web.HTTPForbidden(
                    text="This server answers only to localhost. Other names need ADPACE_TOKEN."
                )
        elif not access.carries(self._token, request.headers.get("Authorization", "")):
            raise web.HTTPUnauthorized(
                text="Give the token: as the password, with any user name, or as a bearer token.",
                headers={"WWW-Authenticate": 'Basic realm="adpace"'},
            )
        return await handler(request)

    async def _answer(self, answer: Answer, request: web.Request) -> web.Response:
        """Answer on another thread, so that a large summary does not hold up /healthz."""
        try:
            return await asyncio.to_thread(answer, request.query)
        except NotBegun:
            return self._health(request.query, 503)
        except InputError as error:
            raise web.HTTPBadRequest(text=str(error)) from None
        except Exception as error:
            _log.warning("the page could not answer %s: %r", request.path, error)
            raise

    def _health(self, _: Mapping[str, str], status: int = 200) -> web.Response:
        health = {"format_version": FORMAT_VERSION, **self._monitor.health()}
        return _json(health, 503 if health["status"] == "stalled" else status)

    def _overview(self, given: Mapping[str, str]) -> web.Response:
        view, self._watched_at = self._views.overview(_day(given)), time.monotonic()
        if view["health"]["status"] == "finished":
            self._end_seen.set()
        return _json(view)


def _json(view: Any, status: int = 200) -> web.Response:
    body = view if isinstance(view, bytes) else document.to_json(view)
    return web.Response(body=body, status=status, content_type="application/json")


async def _send_file(file: Path, request: web.Request) -> web.FileResponse:
    kind = "text/css" if file.suffix == ".css" else "text/javascript"
    return web.FileResponse(file, headers={"Content-Type": f"{kind}; charset=utf-8"})


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _day(given: Mapping[str, str]) -> int | None:
    if not (day := given.get("day")):
        return None
    if not (day.removeprefix("-").isdecimal() and len(day) < 15):
        raise InputError("day takes the start of a day, in seconds since 1970")
    return int(day)


def _query(given: Mapping[str, str]) -> table.Query:
    sort, status = given.get("sort", "urgency"), given.get("status", "")
    numbers = [given.get("offset", "0"), *given.get("pinned", "").split()[: table.PAGE_ROWS]]
    if sort not in table.SORTS or status not in ("", *table.STATUSES):
        raise InputError("the table has no such column or status")
    if not all(number.isdecimal() and len(number) < 10 for number in numbers):
        raise InputError("offset and pinned take whole numbers")
    offset, *pinned = map(int, numbers)
    text = given.get("text", "").encode(errors="replace").decode()
    return table.Query(sort, given.get("descending") != "false", text, status, offset, (*pinned,))
