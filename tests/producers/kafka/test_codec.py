import os
import random

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis.extra.numpy import array_shapes, arrays, floating_dtypes, integer_dtypes

from pacer.model.plan import Plan
from producers.kafka.chunking import Reassembler, split
from producers.kafka.codec import Unreadable, decode, encode
from producers.log.batch import candidates_of, with_candidates
from producers.replay import wire
from tests.cases import batch_of


@given(arrays(floating_dtypes() | integer_dtypes(), array_shapes(min_side=0, max_side=12)))
def test_arrays_come_back_bit_for_bit(array):
    header = wire.Header({"a": [1, None]}, Plan(forecast={"x": array, "y": array.T}), "f")
    back = decode(wire.Header, encode(header))
    assert back.settings == header.settings
    for name, sent in header.plan.forecast.items():
        got = back.plan.forecast[name]
        assert (got.dtype, got.shape, got.tobytes()) == (sent.dtype, sent.shape, sent.tobytes())


def test_a_constant_array_takes_no_room_and_a_large_one_is_compressed():
    assert len(encode(Plan(days=np.ones(10**6, np.int64)))) < 1000
    varied = np.arange(10**6) % 7
    assert len(encode(Plan(days=varied))) < varied.nbytes / 4
    assert (decode(Plan, encode(Plan(days=varied))).days == varied).all()


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda data: b"", "Plan record"),
        (lambda data: data[:-1], "Plan record"),
        (lambda data: b"\x80\x04" + data, "not written by adpace"),
        (lambda data: data[:4] + b"\x03" + data[5:], "format version is 3"),
        (lambda data: data[:-5] + b"\x01" + data[-4:], "has been altered"),
        (lambda data: data.replace(b"<i8", b"|O8"), "array of |O8"),
    ],
)
def test_other_bytes_are_refused(damage, reason):
    with pytest.raises(Unreadable) as refusal:
        decode(Plan, damage(encode(Plan(days=np.arange(3)))))
    assert reason in str(refusal.value)


def test_pieces_of_several_writers_join_in_any_order():
    messages = [os.urandom(size) for size in (0, 10, 2_000_000, 1_800_000)]
    pieces = [piece for message in messages for piece in split(message)]
    assert max(map(len, pieces)) < 1_000_000
    random.Random(0).shuffle(pieces)
    joined = map(Reassembler().add, [split(messages[2])[0], None, b"short", *pieces])
    assert sorted(each for each in joined if each is not None) == sorted(messages)


def test_a_batch_that_would_take_the_kernel_out_of_bounds_is_refused():
    search = {"candidates": [{"campaign": "a", "bid": 1}]}
    batch = wire.for_auction(batch_of([search]))
    assert wire.decode_batch(wire.encode_batch(batch).to_pybytes())["id"].to_pylist() == ["s0"]

    offsets, columns = candidates_of(batch)
    codes = pa.DictionaryArray.from_arrays(np.array([5], np.int32), ["a"], safe=False)
    for bad in (
        with_candidates(batch, offsets, columns | {"campaign": codes}),
        wire.for_auction(batch_of([search | {"slots": 101}])),
        batch.drop_columns("ts"),
    ):
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, bad.schema) as writer:
            writer.write_batch(bad)
        with pytest.raises(Unreadable):
            wire.decode_batch(sink.getvalue().to_pybytes())
