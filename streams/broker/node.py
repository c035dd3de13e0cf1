"""What a one-node cluster needs, whether Docker or Java runs it: ports, settings, a wait."""

import errno
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack

from pacer.errors import InputError, RunError
from producers.kafka.cluster import Cluster

HOST = "127.0.0.1"
START_SECONDS = 120

PROPERTIES = {
    "node.id": "1",
    "process.roles": "broker,controller",
    "controller.listener.names": "CONTROLLER",
    "auto.create.topics.enable": "false",
    "group.initial.rebalance.delay.ms": "0",
    "group.min.session.timeout.ms": "1000",
    "offsets.topic.num.partitions": "1",
    "offsets.topic.replication.factor": "1",
    "transaction.state.log.num.partitions": "1",
    "transaction.state.log.replication.factor": "1",
    "transaction.state.log.min.isr": "1",
    "share.coordinator.state.topic.num.partitions": "1",
    "share.coordinator.state.topic.replication.factor": "1",
    "share.coordinator.state.topic.min.isr": "1",
    # The default of 128 MB is allocated at start.
    "log.cleaner.dedupe.buffer.size": str(16 << 20),
    # A broker takes clients only after a heartbeat or two; by default they are 2 s apart.
    "broker.heartbeat.interval.ms": "200",
}


def free_ports(count: int) -> list[int]:
    """Return different loopback ports that were all free a moment ago."""
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server((HOST, 0))) for _ in range(count)]
        return [listener.getsockname()[1] for listener in held]


def require_free(port: int) -> None:
    if not 0 < port < 65536:
        raise InputError(f"The port is {port}: it must be between 1 and 65535.")
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        cause = "it is in use" if error.errno == errno.EADDRINUSE else "permission is denied"
        raise RunError(f"Cannot start Kafka on port {port}: {cause}. Choose another.") from None


def wait_until_ready(address: str, require_running: Callable[[], None]) -> None:
    """Return once the broker names itself in its metadata, which is when it can take topics."""
    deadline = time.monotonic() + START_SECONDS
    while time.monotonic() < deadline:
        require_running()
        try:
            Cluster(address).check(seconds=2)
        except RunError:
            time.sleep(0.05)
        else:
            return
    raise RunError(f"The local Kafka broker did not answer within {START_SECONDS} seconds.")


def last_words(log: str) -> str:
    """Return the line of a Java program's output that best says why it ended."""
    lines = [line.strip() for line in log.splitlines() if line.strip() and line[0] != "\t"]
    telling = (
        [line for line in lines if line.startswith("Caused by: ")]
        or [line for line in lines if "Exception" in line or "Error" in line]
        or lines
        or ["it gave no reason"]
    )
    return telling[-1].removeprefix("Caused by: ")[:400]
