"""Kafka 3.6, set up with each of the limits that managed services have, and an OAuth server."""

import json
import shutil
import subprocess
import time
from base64 import b64decode, urlsafe_b64encode
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from urllib.parse import parse_qsl
from zipfile import ZipFile

import pytest

from streams.broker import JavaBroker
from streams.broker.installation import fetch
from testbed.registry import serving

HERE = Path(__file__).parent
_LOGIN = "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required"
_PROPERTIES = {
    "create.topic.policy.class.name": "Service$Topics",
    "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
    "super.users": "User:ANONYMOUS;User:admin",
    "group.min.session.timeout.ms": "10000",
    "socket.request.max.bytes": "1046528",
    "listener.name.iam.oauthbearer.sasl.server.callback.handler.class": "Service$Iam",
    "listener.name.iam.oauthbearer.connections.max.reauth.ms": "1000",
}
for _name in ("oauth", "iam"):
    _PROPERTIES[f"listener.name.{_name}.sasl.enabled.mechanisms"] = "OAUTHBEARER"
    _PROPERTIES[f"listener.name.{_name}.oauthbearer.sasl.jaas.config"] = (
        f'{_LOGIN} unsecuredLoginStringClaim_sub="admin";'
    )


@pytest.fixture(scope="session")
def strict(java, tmp_path_factory):
    """The broker. Its plain `address` has no ACLs to pass."""
    if shutil.which("javac") is None:
        pytest.skip("javac is needed to build a broker's plug-ins")
    jars = tmp_path_factory.mktemp("jars")
    for jar in fetch(HERE / "kafka-3.6.pom.xml", "kafka-3.6").glob("*.jar"):
        (jars / jar.name).symlink_to(jar)
    build = ["javac", "-proc:none", "-cp", jars / "*", "-d", jars, HERE / "Service.java"]
    subprocess.run(build, check=True)
    with ZipFile(jars / "service.jar", "w") as plugins:
        for compiled in jars.glob("*.class"):
            plugins.write(compiled, compiled.name)
    listeners = {"OAUTH": "SASL_PLAINTEXT", "IAM": "SASL_PLAINTEXT"}
    with JavaBroker(properties=_PROPERTIES, listeners=listeners, jars=jars) as broker:
        yield broker


class _TokenEndpoint(BaseHTTPRequestHandler):
    """Gives any client whose secret is "dummy" an unsigned token, which the broker takes."""

    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        basic = b64decode(self.headers.get("Authorization", "Basic Og==")[6:]).decode().split(":")
        client, secret = (
            map(form.get, ("client_id", "client_secret")) if self.server.in_form else basic
        )
        self.server.forms.append(form)
        claims = {"sub": client, "iat": time.time() - 5, "exp": time.time() + self.server.lasts}
        parts = [urlsafe_b64encode(json.dumps(each).encode()) for each in ({"alg": "none"}, claims)]
        answer = {"access_token": b".".join([*parts, b""]).decode().replace("=", "")}
        answer["expires_in"] = abs(self.server.lasts)
        self.send_response(200 if secret == "dummy" else 401)
        self.end_headers()
        self.wfile.write(
            json.dumps(answer if secret == "dummy" else {"error": "invalid_client"}).encode()
        )


@pytest.fixture
def oauth(monkeypatch, topic):
    """The token endpoint. The environment logs in there as a client with the topic's name."""
    with serving(_TokenEndpoint) as server:
        server.forms, server.lasts, server.in_form = [], 600, False
        for name, value in {
            "SECURITY_PROTOCOL": "SASL_PLAINTEXT",
            "OAUTH_TOKEN_URL": f"{server.url}/token",
            "OAUTH_CLIENT_ID": topic,
            "OAUTH_CLIENT_SECRET": "dummy",
        }.items():
            monkeypatch.setenv(f"ADPACE_KAFKA_{name}", value)
        yield server
