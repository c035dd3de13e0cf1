"""The private names of the two Kafka clients that reading a partition and a diagnosis rest on."""

import inspect
import re
from pathlib import Path

from aiokafka import TopicPartition
from aiokafka.client import AIOKafkaClient
from aiokafka.cluster import ClusterMetadata
from aiokafka.protocol.fetch import FetchResponse_v11
from kafka.codec import snappy_encode
from kafka.record.memory_records import MemoryRecordsBuilder

from producers.kafka.access import kafka_python_private as wire
from streams.kafka.aiokafka_private import LeaderClient

ROOT = Path(__file__).parents[3]


def test_aiokafka_has_what_the_leaders_client_uses():
    assert {"bootstrap", "set_topics", "force_metadata_update"} <= set(dir(AIOKafkaClient))
    assert "group" in inspect.signature(AIOKafkaClient.send).parameters
    assert {"leader_for_partition", "unauthorized_topics"} <= set(dir(ClusterMetadata()))
    names = FetchResponse_v11.SCHEMA.fields[-1].array_of.fields[-1].array_of.names
    used = "error_code", "last_stable_offset", "aborted_transactions", "message_set"
    assert (names[1], names[3], names[-3], names[-1]) == used
    builder = MemoryRecordsBuilder(2, 0, 2**20)
    builder.append(5, None, b"value")
    builder.close()
    client = LeaderClient(TopicPartition("t", 0), {})
    [record], following = client.parse(bytes(builder.buffer()), [], 0)
    assert (record.value, following) == (b"value", 1)


def test_kafka_python_has_what_a_diagnosis_uses():
    protocol = wire.KafkaProtocol(client_id="adpace", receive_message_max_bytes=100)
    for request in (
        wire.ApiVersionsRequest(version=0),
        wire.MetadataRequest(topics=[], allow_auto_topic_creation=False, version=8),
        wire.SaslHandshakeRequest("PLAIN", version=1),
        wire.SaslAuthenticateRequest(b"", version=0),
    ):
        protocol.send_request(request)
        assert b"adpace" in protocol.send_bytes()
    assert {"is_done", "auth_bytes", "receive"} <= set(dir(wire.get_sasl_mechanism("PLAIN")))
    assert wire.snappy_decode(snappy_encode(b"value")) == b"value"


def test_no_other_module_imports_the_clients_insides():
    public = {"errors", "admin", "abc", "structs", "net.sasl.oauth"}
    importers = {
        path.name
        for package in ("adpace", "streams", "producers")
        for path in (ROOT / package).rglob("*.py")
        if set(re.findall(r"(?:from|import) (?:aio)?kafka\.([\w.]+)", path.read_text())) - public
    }
    assert importers == {"aiokafka_private.py", "kafka_python_private.py"}
