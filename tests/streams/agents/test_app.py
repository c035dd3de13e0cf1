import asyncio

from producers.kafka import topics
from producers.kafka.cluster import Cluster
from streams.agents.app import AgentApp
from streams.context import Run
from streams.topology import Topology


def test_a_group_that_formed_without_its_topic_assigns_the_partitions_later(kafka, topic):
    """A leader that joined as the broker became unreachable knows no topic either."""
    cluster, topology = Cluster(kafka), Topology(topic)

    async def scenario():
        agent = AgentApp(Run(cluster, topology, None, asyncio.Future()), "auction", "ticks")
        assigned, complete = asyncio.Queue(), asyncio.Event()

        async def on_complete(*_, **__):
            complete.set()

        agent.consume(assigned.put)
        agent.on_assignment(lambda partitions: partitions and assigned.put_nowait(partitions))
        agent.app.on_rebalance_complete.connect(on_complete)
        starting = asyncio.create_task(agent.app.start())
        try:
            async with asyncio.timeout(60):
                await complete.wait()
                await asyncio.to_thread(topics.create, cluster, topology.layouts(2))
                return await assigned.get()
        finally:
            starting.cancel()
            await agent.app.stop()

    assert asyncio.run(scenario()) == {0, 1}
