"""Apache Kafka as a child process on this machine's Java: one KRaft node on loopback."""

import subprocess
import uuid
from base64 import urlsafe_b64encode
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from pacer.errors import RunError
from streams.broker import node
from streams.broker.installation import find_jars, find_java
from streams.processes.children import scratch_folder, spawn, stop

_JVM_FLAGS = (
    "-Xms256m",
    "-Xmx1g",
    # A broker mostly copies bytes, so the optimising compiler and a concurrent collector would
    # only take cores from the workers.
    "-XX:TieredStopAtLevel=1",
    "-XX:+UseSerialGC",
    "-XX:+ExitOnOutOfMemoryError",
    # Otherwise a killed JVM leaves a file in /tmp.
    "-XX:-UsePerfData",
    "-Djava.awt.headless=true",
    "-Djava.net.preferIPv4Stack=true",
    "-Dlog4j2.disable.jmx=true",
    f"-Dlog4j2.configurationFile={Path(__file__).with_name('log4j2.properties').as_uri()}",
)


class JavaBroker:
    """A context manager: the broker runs at `address` inside the block, and leaves nothing.

    `properties` are laid over the server's settings. `listeners` opens further loopback ports,
    each given as a name and its security protocol; `addresses` then says where they are. `jars` is
    the folder of another version of Kafka.
    """

    def __init__(
        self,
        port: int | None = None,
        properties: Mapping[str, str] | None = None,
        listeners: Mapping[str, str] | None = None,
        jars: Path | None = None,
    ) -> None:
        self._given_jars = jars
        self._port = port
        self._properties = dict(properties or {})
        self._protocols = {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT", **(listeners or {})}
        self._process: subprocess.Popen[bytes] | None = None
        self.addresses: dict[str, str] = {}

    @property
    def address(self) -> str:
        return self.addresses["PLAINTEXT"]

    def __enter__(self) -> Self:
        if self._port is not None:
            node.require_free(self._port)
        self._java, self._jars = find_java(), self._given_jars or find_jars()
        with ExitStack() as stack:
            self._folder = stack.enter_context(scratch_folder("adpace-kafka-"))
            # The data is thrown away, so an orderly shutdown would only cost seconds.
            stack.callback(self.kill)
            self._configure()
            self._format()
            self.start()
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def start(self) -> None:
        """Start the broker and wait until it is ready: after `kill`, on the same data and ports."""
        if self._process is None or self._process.poll() is not None:
            self._run("kafka.Kafka", ["server.properties"])
        node.wait_until_ready(self.address, self.require_running)

    def kill(self) -> None:
        """End the broker with SIGKILL, as a crash would. Its data stays."""
        if self._process is not None:
            stop([self._process], 0)

    def require_running(self) -> None:
        """Raise a RunError with the broker's own reason if it has ended."""
        if self._process is None or self._process.poll() is not None:
            raise self._failure()

    def _failure(self) -> RunError:
        status = self._process.returncode if self._process else 0
        if status < 0:
            return RunError(f"The local Kafka broker was killed by signal {-status}.")
        reason = node.last_words((self._folder / "output.log").read_text(errors="replace"))
        return RunError(f"The local Kafka broker stopped with status {status}: {reason}")

    def _configure(self) -> None:
        ports = [port for port in node.free_ports(len(self._protocols) + 1) if port != self._port]
        if self._port is not None:
            ports.insert(0, self._port)
        self.addresses = {
            name: f"{node.HOST}:{port}" for name, port in zip(self._protocols, ports, strict=False)
        }
        listeners = ",".join(f"{name}://{address}" for name, address in self.addresses.items())
        properties = node.PROPERTIES | {
            "listeners": listeners,
            "listener.security.protocol.map": ",".join(map(":".join, self._protocols.items())),
            "inter.broker.listener.name": "PLAINTEXT",
            "controller.quorum.voters": f"1@{self.addresses['CONTROLLER']}",
            "log.dirs": "data",
            # After a crash, the controller refuses the broker until its old session has run out.
            "broker.session.timeout.ms": "3000",
            **self._properties,
        }
        text = "".join(f"{name}={value}\n" for name, value in properties.items())
        (self._folder / "server.properties").write_text(text)

    def _format(self) -> None:
        # Hexadecimal, so that the id cannot start with "-" and be read as a flag.
        cluster_id = urlsafe_b64encode(uuid.uuid4().hex[:16].encode()).decode().rstrip("=")
        arguments = ["format", "--cluster-id", cluster_id, "--config", "server.properties"]
        if self._run("kafka.tools.StorageTool", arguments).wait() != 0:
            raise self._failure()

    def _run(self, main_class: str, arguments: Sequence[str]) -> subprocess.Popen[bytes]:
        # Compression libraries unpack themselves into the temporary folder.
        flags = [*_JVM_FLAGS, f"-Djava.io.tmpdir={self._folder}", "-cp", str(self._jars / "*")]
        with (self._folder / "output.log").open("wb") as output:
            self._process = spawn(
                [self._java, *flags, main_class, *arguments],
                cwd=self._folder,
                stdout=output,
                stderr=subprocess.STDOUT,
            )
        return self._process
