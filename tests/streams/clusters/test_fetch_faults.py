"""A partition's reader under a quota, a broker's errors, a truncated log and few open files."""

import asyncio
import os
import resource
import socket
import struct
import time
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress

import pytest
from kafka.protocol.admin.client_quotas import AlterClientQuotasRequest
from kafka.protocol.parser import KafkaProtocol

from pacer.errors import InputError, RunError
from producers.kafka import topics
from producers.kafka.cluster import Cluster
from streams.broker import JavaBroker
from streams.kafka.partition_reader import PartitionReader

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


def set_consumer_quota(address, bytes_a_second):
    """For every client. None removes it."""
    change = ("consumer_byte_rate", float(bytes_a_second or 0), bytes_a_second is None)
    entries = [([("client-id", None)], [change])]
    protocol, (host, port) = KafkaProtocol(client_id="test"), address.split(":")
    protocol.send_request(AlterClientQuotasRequest(entries=entries, validate_only=False, version=0))
    with socket.create_connection((host, port), 30) as connection:
        connection.sendall(protocol.send_bytes())
        [(_, answer)] = protocol.receive_bytes(connection.recv(65536))
    assert answer.entries[0].error_code == 0


def test_under_a_quota_of_a_megabyte_a_second_every_record_is_read(broker, topic):
    values = [bytes([n]) * 200_000 for n in range(25)]
    write(broker.address, topic, values)

    async def read_all():
        async with PartitionReader(Cluster(broker.address), topic) as reader:
            return await read(reader, len(values))

    set_consumer_quota(broker.address, 1_000_000)
    time.sleep(0.5)  # The broker learns of it from the controller.
    try:
        began = time.monotonic()
        assert asyncio.run(read_all()) == values
        assert time.monotonic() - began > 2, "the broker never throttled"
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
                    at = reply.index(topic.encode()) + len(topic) + 8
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


def test_a_new_leader_that_lost_records_is_told_from_one_that_lost_none(broker, topic):
    cluster, whole, cut = Cluster(broker.address), f"{topic}-whole", f"{topic}-cut"
    for name in (whole, cut):
        write(broker.address, name, [b"a", b"b", b"c"])

    def restart_without_the_last_record():
        broker.kill()
        [segment] = (broker._folder / "data" / f"{cut}-0").glob("*.log")
        os.truncate(segment, segment.stat().st_size // 3 * 2)
        broker.start()
        for name in (whole, cut):
            write(broker.address, name, [b"d", b"e"])

    async def across_the_restart():
        async with PartitionReader(cluster, whole) as one, PartitionReader(cluster, cut) as other:
            assert await read(one, 3) == await read(other, 3) == [b"a", b"b", b"c"]
            restart_without_the_last_record()
            assert await read(one, 2) == [b"d", b"e"]
            assert one.furthest[1] > other.furthest[1]
            # Offset 3 is there again, and going on from it would pass over "d".
            with pytest.raises(InputError, match=r"up to offset 3 .* truncated"):
                await read(other, 1)

    asyncio.run(across_the_restart())
