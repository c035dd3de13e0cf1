import gzip

import fastavro
import pytest

from pacer.errors import InputError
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
