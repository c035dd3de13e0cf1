"""A steering run with ten million ids remembered, one that goes on for days, and a large sync.

python -m benchmarks.ledger ids growth sync
"""

import argparse
import statistics
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from datetime import datetime
from pathlib import Path

import orjson
import psutil
from confluent_kafka import Consumer, Producer, TopicPartition

from streams.broker import JavaBroker
from testbed.ledger.steering import DAY, HOUR, Steering
from testbed.runs import Process, adpace, eventually, records

CAMPAIGNS, PARTITIONS, WINDOW_SECONDS, GRACE_SECONDS = 1_000, 4, 2, 1
_CLICK = b'{"type":"click","id":"%s-%d","ts":%.3f,"campaign":"c%d","price":0.01}'
_PATIENCE = 1800


def sheet(campaigns: int, budget: int) -> str:
    return "campaign,budget\n" + "".join(f"c{n},{budget}\n" for n in range(campaigns))


def window_start(worker: Process) -> float:
    """Of the open window. /api/rules has it too, but to ask for them all would keep a core busy."""
    event_time = (worker.get("/healthz") or {}).get("event_time")
    return datetime.fromisoformat(event_time).timestamp() if event_time else 0


def send_clicks(run: Steering, name: str, times: Iterable[float]) -> None:
    producer = Producer({"bootstrap.servers": run.kafka, "queue.buffering.max.messages": 0})
    for number, ts in enumerate(times):
        click = _CLICK % (name.encode(), number, ts, number % CAMPAIGNS)
        producer.produce(run.topic, click, partition=number % PARTITIONS)
        if number % 200_000 == 0:
            producer.flush()
    producer.flush()


def new_rules(run: Steering) -> Iterator[dict | None]:
    """As an ad server reads them, from now on. None while there is none."""
    options = {"bootstrap.servers": run.kafka, "group.id": "none", "fetch.wait.max.ms": 10}
    with closing(Consumer(options)) as consumer:
        at = TopicPartition(run.part("rules"), 0)
        at.offset = consumer.get_watermark_offsets(at)[1]
        consumer.assign([at])
        while True:
            yield from [orjson.loads(each.value()) for each in consumer.consume(5000, 0.01)]
            yield None


def rule_delays(run: Steering, windows: int) -> list[float]:
    """From each window's end plus the grace until a reader has the last of the new rules."""
    arrived, due = dict[str, float](), 0.0
    for rule in new_rules(run):
        if rule is not None:
            arrived[rule["window_start"]] = time.time()
        elif len(arrived) > windows + 1:
            break
        elif (now := time.time()) > due:
            send_clicks(run, f"{now}", [now] * CAMPAIGNS)
            due = now + 1
    starts = [(datetime.fromisoformat(start).timestamp(), at) for start, at in arrived.items()]
    return [at - start - GRACE_SECONDS for start, at in starts[1:-1]]


def after_a_kill(run: Steering, first: Process) -> tuple[float, int, list[float]]:
    """The seconds until a window closes again, the new worker's bytes, and its rules' delays."""
    first.process.kill()
    killed = time.time()
    with run.worker() as worker:
        eventually(lambda: window_start(worker) > killed, _PATIENCE)
        resumed, delays = time.time() - killed, rule_delays(run, 10)
        return resumed, psutil.Process(worker.process.pid).memory_info().rss, delays


def ids(kafka: str, folder: Path, count: int) -> Iterator[str]:
    yield "| Ids | Resumes after a kill | Resident | Rules: median | Longest |"
    yield "|---|---|---|---|---|"
    sizes = []
    for sent in (count // 1000, count):
        run = Steering(kafka, f"ids-{sent}", folder, sheet(CAMPAIGNS, 10**6), PARTITIONS)
        send_clicks(run, "old", (run.now - 200 + 200 * at / sent for at in range(sent)))
        with run.begin(pacer="auto", window_seconds=WINDOW_SECONDS) as worker:
            began = time.time()
            eventually(lambda: window_start(worker) > max(began, time.time() - 5), _PATIENCE)  # noqa: B023
            assert worker.get("/api/summary")["clicks"] == sent
            resumed, size, delays = after_a_kill(run, worker)
        sizes.append(size)
        yield (
            f"| {sent:,} | {resumed:.1f} s | {size / 2**20:,.0f} MiB "
            f"| {statistics.median(delays):.2f} s | {max(delays):.2f} s |"
        )
    stored = sum(len(each.value or b"") for each in records(kafka, run.part("journal")))
    memory = (sizes[1] - sizes[0]) / (count - count // 1000)
    yield f"An id takes {memory:.1f} bytes of memory, and {stored / count:.1f} of the journal."


def growth(kafka: str, folder: Path, count: int) -> Iterator[str]:
    """What compaction leaves of the journal and the table, at most, in each eighth of the run."""
    days, a_day = 8, count // 100
    run = Steering(kafka, "growth", folder, sheet(CAMPAIGNS, 10**6), PARTITIONS)
    first = run.reset - days * DAY
    send_clicks(run, "old", (first + DAY * at / a_day for at in range(days * a_day)))
    with run.begin(pacer="auto", window_seconds=HOUR) as worker:
        eventually(lambda: window_start(worker) > run.reset, _PATIENCE)
    for part in ("journal", "state"):
        live, sizes = dict[bytes, int](), []
        for record in records(kafka, run.part(part)):
            live[record.key] = len(record.value or b"")
            sizes += [sum(live.values())] if record.value else []
        peaks = [
            max(sizes[len(sizes) * n // days : len(sizes) * (n + 1) // days]) for n in range(days)
        ]
        yield f"`{part}` with {a_day:,} clicks a day, MB: " + ", ".join(
            f"{n / 1e6:.1f}" for n in peaks
        )


def sync(kafka: str, folder: Path, count: int) -> Iterator[str]:
    campaigns = count // 100
    run = Steering(kafka, "sync", folder, sheet(campaigns, 100), PARTITIONS)
    (changed := folder / "changed.csv").write_text(sheet(campaigns, 200))
    with run.begin(pacer="auto", window_seconds=WINDOW_SECONDS) as worker:
        eventually(lambda: (worker.get("/healthz") or {}).get("windows", 0) > 5, _PATIENCE)
        next(rules := new_rules(run))
        began, seen = time.time(), 0
        adpace("campaign", "--sync", changed, *run.where)
        sent = time.time()
        while seen < campaigns:
            seen += (next(rules) or {}).get("budget_left") == 200
        yield (
            f"A sync of {campaigns:,} campaigns: the command takes {sent - began:.1f} s, and a "
            f"reader has all the new rules {time.time() - began:.1f} s after its start."
        )
        yield f"After a kill, it resumes in {after_a_kill(run, worker)[0]:.1f} s."


def main() -> None:
    parts = {each.__name__: each for each in (ids, growth, sync)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--ids", type=int, default=10_000_000, help="Scales every part.")
    given = parser.parse_args()
    with JavaBroker() as broker, tempfile.TemporaryDirectory() as folder:
        for name in given.parts:
            for line in parts[name](broker.address, Path(folder), given.ids):
                print(line, flush=True)


if __name__ == "__main__":
    main()
