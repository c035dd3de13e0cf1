import shutil
import socket
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, nullcontext

import psutil
import pytest
from kafka import TopicPartition

from pacer.errors import InputError, RunError
from producers.kafka.cluster import Cluster
from streams.broker import JavaBroker, NoBroker, broker_at, local_broker, node
from streams.broker.container import container_properties, engine_answers
from streams.broker.installation import find_jars, find_java


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The temporary folder, for this test alone, with a name that needs quoting."""
    folder = tmp_path / "a café's files"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Empties the PATH and the cache, and gives a way to put shell scripts on the PATH."""
    programs, sleep = tmp_path / "bin", shutil.which("sleep")
    programs.mkdir()
    (programs / "sleep").symlink_to(sleep)
    monkeypatch.setenv("PATH", str(programs))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.delenv("JAVA_HOME", raising=False)
    monkeypatch.delenv("KAFKA_HOME", raising=False)

    def write(name, script):
        (programs / name).write_text(f"#!/bin/sh\n{script}\n")
        (programs / name).chmod(0o755)

    return write


def test_a_killed_broker_comes_back_with_its_data_and_leaves_nothing(java, scratch, topic):
    before = set(psutil.Process().children())
    with JavaBroker() as broker:
        cluster = Cluster(broker.address)
        with cluster.admin() as admin:
            admin.create_topics([topic], wait_for_metadata=True)
        with closing(cluster.producer()) as producer:
            producer.send(topic, b"before").get(30)
            broker.kill()
            with pytest.raises(RunError, match="killed by signal 9"):
                broker.require_running()
            broker.start()
            producer.send(topic, b"after").get(30)
        with closing(cluster.consumer(consumer_timeout_ms=30_000)) as consumer:
            consumer.assign([TopicPartition(topic, 0)])
            assert [next(consumer).value for _ in range(2)] == [b"before", b"after"]

        listening = {
            f"{connection.laddr.ip}:{connection.laddr.port}"
            for child in set(psutil.Process().children()) - before
            for connection in child.net_connections()
            if connection.status == psutil.CONN_LISTEN
        }
        assert listening == set(broker.addresses.values())
        assert all(address.startswith("127.0.0.1:") for address in listening)
    assert set(psutil.Process().children()) <= before
    assert not any(scratch.iterdir())


def test_a_broker_that_dies_at_start_says_why(java, scratch):
    # Only the server reads this setting, so the formatting before it succeeds.
    broker = JavaBroker(properties={"metric.reporters": "no.such.Reporter"})
    with pytest.raises(RunError, match=r"stopped with status 1: .*no\.such\.Reporter"), broker:
        pass
    assert not any(scratch.iterdir())


def test_a_given_address_is_checked_and_used(kafka):
    with broker_at(f"kafka://{kafka}") as cluster:
        assert cluster.address == kafka
    with socket.socket() as closed, pytest.raises(RunError, match="unreachable"):
        closed.bind(("127.0.0.1", 0))
        broker_at(f"127.0.0.1:{closed.getsockname()[1]}").__enter__()


def test_a_local_broker_ignores_the_login_meant_for_another_cluster(kafka, monkeypatch):
    # The shared broker stands in for a new one, which would take seconds to start.
    monkeypatch.setattr("streams.broker.local_broker", lambda: nullcontext(Cluster(kafka)))
    monkeypatch.setenv("ADPACE_KAFKA_USERNAME", "someone")
    with broker_at(None) as cluster:
        cluster.check()
        assert cluster.environment()["ADPACE_KAFKA_USERNAME"] == ""


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(RunError, match=f"port {port}: it is in use"), local_broker(port):
            pass


def test_without_java_it_says_what_to_install(install):
    with pytest.raises(NoBroker, match="Java 17 or later, and none was found"), local_broker():
        pass


@pytest.mark.parametrize(("printed", "version"), [("1.8.0_402", 8), ("11.0.22", 11)])
def test_an_old_java_is_named(install, printed, version):
    install("java", f"""echo 'openjdk version "{printed}"' >&2""")
    with pytest.raises(NoBroker, match=f"java is version {version}\\."):
        find_java()


def test_without_maven_it_says_what_to_install(install):
    with pytest.raises(NoBroker, match="needs Maven"):
        find_jars()


def test_kafka_home_is_used_if_it_holds_kafka(install, tmp_path, monkeypatch):
    monkeypatch.setenv("KAFKA_HOME", str(tmp_path))
    with pytest.raises(InputError, match="holds no Kafka"):
        find_jars()
    (tmp_path / "libs").mkdir()
    (tmp_path / "libs" / "kafka_2.13-4.1.2.jar").touch()
    assert find_jars() == tmp_path / "libs"


def test_jars_are_fetched_once_however_many_ask(install, tmp_path):
    install("mvn", f"echo >> '{tmp_path}/runs'; echo a > a.jar; sleep 0.2; echo b > b.jar")
    with ThreadPoolExecutor(3) as pool:
        counts = pool.map(lambda _: len(list(find_jars().glob("*.jar"))), range(3))
    assert list(counts) == [2, 2, 2]
    assert (tmp_path / "runs").read_text() == "\n"


def test_a_failed_or_damaged_download_is_not_used(install):
    install("mvn", "echo half > stale.jar; echo '[ERROR] The network is down'; exit 1")
    with pytest.raises(NoBroker, match="could not fetch Kafka: The network is down"):
        find_jars()
    install("mvn", "echo whole > a.jar")
    (jar,) = find_jars().glob("*.jar")
    jar.write_text("wh")
    assert (find_jars() / "a.jar").read_text() == "whole\n"


def test_a_docker_socket_with_no_engine_behind_it_is_passed_over(monkeypatch):
    # A socket's path must be short, and pytest's folders are not.
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX) as stale:
        stale.bind(f"{folder}/docker.sock")
        monkeypatch.setenv("DOCKER_HOST", f"unix://{folder}/docker.sock")
        assert not engine_answers()


def test_the_containers_settings_survive_as_environment_variables():
    # The image reads an underscore as a dot, and has other spellings for "-" and "_".
    properties = container_properties("127.0.0.1:1234")
    assert all(name.replace(".", "").isalpha() and name.islower() for name in properties)
    assert properties["advertised.listeners"].startswith("PLAINTEXT://127.0.0.1:1234,")


def test_the_root_cause_is_picked_from_a_stack_trace():
    log = "ERROR Fatal\nx.KafkaException: no\n\tat a.B\nCaused by: BindException: taken\n\t... 3\n"
    assert node.last_words(log) == "BindException: taken"
    assert node.last_words("") == "it gave no reason"
