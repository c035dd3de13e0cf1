import os

import pytest

from pacer.errors import InputError
from producers.kafka.access.security import Security
from producers.kafka.cluster import Cluster
from tests.secure_broker import KEY_PASSWORD

SECRET = "hunter2-hunter2"
LOGIN = {"USERNAME": "pacer", "PASSWORD": SECRET, "SASL_MECHANISM": "PLAIN"}
BY_FILE = {"USERNAME": "pacer", "SASL_MECHANISM": "PLAIN"}
CLIENT = {"CERT_FILE": "client.pem", "KEY_FILE": "client.key"}


def read(variables):
    return Security.from_environment({f"ADPACE_KAFKA_{k}": str(v) for k, v in variables.items()})


@pytest.mark.parametrize(
    ("given", "address"),
    [
        ("localhost:9092", "localhost:9092"),
        ("kafka://a.example:1, kafka://B_2:65535", "a.example:1,b_2:65535"),
        ("[::1]:9092", "[::1]:9092"),
    ],
)
def test_an_address_is_tidied(given, address):
    assert Cluster.at(given).address == address


@pytest.mark.parametrize(
    "given", ["", "host", ":9092", "host:0", "host:65536", "host:x", "a:1,", "http://a:1", "::1:9"]
)
def test_a_malformed_address_is_refused(given):
    with pytest.raises(InputError, match="HOST:PORT"):
        Cluster.at(given)


def test_a_login_in_the_address_is_refused_and_not_repeated():
    with pytest.raises(InputError, match="cannot hold a login") as caught:
        Cluster.at(f"kafka://me:{SECRET}@host:9092")
    assert SECRET not in str(caught.value)


@pytest.mark.parametrize(
    ("variables", "protocol"),
    [
        ({}, "PLAINTEXT"),
        ({"USERNAME": "", "NONSENSE": ""}, "PLAINTEXT"),
        ({"SERVICE_HOST": "a", "PORT": "b", "BOOTSTRAP_PORT_9092_TCP_ADDR": "c"}, "PLAINTEXT"),
        ({"CA_FILE": "ca.pem"}, "SSL"),
        ({"SECURITY_PROTOCOL": "ssl"}, "SSL"),
        (LOGIN, "SASL_SSL"),
        (LOGIN | {"SECURITY_PROTOCOL": "sasl-plaintext"}, "SASL_PLAINTEXT"),
    ],
)
def test_the_protocol_is_inferred_and_encrypts_a_password_unless_told_not_to(
    variables, protocol, certificates, monkeypatch
):
    monkeypatch.chdir(certificates)
    security = read(variables)
    assert security.protocol == protocol
    assert (security.tls is not None) == protocol.endswith("SSL")


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"PASWORD": SECRET}, r"Did you mean ADPACE_KAFKA_PASSWORD\?"),
        ({"XYZ": SECRET}, "Choose from: ADPACE_KAFKA_SECURITY_PROTOCOL"),
        ({"SECURITY_PROTOCOL": "TLS"}, "Choose from: PLAINTEXT, SSL"),
        (LOGIN | {"SASL_MECHANISM": "GSSAPI"}, "Choose from: PLAIN, SCRAM"),
        (LOGIN | {"SASL_MECHANISM": ""}, "needs a mechanism"),
        (LOGIN | {"USERNAME": ""}, "needs a user name"),
        (LOGIN | {"PASSWORD": SECRET + "\udcff"}, "not UTF-8"),
        (BY_FILE, "needs a password"),
        (LOGIN | {"PASSWORD_FILE": "ca.key"}, "not both"),
        (BY_FILE | {"PASSWORD_FILE": SECRET}, "cannot be read: No such file"),
        (BY_FILE | {"PASSWORD_FILE": "ca.key"}, "on one line"),
        (LOGIN | {"SECURITY_PROTOCOL": "SSL"}, "does not use SASL"),
        ({"CA_FILE": "ca.pem", "SECURITY_PROTOCOL": "PLAINTEXT"}, "does not use TLS"),
        ({"CA_FILE": "absent.pem"}, "absent.pem, which cannot be read"),
        ({"CA_FILE": "ca.key"}, "holds no certificate"),
        ({"KEY_FILE": "client.key"}, "needs its certificate"),
        (CLIENT | {"KEY_FILE": f"-----BEGIN PRIVATE KEY-----\n{SECRET}"}, "must name a file"),
        ({"CERT_FILE": "client.pem"}, "its key in PEM form"),
        (CLIENT, "the key is encrypted"),
        (CLIENT | {"KEY_PASSWORD": SECRET}, "password is wrong"),
        (CLIENT | {"KEY_FILE": "stranger.key"}, "belongs to another certificate"),
    ],
)
def test_bad_variables_are_named_without_showing_a_secret(
    variables, message, certificates, monkeypatch
):
    monkeypatch.chdir(certificates)
    with pytest.raises(InputError, match=message) as caught:
        read(variables)
    assert SECRET not in str(caught.value)


def test_no_repr_shows_a_secret(certificates, monkeypatch):
    monkeypatch.chdir(certificates)
    cluster = Cluster("host:1", read(LOGIN | CLIENT | {"KEY_PASSWORD": KEY_PASSWORD}))
    shown = f"{cluster} {cluster.client_options()} {cluster.environment()} {vars(cluster.security)}"
    assert cluster.client_options()["sasl_plain_password"] == SECRET
    assert SECRET not in shown
    assert KEY_PASSWORD not in shown


def test_a_password_from_a_file_stays_out_of_a_childs_environment(tmp_path, monkeypatch):
    (tmp_path / "password").write_bytes(f" {SECRET} \r\n".encode())
    monkeypatch.chdir(tmp_path)
    cluster = Cluster("host:1", read(BY_FILE | {"PASSWORD_FILE": "password"}))
    monkeypatch.chdir("/")
    environment = cluster.environment()
    assert Security.from_environment(environment).password == f" {SECRET} "
    assert not any(SECRET in value for value in environment.values())


def test_a_password_from_a_pipe_reaches_a_child():
    reader, writer = os.pipe()
    os.write(writer, SECRET.encode())
    os.close(writer)
    cluster = Cluster("host:1", read(BY_FILE | {"PASSWORD_FILE": f"/dev/fd/{reader}"}))
    os.close(reader)
    assert Security.from_environment(cluster.environment()).password == SECRET


def test_the_children_of_an_open_cluster_do_not_inherit_anothers_login(monkeypatch):
    monkeypatch.setenv("ADPACE_KAFKA_PASSWORD", SECRET)
    environment = Cluster("127.0.0.1:1").environment()
    assert environment["ADPACE_KAFKA"] == "127.0.0.1:1"
    assert environment["PATH"] == os.environ["PATH"]
    assert Security.from_environment(os.environ | environment) == Security()
