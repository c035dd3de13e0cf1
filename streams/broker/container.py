"""Apache Kafka in its official image, through testcontainers, where a Docker engine answers."""

import os
from contextlib import ExitStack, closing
from typing import Self

from pacer.errors import RunError
from streams.broker import node

IMAGE = "apache/kafka:4.1.2"
_CLIENT_PORT = 9092


def engine_answers() -> bool:
    """Tell whether a Docker engine runs on this machine. A remote one cannot serve loopback."""
    from docker import DockerClient
    from docker.errors import DockerException
    from testcontainers.core.docker_client import get_docker_host

    host = get_docker_host() or "unix:///var/run/docker.sock"
    if not host.startswith("unix://") or not os.path.exists(host.removeprefix("unix://")):
        return False
    try:
        with closing(DockerClient(host, timeout=3)) as client:
            return bool(client.ping())
    except (DockerException, OSError):
        return False


def container_properties(address: str) -> dict[str, str]:
    """Return the settings of a broker that clients outside its container reach at `address`."""
    inside = f"INTERNAL://{node.HOST}:9094"
    return node.PROPERTIES | {
        "listeners": f"PLAINTEXT://:{_CLIENT_PORT},CONTROLLER://{node.HOST}:9093,{inside}",
        "advertised.listeners": f"PLAINTEXT://{address},{inside}",
        "listener.security.protocol.map": (
            "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,INTERNAL:PLAINTEXT"
        ),
        "inter.broker.listener.name": "INTERNAL",
        "controller.quorum.voters": f"1@{node.HOST}:9093",
    }


class DockerBroker:
    """A context manager: the broker runs at `address` inside the block, and leaves nothing."""

    def __init__(self, port: int | None = None) -> None:
        self._port = node.free_ports(1)[0] if port is None else port
        self.address = f"{node.HOST}:{self._port}"

    def __enter__(self) -> Self:
        from docker.errors import DockerException
        from testcontainers.core.container import DockerContainer
        from testcontainers.core.exceptions import ContainerConnectException

        node.require_free(self._port)
        with ExitStack() as stack:
            try:
                self._container = DockerContainer(IMAGE)
                for name, value in container_properties(self.address).items():
                    self._container.with_env("KAFKA_" + name.upper().replace(".", "_"), value)
                # `with_bind_ports` takes no host, and so would publish on every address.
                self._container.ports[f"{_CLIENT_PORT}/tcp"] = (node.HOST, self._port)
                stack.callback(self._container.stop)
                self._container.start()
            except (DockerException, ContainerConnectException, OSError) as error:
                raise RunError(f"Docker could not start {IMAGE}: {error}") from None
            node.wait_until_ready(self.address, self.require_running)
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def require_running(self) -> None:
        """Raise a RunError with the broker's own reason if it has ended."""
        from docker.errors import DockerException

        try:
            self._container.reload()
            if self._container.status not in ("exited", "dead"):
                return
            reason = node.last_words(
                b"\n".join(self._container.get_logs()).decode(errors="replace")
            )
        except (DockerException, OSError) as error:
            reason = str(error)
        raise RunError(f"The Kafka container stopped: {reason}")
