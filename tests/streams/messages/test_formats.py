import json
from base64 import b64encode
from datetime import UTC, datetime
from decimal import Decimal

import pyarrow as pa
import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient

from pacer.errors import InputError
from producers.readers.settings import ReadSettings
from streams.messages.decoder import decoder_for
from streams.messages.registry import (
    VARIABLE,
    RegistryLoginRefused,
    RegistryUnreachable,
    use_registry,
)
from testbed.registry import proxy_of
from testbed.registry import serializers as wrote
from testbed.registry.serializers import FORMATS, record, serializer
from tests.reading import T0, plain

SEARCHES, EVENTS = wrote.searches(60, T0), wrote.events(60, T0)


@pytest.fixture
def url(registry, monkeypatch):
    monkeypatch.setenv(VARIABLE, registry)
    return registry


def decoder(events=True, **settings):
    return decoder_for(ReadSettings(**settings), "UTC", "topic", events)


def decode(messages, events=True, **settings):
    """Both ways. The scanners must take every good message."""
    made, values = decoder(events, **settings), pa.array(messages, pa.binary())
    decoded, careful = made(values), made.carefully(values)
    assert repr(decoded.batch.to_pylist()) == repr(careful.batch.to_pylist())
    assert decoded.faults == careful.faults
    assert sum(len(part.batch) for part, _ in made.quickly(values)) == len(decoded.batch)
    return decoded


@pytest.mark.parametrize("form", FORMATS)
def test_each_format_gives_the_searches_that_were_sent(url, form):
    decoded = decode(map(serializer(url, form, "Search"), SEARCHES), events=False)
    assert (plain(decoded.batch), decoded.faults) == (SEARCHES, [])


def test_formats_mix_on_one_topic_and_keep_their_order(url):
    writers = [serializer(url, form, "Event") for form in FORMATS]
    mixed = decode([writers[at % 4](event) for at, event in enumerate(EVENTS)])
    assert mixed.batch["id"].to_pylist() == [event["id"] for event in EVENTS]
    assert repr(mixed.batch.to_pylist()) == repr(decode(map(writers[0], EVENTS)).batch.to_pylist())


def test_an_avro_schema_may_gain_lose_rename_and_retype_fields(url):
    cents = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}
    millis = {"type": "long", "logicalType": "timestamp-millis"}
    tags = {"type": "map", "values": "string"}
    later = record("Event", tags=tags, paid=cents, id="long", ts=millis, campaign="int")
    later["fields"][1]["aliases"] = ["price"]
    click = {"tags": {"a": "é"}, "paid": Decimal("0.67"), "id": 9, "campaign": 4}
    click["ts"] = datetime.fromtimestamp(T0 / 1e6, UTC)
    first = serializer(url, "Avro", "Event")(EVENTS[2])
    second = serializer(url, "Avro", "Event", json.dumps(later))(click)
    rows = decode([first, second], topics={"topic": {"type": "click"}}).batch.to_pylist()
    assert [(row["id"], row["ts"], row["campaign"], row["price"]) for row in rows] == [
        ("e2", EVENTS[2]["ts"], "c2", 0.09),
        ("9", T0, "4", 0.67),
    ]


def test_an_avro_schema_may_refer_to_another(url, topic):
    client, ads = SchemaRegistryClient({"url": url}), {"type": "array", "items": "Ad"}
    client.register_schema(topic, Schema(json.dumps(wrote.AD), "AVRO"))
    text = json.dumps(record("Linked", id="string", ts="long", slots="int", candidates=ads))
    linked = Schema(text, "AVRO", [SchemaReference("Ad", topic, 1)])
    messages = map(serializer(url, "Avro", "Search", linked), SEARCHES)
    assert plain(decode(messages, events=False).batch) == SEARCHES


def test_a_protobuf_schema_may_be_text_and_import_another(url, topic):
    client, head = SchemaRegistryClient({"url": url}), 'syntax = "proto3"; package ads;'
    cost = "message Cost { sint64 micros = 1; }"
    click = "message Other {} message Outer { message Click { string id = 1; int64 ts = 2; "
    click += "string campaign = 3; Cost cost = 4; } }"
    client.register_schema(topic, Schema(head + cost, "PROTOBUF"))
    text, needs = f'{head} import "cost.proto"; {click}', [SchemaReference("cost.proto", topic, 1)]
    number = client.register_schema(f"{topic}-value", Schema(text, "PROTOBUF", needs))
    message = wrote.message_class("Outer.Click", head + cost + click)(
        id="k", ts=T0, campaign="c", cost={"micros": 670_000}
    )
    frame = b"\0" + number.to_bytes(4)
    own = {"type": "click", "columns": {"price": "cost.micros"}, "money_unit": "micros"}
    messages = [frame + path + message.SerializeToString() for path in (b"\4\2\0", b"\2\x08")]
    decoded = decode(messages, topics={"topic": own})
    assert decoded.batch["price"].to_pylist() == [0.67]
    assert decoded.faults == [(1, f"it names no type of message in schema {number}")]


