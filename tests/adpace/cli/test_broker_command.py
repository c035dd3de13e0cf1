import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from producers.kafka.cluster import Cluster
from streams.broker.node import free_ports
from streams.processes.children import spawn, stop

ADPACE = [sys.executable, "-c", "from adpace.cli import main; main()"]


@pytest.fixture
def broker(java, tmp_path):
    """`adpace broker` on its way up, with `tmp_path` as its temporary folder."""
    (port,) = free_ports(1)
    process = spawn(
        [*ADPACE, "broker", "--port", str(port)],
        env=os.environ | {"TMPDIR": str(tmp_path)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    process.address = f"127.0.0.1:{port}"
    with process:
        yield process
        stop([process])


def wait_for_jvm(broker, main_class):
    while broker.poll() is None:
        for child in psutil.Process(broker.pid).children():
            try:
                if child.name() == "java" and main_class in child.cmdline():
                    return child
            except psutil.NoSuchProcess:
                continue
        time.sleep(0.02)
    pytest.fail(broker.stderr.read())


def test_it_prints_its_address_and_serves_until_ctrl_c(broker, tmp_path):
    assert broker.stdout.readline() == f"{broker.address}\n"
    Cluster(broker.address).check()
    children = psutil.Process(broker.pid).children(recursive=True)
    broker.send_signal(signal.SIGINT)
    assert broker.wait(30) == 0
    assert broker.stdout.read() == ""
    assert children
    assert not any(child.is_running() for child in children)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("number", "stage"),
    [(signal.SIGINT, "kafka.tools.StorageTool"), (signal.SIGTERM, "kafka.Kafka")],
)
def test_a_signal_during_start_up_leaves_nothing(broker, tmp_path, number, stage):
    jvm = wait_for_jvm(broker, stage)
    broker.send_signal(number)
    assert broker.communicate(timeout=30) == ("", "")
    assert broker.returncode == 0
    assert not jvm.is_running()
    assert not any(tmp_path.iterdir())


def test_kill_9_takes_the_broker_and_its_data_along(broker, tmp_path):
    jvm = wait_for_jvm(broker, "kafka.Kafka")
    assert any(tmp_path.iterdir())
    broker.kill()
    deadline = time.monotonic() + 30
    while any(tmp_path.iterdir()) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not any(tmp_path.iterdir())
    assert not jvm.is_running() or jvm.status() == psutil.STATUS_ZOMBIE


@pytest.mark.slow
def test_without_java_it_fails_in_one_line(tmp_path):
    environment = os.environ | {"PATH": str(tmp_path), "JAVA_HOME": ""}
    result = subprocess.run([*ADPACE, "broker"], env=environment, capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (1, "")
    assert "needs Java 17" in result.stderr
    assert result.stderr.count("\n") == 1
