import asyncio
from contextlib import closing

from producers.kafka import topics
from producers.kafka.cluster import Cluster
from streams.input.partition_reader import PartitionReader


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
