"""A real broker with a port for each kind of security, and certificates made for the occasion."""

import socket
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from kafka.admin import ScramMechanism, UserScramCredentialUpsertion

from producers.kafka.cluster import Cluster
from streams.broker import JavaBroker

USERNAME = "pacer"
AWKWARD_USERNAME = "cn=pacer,o=ads"
PASSWORD = "correct horse, battery=staple"
KEY_PASSWORD = "words that open the key"
LISTENERS = {
    "SECURE": "SASL_SSL",
    "LOGIN": "SASL_PLAINTEXT",
    "TLS": "SSL",
    "MUTUAL": "SSL",  # Demands a client certificate.
    "ASTRAY": "PLAINTEXT",  # Advertises a port that refuses connections.
}


@dataclass(frozen=True)
class SecureKafka:
    """`address` demands TLS and SASL, and `environment` holds what a client needs to get in."""

    addresses: dict[str, str]
    certificates: Path

    @property
    def address(self):
        return self.addresses["SECURE"]

    @property
    def environment(self):
        return {
            "ADPACE_KAFKA_CA_FILE": str(self.certificates / "ca.pem"),
            "ADPACE_KAFKA_SASL_MECHANISM": "SCRAM-SHA-512",
            "ADPACE_KAFKA_USERNAME": USERNAME,
            "ADPACE_KAFKA_PASSWORD": PASSWORD,
        }


def make_certificates(folder):
    """An authority (ca), a broker and a client that it signed, and a stranger that it did not.

    The broker's certificate names 127.0.0.1 alone, so "localhost" is a host name mismatch.
    """

    def issue(name, *options):
        command = "openssl req -x509 -days 2 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1"
        names = ["-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.pem"]
        subprocess.run(
            [*command.split(), *names, *options], cwd=folder, check=True, capture_output=True
        )

    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    issue("ca", "-nodes")
    issue("stranger", "-nodes")
    issue("broker", "-nodes", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    issue("client", *signed, "-passout", f"pass:{KEY_PASSWORD}")
    parts = [(folder / name).read_text() for name in ("broker.key", "broker.pem")]
    (folder / "keystore.pem").write_text("".join(parts))


@contextmanager
def secure_broker(certificates):
    module = "org.apache.kafka.common.security"
    plain = f'{module}.plain.PlainLoginModule required user_{USERNAME}="{PASSWORD}";'
    scram = f"{module}.scram.ScramLoginModule required;"
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": str(certificates / "keystore.pem"),
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": str(certificates / "ca.pem"),
        "listener.name.mutual.ssl.client.auth": "required",
        "listener.name.secure.sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
        "listener.name.secure.plain.sasl.jaas.config": plain,
        "listener.name.secure.scram-sha-256.sasl.jaas.config": scram,
        "listener.name.secure.scram-sha-512.sasl.jaas.config": scram,
        "listener.name.login.sasl.enabled.mechanisms": "SCRAM-SHA-256",
        "listener.name.login.scram-sha-256.sasl.jaas.config": scram,
    }
    closed = socket.socket()
    closed.bind(("127.0.0.1", 0))
    advertised = [f"{name}://127.0.0.1:0" for name in ("PLAINTEXT", *LISTENERS) if name != "ASTRAY"]
    advertised.append(f"ASTRAY://127.0.0.1:{closed.getsockname()[1]}")
    # Kafka puts the port that it bound in place of a 0.
    properties["advertised.listeners"] = ",".join(advertised)
    with closed, JavaBroker(properties=properties, listeners=LISTENERS) as broker:
        with Cluster(broker.address).admin() as admin:
            for mechanism in (ScramMechanism.SCRAM_SHA_256, ScramMechanism.SCRAM_SHA_512):
                for name in (USERNAME, AWKWARD_USERNAME):
                    user = UserScramCredentialUpsertion(name, mechanism, PASSWORD)
                    assert admin.alter_user_scram_credentials([user]) == {name: None}
            # The broker applies metadata in order: once it knows this topic, it knows the user.
            admin.create_topics({"ready": {"num_partitions": 1}}, wait_for_metadata=True)
        yield SecureKafka(broker.addresses, certificates)
