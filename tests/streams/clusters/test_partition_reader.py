import asyncio
from contextlib import closing
from random import Random

import pytest
from kafka.record.memory_records import MemoryRecordsBuilder

from producers.kafka import topics
from producers.kafka.cluster import Cluster
from streams.kafka.partition_reader import PartitionReader
from streams.messages.record_batches import unpack


def test_an_open_transaction_holds_back_the_end_but_not_the_high_watermark(kafka, topic):
    cluster = Cluster(kafka)
    topics.create(cluster, {topic: topics.Layout()})

    async def look():
        async with PartitionReader(cluster, topic) as reader:
            records = await reader.read_columns(5)
            return records.value.to_pylist(), await reader.end(), await reader.high_watermark()

    with closing(cluster.producer(transactional_id=topic)) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        producer.send(topic, b"one")
        producer.commit_transaction()
        producer.begin_transaction()
        producer.send(topic, b"two").get(10)
        assert asyncio.run(look()) == ([b"one"], 2, 3)
        producer.abort_transaction()


def read_to_end(cluster, topic, start, as_columns):
    async def read():
        found = []
        async with PartitionReader(cluster, topic, offset=start) as reader:
            end = await reader.end()
            while reader.offset < end and as_columns:
                got = await reader.read_columns()
                found += zip(
                    *(each.tolist() for each in (got.offset, got.timestamp, got.key, got.value)),
                    strict=True,
                )
            while reader.offset < end:
                found += [(r.offset, r.timestamp, r.key, r.value) for r in await reader.read()]
        return found

    return asyncio.run(read())


@pytest.mark.parametrize("codec", [None, "gzip", "snappy", "lz4", "zstd"])
def test_columns_hold_what_the_client_library_reads(kafka, topic, codec):
    cluster, random = Cluster(kafka), Random(0)
    stamps = {"message.timestamp.type": "LogAppendTime"} if codec == "lz4" else {}
    topics.create(cluster, {topic: topics.Layout(1, stamps)})
    options = {"compression_type": codec, "linger_ms": 50}
    with (
        closing(cluster.producer(transactional_id=topic, **options)) as undecided,
        closing(cluster.producer(**options)) as plain,
    ):
        undecided.init_transactions()
        for turn in range(4):
            undecided.begin_transaction()
            for producer in (undecided, plain):
                for n in range(60):
                    key, value = random.choice([None, b"", b"k"]), random.randbytes(n * 3) * 3
                    value = None if key and n % 5 == 0 else value
                    producer.send(topic, value, key, [("h", b"1")] * (n % 2), 0, 10**12 - n * 999)
                producer.flush()
            (undecided.abort_transaction if turn % 2 == 0 else undecided.commit_transaction)()
    with topics.reading(cluster, topic) as reader:
        expected = [(r.offset, r.timestamp, r.key, r.value) for r in reader.records()]
    assert len(expected) == 6 * 60
    for start in (0, 7, 70):
        later = [record for record in expected if record[0] >= start]
        assert read_to_end(cluster, topic, start, True) == later
    assert read_to_end(cluster, topic, 0, False) == expected


def test_a_batch_that_is_damaged_or_cut_off_gives_no_records():
    builder = MemoryRecordsBuilder(2, 0, 2**20)
    builder.append(5, None, b"value")
    builder.close()
    whole = bytes(builder.buffer())
    records, following = unpack("t", 0, whole + whole[:-1], [], 0)
    assert (records.value.to_pylist(), following) == ([b"value"], 1)
    assert unpack("t", 0, whole.replace(b"value", b"Value"), [], 0) is None