def test_an_unknown_schema_and_broken_bytes_each_get_their_reason(url):
    avro, protobuf = (serializer(url, form, "Event")(EVENTS[2]) for form in FORMATS[2:])
    decoded = decode([b"\0\0\x0f\x42\x40" + avro[5:], avro[:-3], avro + b"x", protobuf[:-3], avro])
    reasons = [reason for _, reason in decoded.faults]
    assert decoded.origins.tolist() == [4]
    assert reasons[0] == "the schema registry does not know schema 1000000"
    assert reasons[1].startswith("not valid Avro Event (schema ")
    assert [reason.split(": ")[1] for reason in reasons[1:]] == [
        "it ends too soon",
        "bytes are left over",
        "the bytes do not parse",
    ]


def test_with_no_registry_the_reason_names_the_flag():
    [(_, reason)] = decode([b"\0\0\0\0\7abc"]).faults
    assert "schema 7" in reason
    assert "--schema-registry" in reason


def test_an_unreachable_registry_gives_no_verdict_and_a_schema_is_fetched_once(url, monkeypatch):
    values = pa.array(map(serializer(url, "Avro", "Event"), EVENTS))
    with proxy_of(url) as proxy:
        monkeypatch.setenv(VARIABLE, proxy.url)
        made, proxy.unreachable = decoder(), True
        with pytest.raises(RegistryUnreachable, match="does not answer"):
            made(values)
        proxy.unreachable = False
        assert len(made(values).batch) == len(made(values).batch) == len(EVENTS)
        assert proxy.requests == 2


def test_a_wrong_url_makes_no_dead_letters(url, monkeypatch):
    values = pa.array([serializer(url, "Avro", "Event")(EVENTS[0])])
    monkeypatch.setenv(VARIABLE, url.removesuffix("/apis/ccompat/v6"))
    with pytest.raises(RegistryUnreachable, match="Check the URL"):
        decoder()(values)


@pytest.mark.parametrize(
    ("login", "header"),
    [
        (
            {"USERNAME": "key", "PASSWORD": "sé:c"},
            "Basic " + b64encode("key:sé:c".encode()).decode(),
        ),
        ({"TOKEN": "abc"}, "Bearer abc"),
    ],
)
def test_the_login_comes_from_the_environment(url, monkeypatch, login, header):
    values = pa.array([serializer(url, "Avro", "Event")(EVENTS[0])])
    with proxy_of(url) as proxy:
        monkeypatch.setenv(VARIABLE, proxy.url)
        proxy.authorization = header
        with pytest.raises(RegistryLoginRefused, match=f"HTTP 401.*{VARIABLE}_USERNAME"):
            decoder()(values)
        for name, value in login.items():
            monkeypatch.setenv(f"{VARIABLE}_{name}", value)
        assert len(decoder()(values).batch) == 1


@pytest.mark.parametrize("given", ["localhost:8081", "http://u:secret@localhost", "http://a?b", ""])
def test_a_bad_url_is_refused_and_not_repeated(given):
    with pytest.raises(InputError, match="schema registry's URL") as refusal:
        use_registry(given)
    assert "secret" not in str(refusal.value)


def test_plain_protobuf_is_read_by_a_descriptor_file_beside_json(tmp_path):
    (file := tmp_path / "ads.desc").write_bytes(wrote.descriptor_set())
    messages = [wrote.as_protobuf("Search", search).SerializeToString() for search in SEARCHES]
    messages[1], messages[2] = (b"\n" * at + json.dumps(SEARCHES[at]).encode() for at in (1, 2))
    messages[3] = json.dumps(SEARCHES[3]).encode()
    decoded = decode(messages, False, proto_file=str(file), proto_message="Search")
    assert plain(decoded.batch) == SEARCHES


@pytest.mark.parametrize(
    ("content", "message", "cause"),
    [
        (wrote.descriptor_set, None, r"set input\.proto_message .* ads\.Search, ads\.Event"),
        (wrote.descriptor_set, "ads.Serach", r"Did you mean .?ads\.Search"),
        (wrote.PROTO.encode, None, "not a descriptor set. Make one with protoc"),
    ],
)
def test_a_descriptor_file_that_will_not_do_is_refused(tmp_path, content, message, cause):
    (file := tmp_path / "ads.desc").write_bytes(content())
    with pytest.raises(InputError, match=cause):
        decoder(proto_file=str(file), proto_message=message)
