import asyncio
import subprocess
import sys

import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

from producers.kafka.access.security import Security
from producers.kafka.cluster import Cluster
from streams.kafka.credentials import aiokafka_options
from streams.processes.children import spawn, stop
from tests.secure_broker import PASSWORD

KINDS = ["TLS", "PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"]

# Sends itself a message and prints it, with every library logging all that it can. The log goes to
# a file, since a full pipe would freeze the app. Like our agents, it makes no topic itself.
FAUST_APP = """
import asyncio, logging, os, sys
import faust
from producers.kafka.cluster import Cluster
from streams.kafka.credentials import faust_settings

logging.basicConfig(level=logging.DEBUG, filename=sys.argv[1] + ".log")

async def main(name):
    settings = faust_settings(Cluster.at(os.environ["ADPACE_KAFKA"]))
    settings |= {"topic_allow_declare": False, "consumer_metadata_max_age_ms": 2000}
    app = faust.App(name, web_enabled=False, topic_disable_leader=True, **settings)
    topic = app.topic(name, value_serializer="raw")

    @app.agent(topic)
    async def echo(stream):
        async for value in stream:
            print(value.decode(), flush=True)
            os._exit(0)

    await app.start()
    await topic.send(value=name.encode())
    await asyncio.sleep(60)

asyncio.run(main(sys.argv[1]))
"""


def secured(broker, kind):
    if kind == "TLS":
        variables = {"ADPACE_KAFKA_CA_FILE": broker.environment["ADPACE_KAFKA_CA_FILE"]}
        return Cluster(broker.addresses["TLS"], Security.from_environment(variables))
    variables = broker.environment | {"ADPACE_KAFKA_SASL_MECHANISM": kind}
    return Cluster(broker.address, Security.from_environment(variables))


def test_a_faust_worker_gets_in_by_each_means_and_logs_no_password(secure_kafka, topic, tmp_path):
    with secured(secure_kafka, "TLS").admin() as admin:
        admin.create_topics([f"{topic}-{kind}" for kind in KINDS], wait_for_metadata=True)
    workers = {
        kind: spawn(
            [sys.executable, "-c", FAUST_APP, f"{topic}-{kind}"],
            env=secured(secure_kafka, kind).environment(),
            cwd=tmp_path,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        for kind in KINDS
    }
    try:
        for kind, worker in workers.items():
            output, errors = worker.communicate(timeout=90)
            log = (tmp_path / f"{topic}-{kind}.log").read_text() + errors
            assert output == f"{topic}-{kind}\n", log
            assert "DEBUG" in log
            assert PASSWORD not in log
    finally:
        stop(workers.values(), 0)


@pytest.mark.parametrize("kind", KINDS)
def test_aiokafka_gets_in(secure_kafka, kind, topic):
    cluster = secured(secure_kafka, kind)
    with cluster.admin() as admin:
        admin.create_topics([topic], wait_for_metadata=True)

    async def round_trip():
        options = aiokafka_options(cluster)
        async with AIOKafkaProducer(**options) as producer:
            await producer.send_and_wait(topic, b"hello")
        async with AIOKafkaConsumer(topic, auto_offset_reset="earliest", **options) as consumer:
            return (await consumer.getone()).value

    assert asyncio.run(asyncio.wait_for(round_trip(), 30)) == b"hello"
