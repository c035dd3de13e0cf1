"""A value is read as it was meant, or refused with its cause."""

import io
import json
import uuid
from base64 import b64encode
from types import SimpleNamespace

import fastavro
import pyarrow as pa
import pytest

from pacer.errors import InputError
from producers.readers.settings import ReadSettings
from streams.messages.decoder import Decoder
from streams.messages.event_check import EventCheck
from streams.messages.registry import Registered
from testbed.registry.serializers import as_protobuf, record
from tests.reading import T0, read

CLICK = {"id": "e1", "ts": T0, "campaign": "c", "price": 0.67}
TYPES = {"id": "string", "ts": "long", "campaign": "string", "price": "double"}
BIG = {"type": "bytes", "logicalType": "big-decimal"}
CONNECT = {"type": "bytes", "connect.name": "org.apache.kafka.connect.data.Decimal"}


def decode(schema, message):
    """The one row or the one reason, which must not depend on whether a scanner saw it."""
    registry = SimpleNamespace(schema=lambda _: schema)
    decoder = Decoder(EventCheck(ReadSettings(), "UTC", "click"), registry)
    few, many = (decoder(pa.array([message] * count)) for count in (1, 40))
    assert repr(few.batch.to_pylist()) == repr(many.batch.to_pylist()[:1])
    assert few.faults == many.faults[:1]
    return few.faults[0][1] if few.faults else few.batch.to_pylist()[0]


def avro_click(field, of, value):
    plain = {"type": of["type"], "name": "F", "size": of.get("size")} if "type" in of else of
    written = io.BytesIO()
    fastavro.schemaless_writer(
        written, record("E", **TYPES | {field: plain}), CLICK | {field: value}
    )
    schema = Registered("AVRO", json.dumps(record("E", **TYPES | {field: of})), ())
    return decode(schema, b"\0\0\0\0\1" + written.getvalue())


def fixed(size, logical):
    return {"type": "fixed", "name": "F", "size": size, "logicalType": logical}


@pytest.mark.parametrize(
    ("of", "raw", "price"),
    [
        (BIG, b"\2\x43\4", 0.67),
        (BIG, b"\4\x1a\x2c\x08", 0.67),
        (BIG, b"\2\x0c\3", 1200),
        (CONNECT | {"connect.parameters": {"scale": "2"}}, b"\x43", 0.67),
        ("bytes", b"0.67", 0.67),
    ],
)
def test_a_price_in_bytes_is_read_as_its_schema_says(of, raw, price):
    assert avro_click("price", of, raw)["price"] == price


@pytest.mark.parametrize(
    ("field", "of", "value", "cause"),
    [
        ("price", BIG, b"\2\x43", "not those of a big-decimal"),
        ("price", BIG, b"\2\x43\xfe\xff\xff\xff\x0f", "with the scale 2147483647"),
        ("price", {"type": "bytes", "logicalType": "money"}, b"5", "logical type 'money'"),
        ("price", fixed(2, "big-decimal"), b"\0\x43", "logical type 'big-decimal'"),
        ("ts", fixed(12, "duration"), bytes(12), "logical type 'duration'"),
        ("price", "bytes", b"\2\x43\4", "the schema does not say what they mean"),
        ("price", {"type": "long", "logicalType": "decimal", "scale": 2}, 67, "'decimal' on a"),
        ("ts", {"type": "long", "logicalType": "time-micros"}, 1772445600, "'time-micros' on a"),
        ("id", {"type": "bytes", "logicalType": "decimal"}, bytes(40), "decimal of 40 bytes"),
    ],
)
def test_a_value_that_cannot_be_decoded_is_refused_with_its_cause(field, of, value, cause):
    reason = avro_click(field, of, value)
    assert reason.startswith(field)
    assert "cannot be decoded" in reason
    assert cause in reason


@pytest.mark.parametrize(
    ("of", "raw", "name"),
    [
        ("bytes", b"\2\x43\4", "024304"),
        (fixed(16, "ulid"), bytes(16), str(uuid.UUID(int=0))),
        ({"type": "bytes", "logicalType": "decimal"}, (10**25 + 1).to_bytes(12), str(10**25 + 1)),
    ],
)
def test_any_bytes_serve_as_an_id(of, raw, name):
    assert avro_click("id", of, raw)["id"] == name


def test_a_field_that_is_not_read_may_be_of_any_type():
    assert avro_click("took", fixed(12, "duration"), bytes(12))["price"] == 0.67


def test_a_file_follows_the_same_rules(tmp_path):
    def log(bid):
        schema = record(
            "Row", search_id="bytes", ts="long", campaign="string", bid=bid, pctr="float"
        )
        row = {"search_id": b"\1", "ts": T0, "campaign": "a", "bid": b"\2\x43\4", "pctr": 0.5}
        with (tmp_path / "log.avro").open("wb") as file:
            fastavro.writer(file, schema, [row])
        return read(tmp_path / "log.avro")

    [search] = log(BIG)
    assert (search["id"], search["candidates"][0]["bid"]) == ("01", 0.67)
    with pytest.raises(InputError, match=r"row 1.*bid.*logical type 'money'"):
        log({"type": "bytes", "logicalType": "money"})


def test_a_protobuf_time_with_impossible_nanos_is_refused():
    event = as_protobuf("Event", CLICK)
    event.ts.nanos = 2 * 10**9
    schema = Registered("PROTOBUF", b64encode(event.DESCRIPTOR.file.serialized_pb).decode(), ())
    reason = decode(schema, b"\0\0\0\0\1\2\2" + event.SerializeToString())
    assert "cannot be decoded: it is a Timestamp with 2000000000 nanos" in reason


@pytest.mark.parametrize("compression", [b"\0", b"\5"])
def test_glues_framing_is_named(compression):
    assert "AWS Glue" in decode(None, b"\3" + compression + uuid.uuid4().bytes + b"\4e1")
