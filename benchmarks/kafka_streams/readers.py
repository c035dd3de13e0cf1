"""The three that read a backlog. Each is timed after a warm-up, so no start or compiler counts."""

import json
import subprocess
import sys
import time
import uuid
from dataclasses import dataclass
from pathlib import Path

import psutil
from confluent_kafka import Consumer, TopicPartition

from benchmarks.kafka_streams.backlogs import CAMPAIGNS, PARTITIONS, Backlog
from streams.broker.installation import fetch, find_java
from streams.processes.children import spawn, stop

_HERE = Path(__file__).parent
_PATIENCE_SECONDS = 900


@dataclass(frozen=True)
class Reading:
    messages: int
    seconds: float
    cpu_seconds: float
    peak_mib: float = 0
    result: str = ""
    """What must be the same in every format."""

    @property
    def rate(self) -> float:
        return self.messages / self.seconds


def _warm_windows(backlog: Backlog) -> int:
    return backlog.windows // 3


def _timed_messages(backlog: Backlog) -> int:
    return backlog.messages - _warm_windows(backlog) * backlog.a_window


def _consumer(kafka: str, topic: str, partitions: int) -> Consumer:
    # By default, librdkafka stops fetching for a second whenever its queue is full.
    settings = {"group.id": "unused", "enable.auto.commit": False, "fetch.queue.backoff.ms": 5}
    consumer = Consumer({"bootstrap.servers": kafka, "fetch.wait.max.ms": 100} | settings)
    consumer.assign([TopicPartition(topic, at, 0) for at in range(partitions)])
    return consumer


def bare_fetch(kafka: str, backlog: Backlog) -> Reading:
    consumer, left = _consumer(kafka, backlog.topic, PARTITIONS), backlog.messages
    while left > _timed_messages(backlog):
        left -= len(consumer.consume(10_000, 1))
    messages, began, cpu = left, time.perf_counter(), time.process_time()
    while left:
        left -= len(consumer.consume(min(left, 10_000), 1))
    reading = Reading(messages, time.perf_counter() - began, time.process_time() - cpu)
    consumer.close()
    return reading


def kafka_streams(kafka: str, backlog: Backlog, folder: Path) -> Reading:
    jars, timed = fetch(_HERE / "pom.xml", "kafka-streams") / "*", _timed_messages(backlog)
    if not (folder / "WindowedSum.class").exists():
        build = ["javac", "-proc:none", "-cp", jars, "-d", folder, _HERE / "WindowedSum.java"]
        subprocess.run(build, check=True)
    command = [
        find_java(),
        "-XX:+UseParallelGC",
        "-Xmx2g",
        "-cp",
        f"{folder}:{jars}",
        "WindowedSum",
    ]
    command += map(str, (kafka, backlog.topic, folder, backlog.messages - timed, backlog.messages))
    said = subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=_PATIENCE_SECONDS)
    seconds, cpu_seconds = map(float, said.stdout.split())
    return Reading(timed, seconds, cpu_seconds)


def worker(kafka: str, registry: str, backlog: Backlog, folder: Path) -> Reading:
    """One process with all three agents and the page. A window counts once it is published."""
    sheet, run = folder / "campaigns.csv", uuid.uuid4().hex[:8]
    sheet.write_text("campaign,budget\n" + "".join(f"c{n},10000\n" for n in range(CAMPAIGNS)))
    flags = ["--kafka", kafka, "--topic", backlog.topic, "--run", run, "--campaigns", str(sheet)]
    flags += ["--schema-registry", registry] * (backlog.form != "JSON")
    flags += ["--set=mode=steering"] * (backlog.kind == "Event")
    with (folder / "said").open("w") as said:
        command = [sys.executable, "-m", "adpace", "worker", *flags, "--json"]
        child = spawn(command, stdout=subprocess.PIPE, stderr=said)
    try:
        deadline, process = time.monotonic() + _PATIENCE_SECONDS, psutil.Process(child.pid)

        def check() -> None:
            if child.poll() is not None or time.monotonic() > deadline:
                raise SystemExit(f"The worker did not finish: {(folder / 'said').read_text()}")

        while "Working on" not in (folder / "said").read_text():
            check()
            time.sleep(0.05)
        windows, marks, peak = _consumer(kafka, f"{backlog.topic}.adpace.{run}.windows", 1), [], 0
        while len(marks) < backlog.windows:
            check()
            if record := windows.poll(0.1):
                marks.append((record.timestamp()[1] / 1000, sum(process.cpu_times()[:2])))
            peak = max(peak, process.memory_info().rss)
        windows.close()
        time.sleep(1.5)  # For the sink, whose summary shows that nothing was left out.
        child.terminate()
        summary = json.loads(child.communicate()[0])
    finally:
        stop([child], 0)
    counted = summary["impressions"] + summary["clicks"]
    if (summary["searches"] if backlog.kind == "Search" else counted) != backlog.messages:
        raise SystemExit(f"The worker did not count all of {backlog.topic}")
    (began, cpu_before), (ended, cpu) = marks[_warm_windows(backlog) - 1], marks[-1]
    result = f"{summary['spend']} {summary['overdelivery']} {summary['clicks']}"
    return Reading(_timed_messages(backlog), ended - began, cpu - cpu_before, peak / 2**20, result)
