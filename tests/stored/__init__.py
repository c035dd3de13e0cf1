"""What each released format version stored, in a folder `vN` that never changes.

When a format gets a new version, add its folder: python -m tests.stored vN
"""

import base64
import gzip
import json
import zlib
from contextlib import closing
from pathlib import Path

from producers.kafka import topics
from producers.kafka.cluster import Cluster
from streams.topology import Topology
from testbed.runs import records

VERSIONS = sorted(Path(__file__).parent.glob("v*"))


def dump(kafka, name):
    """A topic's id, and its records by partition."""
    found = topics.describe(Cluster(kafka), name)
    partitions = [
        [
            [_text(each.key), _text(each.value), [[k, _text(v)] for k, v in each.headers]]
            + [each.timestamp] * name.endswith(".changes")  # When a change takes effect.
            for each in records(kafka, name, partition)
        ]
        for partition in range(found.partitions)
    ]
    return {"id": found.id, "partitions": partitions}


def dump_run(kafka, topic):
    return {name: dump(kafka, name) for name in [topic, *Topology(topic).layouts(1)]}


def renamed(dumped, topic):
    """The same run on another input topic."""
    old = next(iter(dumped))
    moved = {topic + name.removeprefix(old): stored for name, stored in dumped.items()}
    if Topology(old)["journal"] in dumped:  # From version 2 on, a tick names its topic.
        ticks = moved[name := Topology(topic)["ticks"]]
        moved[name] = ticks | {"partitions": [[] for _ in ticks["partitions"]]}
    return moved


def save(dumped, path):
    path.write_bytes(gzip.compress(json.dumps(dumped).encode(), mtime=0))


def restore(kafka, dumped):
    """Make the topics again, with the same offsets. The first of them is the input."""
    cluster, (topic, stored) = Cluster(kafka), next(iter(dumped.items()))
    count = len(stored["partitions"])
    layouts = {topic: topics.Layout(count), **Topology(topic).layouts(count)}
    topics.create(cluster, {name: layouts[name] for name in dumped})
    # Kafka picks a topic's id, and a run refuses an input with another than it knows.
    ids = stored["id"].encode(), topics.describe(cluster, topic).id.encode()
    with closing(cluster.producer()) as producer:
        for name, stored in dumped.items():
            for partition, kept in enumerate(stored["partitions"]):
                for key, value, headers, *stamp in kept:
                    value = value and _with_id(_raw(value), *ids)
                    headers = [(k, _raw(v)) for k, v in headers]
                    producer.send(name, value, _raw(key), headers, partition, *stamp)


def load(path):
    return json.loads(gzip.decompress(path.read_bytes()))


def _with_id(value, old, new):
    """From format version 2 on, a record ends in the checksum of its message."""
    if old not in value:
        return value
    value, at = value.replace(old, new), value.index(b"adpc")
    if value[at + 4] == 1:
        return value
    return value[:-4] + zlib.crc32(value[at:-4]).to_bytes(4, "little")


def _text(raw):
    return None if raw is None else base64.b64encode(raw).decode()


def _raw(text):
    return None if text is None else base64.b64decode(text)
