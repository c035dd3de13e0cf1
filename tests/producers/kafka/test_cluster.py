import logging
import socket
import threading
import traceback
from contextlib import closing, contextmanager, suppress

import pytest
from kafka import TopicPartition

from pacer.errors import RunError
from producers.kafka.cluster import Cluster
from tests.secure_broker import AWKWARD_USERNAME, KEY_PASSWORD, PASSWORD, USERNAME

TRUST = {"CA_FILE": "ca.pem"}
LOGIN = {"USERNAME": USERNAME, "PASSWORD": PASSWORD, "SASL_MECHANISM": "SCRAM-SHA-256"}
CLEAR = {"SECURITY_PROTOCOL": "SASL_PLAINTEXT"}
CLIENT = {"CERT_FILE": "client.pem", "KEY_FILE": "client.key", "KEY_PASSWORD": KEY_PASSWORD}
UNKNOWN = {"CERT_FILE": "stranger.pem", "KEY_FILE": "stranger.key"}
WRONG = {"PASSWORD": f"not {PASSWORD}"}


@pytest.fixture
def connect(secure_kafka, monkeypatch):
    def cluster(listener, variables, host="127.0.0.1"):
        monkeypatch.chdir(secure_kafka.certificates)
        for name, value in variables.items():
            monkeypatch.setenv(f"ADPACE_KAFKA_{name}", value)
        return Cluster.at(secure_kafka.addresses[listener].replace("127.0.0.1", host))

    return cluster


