"""Protobuf schemas as registries hold them, contexts, and logins that expire or are refused."""

import json
import time
from http.server import BaseHTTPRequestHandler
from urllib.parse import unquote

import pyarrow as pa
import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext

from pacer.errors import InputError
from producers.readers.settings import ReadSettings
from streams.messages.decoder import decoder_for
from streams.messages.registry import VARIABLE, Registry, RegistryLoginRefused, RegistryUnreachable
from testbed.registry import proxy_of, serving
from testbed.registry.serializers import message_class, record
from tests.reading import T0

HEAD = 'syntax = "proto3"; package ads; '
FIELDS = "string id = 1; int64 ts = 2; double price = 4;"
MAP = "map<string, string> tags = 3;"
ENTRY = """repeated TagsEntry tags = 3;
  message TagsEntry {
    option map_entry = true;
    string key = 1;
    string value = 2;
  }"""
"""How Confluent's registry writes out the map of a serializer's descriptor."""
CLICK = f"message Click {{ {FIELDS} {MAP} }}"
OUTER = f"message Outer {{ {MAP} message First {{ string id = 1; }} {CLICK} }}"
ROW = {"id": "k", "ts": T0, "price": 0.67, "tags": {"campaign": "c7"}}


@pytest.fixture
def client(registry, monkeypatch):
    monkeypatch.setenv(VARIABLE, registry)
    return SchemaRegistryClient({"url": registry})


def click_in(message):
    own = {"type": "click", "columns": {"campaign": "tags.campaign"}}
    decoder = decoder_for(ReadSettings(topics={"topic": own}), "UTC", "topic", True)
    decoded = decoder(pa.array([message] * 40))
    assert decoded.faults == []
    [found] = {(row["id"], row["campaign"], row["price"]) for row in decoded.batch.to_pylist()}
    return found


@pytest.mark.parametrize(
    ("text", "path"),
    [
        (CLICK, b"\0"),
        (CLICK.replace(MAP, ENTRY), b"\0"),
        (OUTER, b"\4\0\2"),
        (OUTER.replace(MAP, ENTRY), b"\4\0\4"),
    ],
    ids=["map", "entry", "after a map", "after an entry"],
)
def test_a_map_is_read_and_a_path_counts_the_types_in_the_text(client, topic, text, path):
    number = client.register_schema(topic, Schema(HEAD + text, "PROTOBUF"))
    body = message_class("Click", HEAD + CLICK)(**ROW).SerializeToString()
    assert click_in(b"\0" + number.to_bytes(4) + path + body) == ("k", "c7", 0.67)


def test_confluents_serializer_may_write_a_type_that_is_nested_after_a_map(client, topic):
    click = message_class("Outer.Click", HEAD + OUTER)
    message = ProtobufSerializer(click, client)(click(**ROW), SerializationContext(topic, "value"))
    assert click_in(message) == ("k", "c7", 0.67)


def test_a_schema_may_be_only_a_public_import(client, topic):
    client.register_schema(topic, Schema(HEAD + CLICK, "PROTOBUF"))
    needs = [SchemaReference("click.proto", topic, 1)]
    wrapper = Schema('syntax = "proto3"; import public "click.proto";', "PROTOBUF", needs)
    number = client.register_schema(f"{topic}-value", wrapper)
    body = message_class("Click", HEAD + CLICK)(**ROW).SerializeToString()
    assert click_in(b"\0" + number.to_bytes(4) + b"\0" + body) == ("k", "c7", 0.67)


def registry_with(url, **variables):
    own = {f"{VARIABLE}_{name}": str(value) for name, value in variables.items()}
    return Registry.from_environment("clicks", {VARIABLE: url} | own)


@pytest.fixture
def number(client, topic):
    """The id of a schema with a reference."""
    client.register_schema(topic, Schema(json.dumps(record("Ad", bid="double")), "AVRO"))
    text = json.dumps(record(topic.replace("-", "_"), ad="Ad"))  # The same text has the same id.
    linked = Schema(text, "AVRO", [SchemaReference("Ad", topic, 1)])
    return client.register_schema(f"{topic}-value", linked)


@pytest.mark.parametrize(("given", "context"), [("", ""), (".eu", ":.eu:"), ("eu", ":.eu:")])
def test_a_schema_and_its_references_are_asked_for_in_their_context(
    registry, number, topic, given, context
):
    with proxy_of(registry) as proxy:
        proxy.context = context
        found = registry_with(proxy.url, CONTEXT=given).schema(number)
    assert [name for name, _ in found.references] == ["Ad"]
    assert [unquote(path) for path in proxy.paths] == [
        f"/schemas/ids/{number}?subject={context}clicks-value",
        f"/subjects/{context}{topic}/versions/1?deleted=true",
    ]


class _Tokens(BaseHTTPRequestHandler):
    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        self.send_response(self.server.status)
        self.end_headers()
        self.wfile.write(
            json.dumps({"access_token": self.server.token, "expires_in": 0.05}).encode()
        )


def test_oauth_renews_its_token_and_sends_confluent_clouds_headers(registry, number):
    with proxy_of(registry) as proxy, serving(_Tokens) as issuer:
        login = {"TOKEN_URL": issuer.url, "CLIENT_ID": "me", "CLIENT_SECRET": "dummy"}
        login["EXTENSIONS"] = "logicalCluster=lsrc-1,identityPoolId=pool-2"
        made = registry_with(proxy.url, **{f"OAUTH_{name}": it for name, it in login.items()})
        for token in ("first", "second"):
            issuer.status, issuer.token, proxy.authorization = 200, token, f"Bearer {token}"
            assert made.schema(number).type == "AVRO"
            time.sleep(0.06)
        assert proxy.headers["target-sr-cluster"] == "lsrc-1"
        assert proxy.headers["Confluent-Identity-Pool-Id"] == "pool-2"
        for issuer.status, error in ((401, RegistryLoginRefused), (503, RegistryUnreachable)):
            with pytest.raises(error, match=f"no token .HTTP {issuer.status}.*{VARIABLE}_OAUTH"):
                made.schema(number)


def test_a_token_file_is_read_again_and_a_refusal_is_not_an_outage(registry, number, tmp_path):
    (file := tmp_path / "token").write_text("old\n")
    with proxy_of(registry) as proxy:
        made, proxy.authorization = registry_with(proxy.url, TOKEN_FILE=file), "Bearer new"
        with pytest.raises(RegistryLoginRefused, match=r"cannot log in .*HTTP 401"):
            made.schema(number)
        file.write_text("new\n")
        assert made.schema(number).type == "AVRO"
        proxy.unreachable = True
        with pytest.raises(RegistryUnreachable, match="does not answer"):
            made.schema(number)


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"CONTEXT": "a/b"}, "name of a context"),
        ({"OAUTH_EXTENSIONS": "cluster=1"}, "only logicalCluster and identityPoolId"),
        ({"OAUTH_CLIENT_ID": "me"}, f"needs {VARIABLE}_OAUTH_TOKEN_URL"),
        ({"OAUTH_CLIENT_ID": "me", "TOKEN": "t"}, "not both"),
    ],
)
def test_variables_that_will_not_do_are_refused(variables, cause):
    with pytest.raises(InputError, match=cause):
        registry_with("http://127.0.0.1", **variables)
