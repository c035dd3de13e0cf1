import gzip
import io
import json
import zlib
from random import Random

import cramjam
import fastavro
import pytest

from pacer.errors import InputError
from producers.readers.formats.avro.scalars import Malformed
from producers.readers.formats.avro.schema import parse_schema
from producers.readers.formats.avro.values import ValueReader
from testbed.registry.serializers import AVRO, record, searches
from tests.reading import T0, read

SEARCHES = searches(5000, T0)


def written(path, rows=SEARCHES[:50], schema=AVRO["Search"], codec="null"):
    with path.open("wb") as file:
        fastavro.writer(file, schema, rows, codec)
    return path


@pytest.mark.parametrize("codec", ["null", "deflate", "snappy", "zstandard", "bzip2", "xz"])
def test_a_container_file_is_a_log_whatever_its_name_and_codec(tmp_path, codec):
    assert read(written(tmp_path / "part-0", codec=codec)) == SEARCHES[:50]


def test_many_blocks_in_a_compressed_file(tmp_path):
    path = written(tmp_path / "log.avro.gz", SEARCHES)
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert read(path) == SEARCHES


@pytest.mark.slow
def test_a_row_for_each_candidate_under_other_names(tmp_path):
    schema = record(
        "Row", request="long", time="long", campaign="string", cpc_bid="float", pctr="float"
    )
    rows = [
        {"request": 7, "time": T0 // 1000, "campaign": name, "cpc_bid": 0.8, "pctr": 0.03}
        for name in "ab"
    ]
    path = written(tmp_path / "rows.avro", rows, schema)
    ads = [{"campaign": name, "bid": 0.8, "pctr": 0.03} for name in "ab"]
    found = read(path, columns={"search_id": "request", "bid": "cpc_bid"})
    assert found == [{"id": "7", "ts": T0, "candidates": ads}]


def test_a_bad_record_is_named_by_its_number(tmp_path):
    bad = SEARCHES[1] | {"candidates": [{"campaign": "a", "bid": -1, "pctr": 0.1}]}
    with pytest.raises(InputError, match=r"row 2.*bid"):
        read(written(tmp_path / "log.avro", [SEARCHES[0], bad]))


@pytest.mark.parametrize("kept", [4, 30, -17, -1])
def test_a_file_that_is_cut_short_is_refused(tmp_path, kept):
    path = written(tmp_path / "log.avro")
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match="truncated or damaged Avro file"):
        read(path)


def test_a_file_with_no_records_is_empty(tmp_path):
    with pytest.raises(InputError, match="is empty"):
        read(written(tmp_path / "log.avro", []))


def encoded(schema, value):
    fastavro.schemaless_writer(stream := io.BytesIO(), schema, value)
    return stream.getvalue()


def container(path, schema, count, block, codec="null"):
    meta = {"avro.schema": json.dumps(schema).encode(), "avro.codec": codec.encode()}
    head, sync = b"Obj\1" + encoded({"type": "map", "values": "bytes"}, meta), b"s" * 16
    path.write_bytes(head + sync + encoded("long", count) + encoded("bytes", block) + sync)
    return path


def array(items):
    return {"type": "array", "items": items}


def doubling(levels):
    """A record of 2**levels nulls."""
    schema = record("R0", a="null")
    for n in range(1, levels):
        schema = record(f"R{n}", a=schema, b=f"R{n - 1}")
    return schema


MANY, TOO_MANY = encoded("long", 2**60), "more values than it has bytes"
LINKED = record("Link", next=["null", "Link"])


@pytest.mark.parametrize(
    ("schema", "data", "cause"),
    [
        ("string", MANY + b"abc", "ends too soon"),
        ("bytes", b"\1abc", "ends too soon"),
        (array("long"), MANY + b"\2\2", "ends too soon"),
        ({"type": "fixed", "name": "F", "size": 2**31 - 1}, b"abc", "ends too soon"),
        (array("null"), MANY, TOO_MANY),
        (array(record("Empty")), MANY, TOO_MANY),
        (array({"type": "fixed", "name": "F", "size": 0}), MANY, TOO_MANY),
        (doubling(60), b"", TOO_MANY),
        (LINKED, b"\2" * 200_000 + b"\0", "nested too deeply"),
        (record("Loop", next="Loop"), b"", "nested too deeply"),
        (array(["null", "long"]), b"\2\1\2\0", "no union branch number -1"),
        (["null", "long"], b"\4", "no union branch number 2"),
        ({"type": "enum", "name": "E", "symbols": ["A"]}, b"\1", "no enum symbol number -1"),
        ("boolean", b"\5", "neither 0 nor 1"),
        ("string", b"\2\xff", "not UTF-8"),
        ("long", b"\2\2", "left over"),
    ],
    ids=lambda given: str(given)[:30],
)
def test_a_few_hostile_bytes_are_refused_with_little_work(tmp_path, schema, data, cause):
    with pytest.raises(InputError, match=cause):
        read(container(tmp_path / "log.avro", record("Row", cell=schema), 1, data))


def test_a_block_cannot_claim_endless_empty_records():
    with pytest.raises(Malformed, match=TOO_MANY):
        list(ValueReader(parse_schema(json.dumps(record("Empty")))).read(b"", 2**60))


def test_a_schema_may_recurse_and_have_a_default_that_fastavro_would_refuse():
    schema = record("Link", next=["null", "Link"])
    schema["fields"][0]["default"] = 5
    reader = ValueReader(parse_schema(json.dumps(schema)))
    assert list(reader.read(b"\2\2\0")) == [{"next": {"next": {"next": None}}}]


@pytest.mark.slow
@pytest.mark.parametrize("codec", ["deflate", "zstandard", "snappy"])
def test_a_small_block_that_unpacks_to_a_huge_one_is_refused(tmp_path, codec):
    pack = {
        "deflate": lambda data: zlib.compress(data, wbits=-15),
        "zstandard": lambda data: bytes(cramjam.zstd.compress(data)),
        "snappy": lambda _: b"\xff\xff\xff\xff\x0f" + bytes(8),
    }[codec]
    with pytest.raises(InputError, match=r"over the limit|out of range"):
        read(container(tmp_path / "log.avro", "long", 1, pack(bytes(80 << 20)), codec))


def test_a_spelling_that_only_late_records_have_is_read(tmp_path):
    ad = {"type": "map", "values": ["string", "double"]}
    schema = record("Row", id="string", ts="long", candidates=array(ad))
    ads = [{"campaign": "a", "bid": 1.0, "pctr": 0.5}]
    rows = [{"id": f"s{n}", "ts": T0 + n, "candidates": ads} for n in range(300)]
    rows[-1]["candidates"] = [{"campaign": "a", "Bid": 2.0, "pctr": 0.5}]
    assert read(written(tmp_path / "log.avro", rows, schema))[-1]["candidates"][0]["bid"] == 2


@pytest.mark.slow
@pytest.mark.parametrize("codec", ["null", "deflate", "snappy", "zstandard", "bzip2", "xz"])
def test_a_damaged_file_never_raises_more_than_an_input_error(tmp_path, codec):
    path, random, refused = written(tmp_path / "log.avro", SEARCHES[:8], codec=codec), Random(0), 0
    whole = path.read_bytes()
    for _ in range(40):
        at = random.randrange(4, len(whole))
        path.write_bytes(whole[:at] + random.randbytes(random.randrange(3)) + whole[at + 1 :])
        try:
            read(path)
        except InputError:
            refused += 1
    assert refused > 20
