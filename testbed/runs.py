"""Real adpace processes, and the topics around them."""

import json
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import closing

from producers.kafka import topics
from producers.kafka.cluster import Cluster
from streams.processes.children import spawn, stop


def adpace(*arguments, status=0, **options):
    command = [sys.executable, "-m", "adpace", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def eventually(check, seconds=60):
    """The first true value of `check`."""
    deadline = time.monotonic() + seconds
    while not (value := check()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.1)
    return value


class Process:
    """A command in the background, killed when the block ends."""

    def __init__(self, folder, *arguments, **options):
        self._out, self._err = (folder / f"{id(self)}.{name}" for name in ("out", "err"))
        with self._out.open("wb") as out, self._err.open("wb") as err:
            command = [sys.executable, "-m", "adpace", *map(str, arguments)]
            self.process = spawn(command, stdout=out, stderr=err, **options)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        stop([self.process], 0)

    @property
    def stderr(self):
        return self._err.read_text()

    def result(self, status=0):
        assert self.process.wait(150) == status, self.stderr
        assert "Traceback" not in self.stderr
        return self._out.read_text()

    def get(self, route):
        """What a worker's page answers, or None while it cannot."""
        assert self.process.poll() is None, self.stderr
        lines = [line for line in self.stderr.splitlines() if line.startswith("Live page: ")]
        if not lines:
            return None
        try:
            url = lines[0].removeprefix("Live page: ").rstrip("/") + route
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as reply:
                return json.load(reply)
        except urllib.error.HTTPError:
            return None

    def summary_when(self, check):
        def ready():
            summary = self.get("/api/summary")
            return summary if summary and "searches" in summary and check(summary) else None

        return eventually(ready)


def make_topic(kafka, topic, partitions):
    topics.create(Cluster(kafka), {topic: topics.Layout(partitions)})


def send(kafka, topic, messages, partition=0, **options):
    with closing(Cluster(kafka).producer()) as producer:
        for message in messages:
            value = json.dumps(message).encode() if isinstance(message, dict) else message
            sent = producer.send(topic, value, b"key", partition=partition, **options)
        sent.get()


def records(kafka, topic, partition=0):
    with topics.reading(Cluster(kafka), topic) as reader:
        return list(reader.records(partition))
