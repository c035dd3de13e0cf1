"""The table on a real changelog, with a worker that wakes from a freeze or takes over."""

import asyncio
import os

import pytest
from faust.transport.consumer import Consumer

from producers.kafka import topics
from producers.kafka.cluster import Cluster
from streams.agents.app import AgentApp
from streams.context import Run
from streams.topology import Topology
from testbed.runs import records


def test_the_first_complete_record_holds_and_old_ones_are_deleted(kafka, topic):
    cluster, topology = Cluster(kafka), Topology(topic)
    topics.create(cluster, topology.layouts(1))
    large = os.urandom(2_000_000)

    async def scenario():
        run = Run(cluster, topology, None, asyncio.Future())
        agents = [AgentApp(run, "pacing", "tallies") for _ in range(3)]
        frozen, heir, newcomer = (agent.store("state", "position") for agent in agents)
        for agent in agents[:2]:
            await agent.app.maybe_start_producer()

        assert await frozen.put(0, {"position": large, "step": b"zero"})
        await heir.sync()
        assert heir.get("position", 0) == large
        assert await heir.put(1, {"step": b"the heir's"})
        assert not await frozen.put(1, {"step": large})
        assert frozen.get("step", 1) == b"the heir's"
        assert await heir.put(2, {"position": b"two", "step": b"two"})
        await newcomer.sync()
        assert newcomer.get("step", 1) == b"the heir's"

        assert await heir.put(3, {"step": b"three"})
        await newcomer.sync()
        assert (newcomer.latest("position"), newcomer.get("step", 3)) == (2, b"three")
        for agent in agents[:2]:
            await agent.app.producer.stop()

    asyncio.run(scenario())
    compacted = {record.key: record.value for record in records(kafka, topology["state"])}
    assert sorted(filter(None, compacted.values())) == [b"three", b"two", b"two"]


@pytest.mark.parametrize("lost", [0, 1, 2])
def test_an_heir_has_every_record_though_faust_loses_one(kafka, topic, monkeypatch, lost):
    """Faust drops what a fetch brings during a rebalance, and does not fetch it again."""
    cluster, topology = Cluster(kafka), Topology(topic)
    topics.create(cluster, topology.layouts(1))
    fetch = Consumer.getmany

    async def lossy(consumer, timeout):
        async for partition, message in fetch(consumer, timeout):
            if message.offset != lost:
                yield partition, message

    monkeypatch.setattr(Consumer, "getmany", lossy)

    async def scenario():
        run, assigned = Run(cluster, topology, None, asyncio.Future()), asyncio.Queue()
        first, second = (AgentApp(run, "pacing", "tallies") for _ in range(2))
        writer, heir = (agent.store("state", "position") for agent in (first, second))
        await first.app.maybe_start_producer()
        for number in range(3):
            assert await writer.put(number, {"step": b"%d" % number})
        await first.app.producer.stop()

        second.consume(assigned.put)
        second.on_assignment(lambda partitions: partitions and assigned.put_nowait(partitions))
        starting = asyncio.create_task(second.app.start())
        try:
            await asyncio.wait_for(assigned.get(), 30)
            await heir.sync()
            return [heir.get("step", number) for number in range(3)]
        finally:
            starting.cancel()
            await second.app.stop()

    assert asyncio.run(scenario()) == [b"0", b"1", b"2"]
