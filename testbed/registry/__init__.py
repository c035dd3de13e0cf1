"""A real schema registry, Apicurio's, and a proxy that makes it ask for a login or fail."""

import subprocess
import tarfile
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import ProxyHandler, build_opener

from streams.broker.installation import fetch, find_java
from streams.broker.node import free_ports
from streams.processes.children import scratch_folder, spawn, stop

_DIRECT = build_opener(ProxyHandler({}))


@contextmanager
def apicurio():
    """Yields the URL of its Confluent API."""
    [archive] = fetch(Path(__file__).with_name("pom.xml"), "registry").glob("*.tar.gz")
    with scratch_folder("adpace-registry-") as folder, (folder / "log").open("wb") as log:
        with tarfile.open(archive) as packed:
            packed.extractall(folder, filter="data")
        [port], [jar] = free_ports(1), folder.glob("*runner.jar")
        flags = ["-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={port}", "-Xmx512m"]
        flags += ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", f"-Djava.io.tmpdir={folder}"]
        command = [find_java(), *flags, "-jar", jar]
        process = spawn(command, cwd=folder, stdout=log, stderr=subprocess.STDOUT)
        url = f"http://127.0.0.1:{port}/apis/ccompat/v6"
        try:
            while not _answers(f"{url}/subjects"):
                assert process.poll() is None, (folder / "log").read_text()
                time.sleep(0.2)
            yield url
        finally:
            stop([process], 0)


def _answers(url):
    try:
        _DIRECT.open(url, timeout=30).close()
    except OSError:
        return False
    return True


@contextmanager
def serving(handler):
    """A small HTTP server on loopback, with its `url`."""
    quiet = type("Quiet", (handler,), {"log_message": lambda *_: None})
    with ThreadingHTTPServer(("127.0.0.1", 0), quiet) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@contextmanager
def proxy_of(registry):
    """Set its `unreachable` to drop each request, or its `authorization` to demand that header.

    Apicurio has no contexts, so a `context` such as ":.eu:" is taken out of each path. The proxy
    keeps the `paths` that were asked for, and the last `headers`.
    """

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.requests += 1
            server.paths.append(self.path)
            server.headers, path = self.headers, self.path.replace(quote(server.context), "")
            if server.unreachable:
                return
            status, body = 401, b""
            if self.headers["Authorization"] == server.authorization:
                try:
                    answer = _DIRECT.open(registry + path)
                except HTTPError as refusal:
                    answer = refusal
                with answer:
                    status, body = answer.status, answer.read()
            self.send_response(status)
            self.end_headers()
            self.wfile.write(body)

    with serving(Handler) as server:
        server.unreachable, server.authorization, server.requests = False, None, 0
        server.context, server.paths = "", []
        yield server
