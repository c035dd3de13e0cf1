"""Two writers on one real changelog, as when a worker wakes from a freeze."""

import asyncio
import os

from producers import topics
from producers.cluster import Cluster
from streams.agent_app import AgentApp, Run
from streams.store import Store
from streams.topology import Topology
from tests.runs import records


def test_the_first_complete_record_holds_and_old_ones_are_deleted(kafka, topic):
    cluster, topology = Cluster(kafka), Topology(topic)
    topics.create(cluster, topology.layouts(1))
    large = os.urandom(2_000_000)

    async def scenario():
        run = Run(cluster, topology, None, asyncio.Future())
        agents = [AgentApp(run, "pacing", "tallies") for _ in range(3)]
        frozen, heir, newcomer = (Store(agent, "state", "position") for agent in agents)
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
