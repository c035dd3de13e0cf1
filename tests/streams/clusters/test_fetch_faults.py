"""A partition's reader under a quota, a broker's errors, a truncated log and few open files."""

import asyncio
import os
import re
import resource
import struct
import time
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress

import pytest

from pacer.errors import RunError
from producers.kafka import topics
from producers.kafka.cluster import Cluster
from streams.broker import JavaBroker
from streams.kafka.partition_reader import PartitionReader
from testbed.ledger.steering import Steering, clicks
from testbed.quotas import set_consumer_quota

_FETCH, _METADATA = 1, 3


@pytest.fixture(scope="module")
def broker(java):
    """It is restarted and given quotas, so other modules do not share it."""
    with JavaBroker(properties={"quota.window.num": "2"}) as own:
        yield own


def write(address, topic, values, partitions=1):
    topics.create(Cluster(address), {topic: topics.Layout(partitions)})
    with closing(Cluster(address).producer()) as producer:
        for value in values:
            producer.send(topic, value, partition=0).get(30)


async def read(reader, count):
    found, deadline = [], time.monotonic() + 60
    while len(found) < count and time.monotonic() < deadline:
        found += (await reader.read_columns()).value.to_pylist()
    return found


def test_under_a_quota_of_a_megabyte_a_second_every_record_is_read(broker, topic):
    values = [bytes([n]) * 200_000 for n in range(18)]
    write(broker.address, topic, values)

    async def read_all():
        async with PartitionReader(Cluster(broker.address), topic) as reader:
            return await read(reader, len(values))

    set_consumer_quota(broker.address, 1_000_000)
    time.sleep(0.5)  # The broker learns of it from the controller.
    try:
        began = time.monotonic()
        assert asyncio.run(read_all()) == values
        assert time.monotonic() - began > 1, "the broker never throttled"
    finally:
        set_consumer_quota(broker.address, None)


@asynccontextmanager
async def failing_fetches(address, topic, codes):
    """Yields the address of a proxy that writes each of `codes` into one reply to a fetch."""
    host, port = address.split(":")

    async def frames(stream):
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                size = await stream.readexactly(4)
                yield bytearray(size + await stream.readexactly(int.from_bytes(size)))

    async def serve(from_client, to_client):
        from_broker, to_broker = await asyncio.open_connection(host, port)
        with closing(to_client), closing(to_broker):
            replies = frames(from_broker)
            async for request in frames(from_client):
                to_broker.write(request)
                reply, kind = await anext(replies), int.from_bytes(request[4:6])
                if kind == _METADATA:
                    real, ours = (host.encode() + int(it).to_bytes(4) for it in (port, own_port))
                    reply = reply.replace(real, ours)
                elif kind == _FETCH and codes:
                    # A count and an index follow the name. From version 12, counts are short.
                    short = int.from_bytes(request[6:8]) >= 12
                    at = reply.index(topic.encode()) + len(topic) + (5 if short else 8)
                    struct.pack_into(">h", reply, at, codes.pop(0))
                to_client.write(reply)

    server = await asyncio.start_server(serve, host, 0)
    with closing(server):
        own_port = server.sockets[0].getsockname()[1]
        yield f"{host}:{own_port}"


def read_despite(address, topic, codes):
    async def through_proxy():
        async with (
            failing_fetches(address, topic, codes) as proxy,
            PartitionReader(Cluster(proxy), topic) as reader,
        ):
            return await read(reader, 2)

    write(address, topic, [b"one", b"two"])
    return asyncio.run(through_proxy())


def test_a_fetch_is_retried_after_any_error_that_may_pass(broker, topic):
    # Unknown, no replica, a former leader's range, corrupt, disk, two of epochs, and a future one.
    codes = [-1, 9, 1, 2, 56, 74, 75, 999]
    assert read_despite(broker.address, topic, codes) == [b"one", b"two"]
    assert not codes


def test_a_command_reads_on_after_such_errors_too(broker, topic):
    def values(address):
        with topics.reading(Cluster(address), topic) as reader:
            return [record.value for record in reader.records()]

    async def through_proxy():
        async with failing_fetches(broker.address, topic, codes) as proxy:
            return await asyncio.to_thread(values, proxy)

    codes = [-1, 9, 999]
    write(broker.address, topic, [b"one", b"two"])
    assert (asyncio.run(through_proxy()), codes) == ([b"one", b"two"], [])


def test_a_refusal_is_not_retried(broker, topic):
    with pytest.raises(RunError, match="ACLs must allow Read"):
        read_despite(broker.address, topic, [29])


def test_more_partitions_are_read_than_the_limit_on_open_files_allowed(broker, topic):
    write(broker.address, topic, [], partitions=20)

    async def read_each():
        async with AsyncExitStack() as stack, asyncio.timeout(60):
            ends = []
            for partition in range(20):
                reader = PartitionReader(Cluster(broker.address), topic, partition)
                ends.append(await (await stack.enter_async_context(reader)).end())
            return ends

    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (len(os.listdir("/dev/fd")) + 12, before[1]))
    try:
        assert asyncio.run(read_each()) == [0] * 20
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)


def test_a_worker_bills_all_under_a_quota_and_stops_at_a_truncated_log(broker, topic, tmp_path):
    run, whole = (
        Steering(broker.address, topic, tmp_path, "campaign,budget\nc,99\n", 1),
        f"{topic}2",
    )
    run.send(clicks("c", run.now - 5, 0.25, count=20, padding="x" * 200_000))
    set_consumer_quota(broker.address, 1_000_000)
    with run.begin() as worker:
        assert worker.summary_when(lambda summary: summary["clicks"] == 20)["spend"] == 5
        run.settle(worker)
    set_consumer_quota(broker.address, None)
    write(broker.address, whole, [b"a", b"b"])

    async def across_a_new_epoch():
        async with PartitionReader(Cluster(broker.address), whole) as reader:
            assert await read(reader, 2) == [b"a", b"b"]
            before = reader.furthest
            broker.kill()
            [segment] = (broker._folder / "data" / f"{topic}-0").glob("*.log")
            os.truncate(segment, segment.stat().st_size - 300_000)
            broker.start()
            write(broker.address, whole, [b"c"])
            assert await read(reader, 1) == [b"c"], "a leader that lost nothing is followed"
            assert reader.furthest[1] > before[1]

    asyncio.run(across_a_new_epoch())
    # Offset 20 is there again, and going on from it would pass over two of these.
    run.send(clicks("c", time.time(), 0.25, count=5))
    with run.worker() as worker:
        assert worker.process.wait(120) == 2
        assert re.search(r"up to offset 20 .* truncated", worker.stderr)
