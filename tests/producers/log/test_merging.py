"""A shuffled log is merged until few chunks overlap, and a run cannot tell."""

import mmap
import os
import random
import tempfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pacer.model.calendar import Calendar
from producers.log import merging
from producers.log.batch import Chunk
from producers.log.log import Log
from producers.log.schedule import Schedule
from producers.log.spool import Spool
from tests.cases import batch_of
from tests.producers.log.test_schedule import rows, search, windows


def log_of(chunks, **limits):
    """Each chunk is (whether it is from a table, its searches). Also gives the progress shown."""
    shown = []
    with pytest.MonkeyPatch.context() as patch:
        for name, value in limits.items():
            patch.setattr(merging, f"_{name.upper()}", value)
        log = Log((Chunk(batch_of(each), table) for table, each in chunks), on_merge=shown.append)
    return log, shown


def times_in(log):
    return [log.chunk(number)["ts"].to_pylist() for number in range(len(log))]


def shuffled(chunks, size):
    seconds = random.Random(0).sample(range(86_400), chunks * size)
    return [(False, [search(str(at), at, 1) for at in seconds[i::chunks]]) for i in range(chunks)]


kinds = st.sampled_from([True, True, True, False])


@pytest.mark.slow
@settings(max_examples=60)
@given(st.lists(st.tuples(kinds, st.lists(rows, min_size=1, max_size=5)), min_size=1, max_size=20))
def test_merging_keeps_ties_duplicates_and_scattered_rows(chunks):
    numbers = iter(range(1, 1000))
    chunks = [(table, [search(*row, next(numbers)) for row in each]) for table, each in chunks]
    merged, _ = log_of(chunks, deepest=1, fan_in=3, chunk_candidates=4, marks=2)
    as_read, _ = log_of(chunks)
    assert windows(Schedule(merged, Calendar())) == windows(Schedule(as_read, Calendar()))


@pytest.mark.slow
def test_many_overlapping_chunks_become_few():
    log, shown = log_of(shuffled(100, 20))
    assert len(log) == 4
    assert shown == [0.25, 0.5, 0.75, 1]
    assert windows(Schedule(log, Calendar())) == windows(
        Schedule(log_of(shuffled(100, 20), deepest=100)[0], Calendar())
    )


def test_passes_repeat_and_chunks_keep_their_size():
    log, shown = log_of(shuffled(27, 40), deepest=1, fan_in=3, chunk_candidates=200, marks=20)
    times = times_in(log)
    assert shown.count(1) == 3
    read = [row["ts"] for _, each in shuffled(27, 40) for row in each]
    assert [ts for each in times for ts in each] == sorted(read)
    assert max(map(len, times)) <= 120  # A search and its one candidate count as two.


@pytest.mark.parametrize("overlap", [0, 15])
def test_a_log_in_order_or_nearly_is_not_written_again(overlap):
    chunks = [
        (False, [search(f"a{i}", 10 * i), search(f"b{i}", 10 * i + 10 + overlap)])
        for i in range(100)
    ]
    log, shown = log_of(chunks)
    assert (len(log), shown) == (100, [])


def test_a_released_chunk_frees_its_room_and_spares_its_neighbours():
    with tempfile.TemporaryFile() as file:
        file.truncate(mmap.PAGESIZE)
        try:
            mmap.mmap(file.fileno(), 0).madvise(mmap.MADV_REMOVE)
        except (AttributeError, OSError):
            pytest.skip("the file system of TMPDIR cannot punch holes")
    spool, batch = Spool(), batch_of([search(str(at), at, 1, 2) for at in range(2000)])
    before, middle, after = (spool.put(batch, False) for _ in range(3))
    blocks = os.fstat(spool._file.fileno()).st_blocks
    spool.release(middle)
    assert os.fstat(spool._file.fileno()).st_blocks < 0.75 * blocks
    for kept in (before, after):
        assert repr(spool.get(kept).to_pylist()) == repr(batch.to_pylist())