@pytest.fixture
def closed_port():
    """An address that is ours, and refuses connections."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


@contextmanager
def serving(handle):
    def serve():
        with suppress(OSError):
            while True:
                with listener.accept()[0] as connection, suppress(OSError):
                    handle(connection)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield f"127.0.0.1:{listener.getsockname()[1]}"
        with suppress(OSError):
            listener.shutdown(socket.SHUT_RDWR)


@pytest.mark.parametrize(
    ("listener", "variables"),
    [
        ("PLAINTEXT", {}),
        ("TLS", TRUST),
        ("MUTUAL", TRUST | CLIENT),
        ("LOGIN", LOGIN | CLEAR),
        ("SECURE", TRUST | LOGIN | {"USERNAME": AWKWARD_USERNAME}),
        ("SECURE", TRUST | LOGIN | {"SASL_MECHANISM": "SCRAM-SHA-512"}),
        ("SECURE", TRUST | LOGIN | {"SASL_MECHANISM": "PLAIN"}),
    ],
)
def test_a_message_goes_round_and_nothing_is_logged(connect, listener, variables, topic, caplog):
    caplog.set_level(logging.DEBUG)
    cluster = connect(listener, variables)
    cluster.check()
    with cluster.admin() as admin:
        admin.create_topics([topic], wait_for_metadata=True)
    message = bytes(range(256)) * 3000
    with closing(cluster.producer()) as producer:
        producer.send(topic, message).get(30)
    with closing(cluster.consumer(consumer_timeout_ms=30_000, fetch_max_wait_ms=50)) as consumer:
        consumer.assign([TopicPartition(topic, 0)])
        assert next(consumer).value == message
    assert "horse" not in caplog.text


@pytest.mark.parametrize(
    ("listener", "variables", "cause"),
    [
        ("SECURE", {}, "it needs TLS"),
        ("MUTUAL", {}, "it needs TLS"),
        ("SECURE", LOGIN | CLEAR, "it needs TLS.* SASL_SSL"),
        ("SECURE", LOGIN, "certificate is not trusted"),
        ("SECURE", LOGIN | {"CA_FILE": "stranger.pem"}, "certificate is not trusted"),
        ("SECURE", TRUST, "needs a SASL login"),
        ("LOGIN", {}, "needs a SASL login.* SASL_PLAINTEXT"),
        ("SECURE", TRUST | LOGIN | WRONG, "wrong user name or password"),
        ("SECURE", TRUST | LOGIN | WRONG | {"SASL_MECHANISM": "PLAIN"}, "wrong user name or pass"),
        ("SECURE", TRUST | LOGIN | {"USERNAME": "nobody"}, "'nobody'.*wrong user name"),
        ("LOGIN", LOGIN | CLEAR | {"SASL_MECHANISM": "PLAIN"}, "one it offers: SCRAM-SHA-256"),
        ("LOGIN", LOGIN, "does not use TLS.* SASL_PLAINTEXT"),
        ("PLAINTEXT", TRUST, "does not use TLS"),
        ("TLS", TRUST | LOGIN, "does not use SASL"),
        ("MUTUAL", TRUST, "needs a client certificate"),
        ("MUTUAL", TRUST | UNKNOWN, "needs a client certificate"),
        ("CONTROLLER", {}, "a controller's port"),
    ],
)
def test_a_refusal_names_its_cause_and_no_secret(connect, listener, variables, cause):
    cluster = connect(listener, variables)
    with pytest.raises(
        RunError, match=f"Cannot use Kafka at {cluster.address}: .*{cause}"
    ) as caught:
        cluster.check()
    assert PASSWORD not in "".join(traceback.format_exception(caught.value))


def test_a_certificate_for_another_host_is_refused(connect):
    with pytest.raises(RunError, match=r"host name mismatch.*'localhost'"):
        connect("TLS", TRUST, host="localhost").check()


def test_a_client_that_cannot_start_says_why_and_logs_nothing(connect, capfd):
    cluster = connect("SECURE", TRUST | LOGIN | WRONG)
    terminal = logging.StreamHandler()
    logging.root.addHandler(terminal)
    try:
        with pytest.raises(RunError, match="wrong user name or password"):
            cluster.producer(bootstrap_timeout_ms=300)
    finally:
        logging.root.removeHandler(terminal)
    assert capfd.readouterr() == ("", "")


def test_a_closed_port_is_unreachable(closed_port):
    with pytest.raises(RunError, match=r"unreachable \(connection refused\)"):
        Cluster.at(closed_port).check()


def test_one_live_server_in_the_list_is_enough(kafka, closed_port):
    with Cluster.at(f"{closed_port},{kafka}").admin() as admin:
        assert len(admin.describe_cluster()["brokers"]) == 1
    Cluster.at(f"{closed_port},{kafka}").check()


def test_an_unknown_host_is_named(monkeypatch):
    def unknown(*_):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", unknown)
    with pytest.raises(RunError, match=r"'kafka\.invalid' could not be resolved"):
        Cluster.at("kafka.invalid:9092").check()


def test_a_name_server_that_hangs_does_not_hang_the_check(monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_: released.wait() and [])
    with pytest.raises(RunError, match="no answer in time"):
        Cluster.at("kafka.invalid:9092").check(seconds=0.1)
    released.set()


@pytest.mark.parametrize(
    "answer", [b"HTTP/1.1 400 Bad Request\r\n\r\n", b"", b"\0\0\0\2hi", b"\0\0\0\5\0\0\0\1\0"]
)
def test_another_kind_of_server_is_not_kafka(answer):
    with (
        serving(lambda connection: connection.recv(4096) and connection.sendall(answer)) as address,
        pytest.raises(RunError, match="is not Kafka"),
    ):
        Cluster.at(address).check()


def test_a_silent_server_is_given_up_on():
    with (
        socket.create_server(("127.0.0.1", 0)) as silent,
        pytest.raises(RunError, match="did not answer"),
    ):
        Cluster.at(f"127.0.0.1:{silent.getsockname()[1]}").check(seconds=0.3)


def test_a_broker_that_advertises_a_dead_address_is_found_out(secure_kafka):
    with pytest.raises(RunError, match=r"advertised.listeners\), and there it is unreachable"):
        Cluster.at(secure_kafka.addresses["ASTRAY"]).check()
