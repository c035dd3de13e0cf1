"""Searches and events as a company would write them, with Confluent's own serializers."""

import json
import subprocess
import sys
import tempfile
import uuid
from functools import cache
from pathlib import Path

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext
from google.protobuf.descriptor_pb2 import FileDescriptorSet
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message_factory import GetMessageClass

FORMATS = ("JSON", "JSON Schema", "Avro", "Protobuf")
PROTO = """syntax = "proto3"; package ads;
import "google/protobuf/timestamp.proto";
message Search {
  message Ad { string campaign = 1; double bid = 2; double pctr = 3; optional double pcvr = 4; }
  string id = 1; google.protobuf.Timestamp ts = 2; optional int32 slots = 3;
  repeated Ad candidates = 4;
}
message Event {
  enum Type { SEARCH = 0; IMPRESSION = 1; CLICK = 2; REFUND = 3; }
  Type type = 1; string id = 2; google.protobuf.Timestamp ts = 3; string campaign = 4;
  optional double price = 5; optional double pctr = 6;
}"""


def record(name, **fields):
    """An Avro record. A list of types is optional."""
    listed = [
        {"name": key, "type": of} | ({"default": None} if isinstance(of, list) else {})
        for key, of in fields.items()
    ]
    return {"type": "record", "name": name, "fields": listed}


MOMENT, MAYBE = {"type": "long", "logicalType": "timestamp-micros"}, ["null", "double"]
AD = record("Ad", campaign="string", bid="double", pctr="double", pcvr=MAYBE)
TYPE = {"type": "enum", "name": "Type", "symbols": ["SEARCH", "IMPRESSION", "CLICK", "REFUND"]}
AVRO = {
    "Search": record(
        "Search",
        id="string",
        ts=MOMENT,
        slots=["null", "int"],
        candidates={"type": "array", "items": AD},
    ),
    "Event": record(
        "Event", type=TYPE, id="string", ts=MOMENT, campaign="string", price=MAYBE, pctr=MAYBE
    ),
}


@cache
def descriptor_set(text=PROTO):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "ads.proto").write_text(text)
        flags = ["-I.", "--include_imports", "--descriptor_set_out=set", "ads.proto"]
        subprocess.run([sys.executable, "-m", "grpc_tools.protoc", *flags], cwd=folder, check=True)
        return Path(folder, "set").read_bytes()


@cache
def message_class(name, text=PROTO):
    pool = DescriptorPool()
    for file in FileDescriptorSet.FromString(descriptor_set(text)).file:
        pool.Add(file)
    return GetMessageClass(pool.FindMessageTypeByName(f"ads.{name}"))


def as_protobuf(name, row):
    moment = {"seconds": row["ts"] // 10**6, "nanos": row["ts"] % 10**6 * 1000}
    return message_class(name)(**row | {"ts": moment})


def serializer(registry, form, name, schema=None):
    """A function from a Search or an Event, whose `ts` is in microseconds, to its message."""
    if form == "JSON":
        return lambda row: json.dumps(row).encode()
    client = SchemaRegistryClient({"url": registry})
    context = SerializationContext(f"topic-{uuid.uuid4().hex}", "value")
    if form == "Protobuf":
        write = ProtobufSerializer(message_class(name), client)
        return lambda row: write(as_protobuf(name, row), context)
    if form == "Avro":
        write = AvroSerializer(client, schema or json.dumps(AVRO[name]))
    else:
        described = {"$schema": "http://json-schema.org/draft-07/schema#", "title": name}
        write = JSONSerializer(json.dumps(described | {"type": "object"}), client)
    return lambda row: write(row, context)


def searches(count, start):
    return [
        {"id": f"s{n}", "ts": start + n * 50_001, "slots": 1 + n % 2}
        | {
            "candidates": [
                {"campaign": f"c{(n + k) % 5}", "bid": 0.1 + (n * k % 17) / 7, "pctr": 0.25}
                | ({"pcvr": 0.125} if k == 1 else {})
                for k in range(n % 4)
            ]
        }
        for n in range(count)
    ]


def events(count, start):
    kinds = ("SEARCH", "IMPRESSION", "CLICK", "IMPRESSION", "CLICK", "REFUND", "CLICK")
    return [
        {"type": kinds[n % 7], "id": f"e{n}", "ts": start + n * 50_001, "campaign": f"c{n % 5}"}
        | {"price": round(0.07 + n % 13 / 100, 2), "pctr": 0.25}
        for n in range(count)
    ]
