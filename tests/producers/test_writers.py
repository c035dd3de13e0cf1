import csv
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pacer.errors import InputError
from pacer.model.campaigns import Campaign
from producers.readers.campaigns import read_campaigns
from producers.readers.settings import ReadSettings
from producers.writers import write_campaigns, write_log
from streams.messages.searches import decode_messages
from tests.reading import SEARCHES, logs, read, texts

OPTIONS = ReadSettings()


def batch_of(searches):
    return decode_messages([json.dumps(s).encode() for s in searches], OPTIONS, "UTC").batch


@pytest.mark.slow
@settings(max_examples=40)
@given(logs)
def test_writing_a_log_and_reading_it_again_changes_nothing(tmp_path_factory, searches):
    batch = batch_of(searches)
    for suffix in ("csv", "jsonl", "parquet"):
        path = tmp_path_factory.getbasetemp() / f"log.{suffix}"
        write_log([batch.slice(0, 2), batch.slice(min(2, len(batch)))], path)
        assert read(path) == searches


campaigns = st.builds(
    Campaign,
    campaign=texts,
    budget=st.floats(0, 1e12),
    pacer=st.sampled_from([None, "none", "my_module:MyPacer"]),
    min_spend=st.none() | st.floats(0, 1),
    roi_form=st.sampled_from([None, "none", "utility"]),
    roi_target=st.none() | st.floats(1e-9, 1e9),
    target_cpa=st.none() | st.sampled_from([1.234, 20.0]),
    billing=st.sampled_from(["click", "impression"]),
    start=st.none() | st.integers(0, 10**15),
    end=st.sampled_from([None, 1_772_409_600_000_000]),
    paused=st.booleans(),
)


@pytest.mark.slow
@settings(max_examples=40)
@given(st.lists(campaigns, min_size=1, max_size=4, unique_by=lambda row: row.campaign))
def test_writing_campaigns_and_reading_them_again_changes_nothing(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "campaigns.csv"
    write_campaigns(rows, path)
    assert read_campaigns(path, OPTIONS, "Asia/Tokyo") == rows


def test_no_cell_of_a_csv_starts_a_formula(tmp_path):
    candidate = {"campaign": "@SUM(A1)", "item": "-2+3", "bid": 1, "pctr": 1}
    search = {"id": "=1+1", "ts": 1, "query": "+cmd", "candidates": [candidate]}
    write_log([batch_of([search])], tmp_path / "log.csv")
    write_campaigns([Campaign(campaign="=1+1", budget=1)], tmp_path / "campaigns.csv")
    for path in tmp_path.iterdir():
        cells = [cell for row in csv.reader(path.read_text().splitlines()) for cell in row]
        assert "'=1+1" in cells
        assert not [cell for cell in cells if cell.startswith(tuple("=+-@"))]


def test_a_failed_write_leaves_the_earlier_file_and_nothing_else(tmp_path):
    def failing():
        yield batch_of(SEARCHES[:1])
        raise InputError("bad")

    path = tmp_path / "log.parquet"
    write_log([batch_of(SEARCHES)], path)
    with pytest.raises(InputError):
        write_log(failing(), path)
    assert list(tmp_path.iterdir()) == [path]
    assert read(path) == SEARCHES
