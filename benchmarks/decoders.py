"""The Avro and Protobuf scanners beside two libraries that decode to Arrow, in CPU time.

pip install pyruhvro ptars
python -m benchmarks.decoders

Each side goes from a fetch's framed messages to a checked batch. The libraries are told beforehand
where each column stands. They fail a whole batch for one bad message, so that batch is halved until
the message is found.
"""

import io
import json
import time
from base64 import b64encode
from functools import partial
from types import SimpleNamespace

import fastavro
import ptars
import pyarrow as pa
import pyarrow.compute as pc
import pyruhvro

from benchmarks.kafka_streams.backlogs import bodies_of
from producers.readers.formats.columnar import pick
from producers.readers.formats.rows import Reading, Rows
from producers.readers.searches import SearchCheck
from producers.readers.settings import ReadSettings
from streams.messages.decoder import Decoder
from streams.messages.event_check import EventCheck
from streams.messages.registry import Registered
from testbed.registry import serializers as wrote

A_FETCH = {"Search": 4_000, "Event": 9_000}
TURNS = 15


def in_avro(kind, rows):
    """The schema, the framed messages, and the library's way from those to Arrow."""
    text, schema = json.dumps(wrote.AVRO[kind]), fastavro.parse_schema(wrote.AVRO[kind])
    messages = []
    for row in rows:
        fastavro.schemaless_writer(written := io.BytesIO(), schema, row)
        messages.append(b"\0\0\0\0\1" + written.getvalue())

    def decode(values):
        return pyruhvro.deserialize_array(pc.binary_slice(values, 5, 2**30).to_pylist(), text)

    return Registered("AVRO", text, ()), messages, decode


def in_protobuf(kind, rows):
    described = wrote.message_class(kind).DESCRIPTOR
    frame = b"\0\0\0\0\1" + (b"\0" if kind == "Search" else b"\2\2")
    messages = [frame + wrote.as_protobuf(kind, row).SerializeToString() for row in rows]
    config = ptars.PtarsConfig(enum_repr="string")
    handler = ptars.HandlerPool([described.file], config).get_for_message(described)

    def decode(values):
        return handler.array_to_record_batch(pc.binary_slice(values, len(frame), 2**30))

    text = b64encode(described.file.serialized_pb).decode()
    return Registered("PROTOBUF", text, ()), messages, decode


def good_batches(decode, values):
    try:
        return [decode(values)]
    except ValueError:
        half = len(values) // 2
        parts = (values[:half], values[half:]) if half else ()
        return [batch for part in parts for batch in good_batches(decode, part)]


def by_library(decode, check, values):
    batches = good_batches(decode, values)
    batch = pa.concat_batches(batches) if len(batches) > 1 else batches[0]
    if "candidates" in batch.schema.names:
        outer = {"search_id": ("id",), "ts": ("ts",), "slots": ("slots",)}
        inner = {name: (name,) for name in ("campaign", "bid", "pctr", "pcvr")}
        columns, offsets, listed, _ = pick(batch, outer, ("candidates",), inner)
    else:
        columns, offsets, listed = {name: batch[name] for name in batch.schema.names}, None, {}
    return check(Rows(Reading(""), len(batch), columns, lambda row: (row, ""), offsets, listed))


def least_seconds(*calls):
    """Of CPU. The calls take turns, so that a busy machine slows them alike."""
    taken = [[] for _ in calls]
    for _ in range(TURNS):
        for call, times in zip(calls, taken, strict=True):
            began = time.process_time()
            call()
            times.append(time.process_time() - began)
    return map(min, taken)


def main():
    pa.set_cpu_count(1)
    print("| Messages | Library | Cut short | Scanner, µs | Library, µs |\n|---|---|---|---|---|")
    for kind, count in A_FETCH.items():
        rows = [
            {"id": f"{n:016x}", "ts": 1_772_445_600 * 10**6 + n * 1000} | body
            for n, body in enumerate(bodies_of(kind)[:count])
        ]
        check = (SearchCheck if kind == "Search" else EventCheck)(ReadSettings(), "UTC")
        for library, encode in {"pyruhvro": in_avro, "ptars": in_protobuf}.items():
            schema, messages, decode = encode(kind, rows)
            registry = SimpleNamespace(schema=lambda *_, schema=schema: schema)
            damaged = [each[: -2 if n % 1000 == 500 else None] for n, each in enumerate(messages)]
            for share, given in {"none": messages, "1 in 1,000": damaged}.items():
                ours = partial(Decoder(check, registry), pa.array(given))
                theirs = partial(by_library, decode, check, pa.array(given))
                if repr(ours().batch.to_pylist()) != repr(theirs().batch.to_pylist()):
                    raise SystemExit(f"{library} and the scanner read different values")
                cells = " | ".join(f"{s / count * 1e6:.2f}" for s in least_seconds(ours, theirs))
                print(f"| {kind} | {library} | {share} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
