"""A real Apache Kafka broker for one run: the user's, one in Docker, or one on local Java."""

from collections.abc import Iterator
from contextlib import contextmanager

from producers.kafka.cluster import Cluster
from streams.broker.container import DockerBroker, engine_answers
from streams.broker.installation import NoBroker
from streams.broker.java import JavaBroker
from streams.processes.children import interrupt_on_termination

__all__ = ["JavaBroker", "NoBroker", "broker_at", "local_broker"]


@contextmanager
def local_broker(port: int | None = None) -> Iterator[DockerBroker | JavaBroker]:
    """Start a broker on loopback, at `.address`. It and its data go when the block ends.

    Raises NoBroker if this machine has nothing to run one on.
    """
    with interrupt_on_termination():
        broker = DockerBroker(port) if engine_answers() else JavaBroker(port)
        with broker:
            yield broker


@contextmanager
def broker_at(address: str | None) -> Iterator[Cluster]:
    """Check the cluster at `address`, or with no address start a local broker for this block."""
    if address is not None:
        cluster = Cluster.at(address)
        cluster.check()
        yield cluster
    else:
        with local_broker() as broker:
            yield Cluster(broker.address)
