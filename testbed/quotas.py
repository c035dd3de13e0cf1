"""Sets a broker's quota, as its operator would."""

import socket

from kafka.protocol.admin.client_quotas import AlterClientQuotasRequest
from kafka.protocol.parser import KafkaProtocol


def set_consumer_quota(address, bytes_a_second):
    """For every client. None removes it."""
    change = ("consumer_byte_rate", float(bytes_a_second or 0), bytes_a_second is None)
    entries = [([("client-id", None)], [change])]
    protocol, (host, port) = KafkaProtocol(client_id="test"), address.split(":")
    protocol.send_request(AlterClientQuotasRequest(entries=entries, validate_only=False, version=0))
    with socket.create_connection((host, port), 30) as connection:
        connection.sendall(protocol.send_bytes())
        [(_, answer)] = protocol.receive_bytes(connection.recv(65536))
    assert answer.entries[0].error_code == 0
