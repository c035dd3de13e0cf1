"""A live run: how soon rules follow a window, whether all is counted, and memory over a week.

python -m benchmarks.live
"""

import json
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import psutil
from kafka import TopicPartition

from benchmarks.rows import market, run_adpace
from producers.kafka import topics
from producers.kafka.cluster import Cluster
from streams.broker import JavaBroker
from streams.processes.children import spawn, stop

WINDOW_SECONDS, GRACE_SECONDS, WINDOWS = 3, 1, 20
CAMPAIGNS, EVENTS_A_SECOND, PARTITIONS = 1000, 1000, 4
DAYS, SEARCHES_A_DAY = 7, 200_000
SHADOW_SECONDS = 40
PACER = "--pacer=auto"
COUNTS = ("searches", "late", "rejected", "duplicates")
TIMING = [f"--set=window_seconds={WINDOW_SECONDS}", f"--set=grace_seconds={GRACE_SECONDS}"]


def worker(kafka: str, topic: str, *flags: Any, **options: Any) -> Any:
    where = ["--kafka", kafka, "--topic", topic]
    return spawn(
        [sys.executable, "-m", "adpace", "worker", *where, *map(str, flags), PACER], **options
    )


def sheet_in(folder: Path) -> Path:
    sheet = folder / "live.csv"
    sheet.write_text("campaign,budget\n" + "".join(f"c{n},1000\n" for n in range(CAMPAIGNS)))
    return sheet


def rule_delays(kafka: str, folder: Path) -> list[float]:
    """From a window's end plus the grace until a reader has the last of the next window's rules."""
    cluster = Cluster(kafka)
    topics.create(cluster, {"events": topics.Layout(PARTITIONS)})
    flags = ["--campaigns", sheet_in(folder), "--set=mode=steering", *TIMING]
    steering = worker(kafka, "events", *flags, stderr=subprocess.DEVNULL)
    arrived: dict[str, float] = {}
    with closing(cluster.producer()) as producer, closing(cluster.consumer()) as consumer:
        consumer.assign([TopicPartition("events.adpace.main.rules", 0)])
        sent, began = 0, time.time()
        while len(arrived) < WINDOWS + 5 and steering.poll() is None:
            while sent < (time.time() - began) * EVENTS_A_SECOND:
                event = {"id": sent, "ts": time.time(), "campaign": f"c{sent % CAMPAIGNS}"}
                event |= {"type": "click" if sent % 3 == 0 else "impression"}
                producer.send("events", json.dumps(event | {"price": 0.5, "pctr": 0.3}).encode())
                sent += 1
            for records in consumer.poll(timeout_ms=10).values():
                arrived |= {json.loads(each.value)["window_start"]: time.time() for each in records}
    stop([steering], 0)
    # The first few are the backlog of its start, and the last is not whole.
    return [
        at - datetime.fromisoformat(start).timestamp() - GRACE_SECONDS
        for start, at in list(arrived.items())[4:-1]
    ]


def accounting(kafka: str, folder: Path) -> tuple[Counter[str], dict[str, int], int]:
    """What was sent, what the summary counts, and the dead letters. The worker is killed once."""
    cluster, sent = Cluster(kafka), Counter[str]()
    topics.create(cluster, {"searches": topics.Layout(PARTITIONS)})
    flags = ["--campaigns", sheet_in(folder), *TIMING, "--json"]
    quiet = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    shadow, killed = worker(kafka, "searches", *flags, **quiet), False
    with closing(cluster.producer()) as producer:
        number, began = 0, time.time()
        while (elapsed := time.time() - began) < SHADOW_SECONDS:
            if elapsed > SHADOW_SECONDS / 2 and not killed:
                stop([shadow], 0)
                shadow, killed = worker(kafka, "searches", *flags, **quiet), True
            while number < elapsed * EVENTS_A_SECOND:
                for count, message in messages(number):
                    producer.send("searches", message, str(number).encode())
                    sent[count] += 1
                number += 1
            time.sleep(0.01)
    time.sleep(WINDOW_SECONDS + GRACE_SECONDS + 10)
    shadow.terminate()
    summary = json.loads(shadow.communicate()[0])
    with topics.reading(cluster, "searches.adpace.main.dead-letters") as reader:
        headers = [dict(record.headers) for record in reader.records()]
    letters = {(each["partition"], each["offset"]) for each in headers}
    return sent, {count: summary[count] for count in COUNTS}, len(letters)


def messages(number: int) -> list[tuple[str, bytes]]:
    """Each with the count that it belongs under. One in a hundred has each fault."""
    ads = [{"campaign": f"c{(number + n) % CAMPAIGNS}", "bid": 1, "pctr": 0.03} for n in range(5)]
    # A partition's first record is never late: the run would start with it.
    fault = number % 100 if number > 100 else 0
    ts = time.time() + {1: -3600, 2: 3600}.get(fault, 0)
    search = json.dumps({"id": number, "ts": ts, "candidates": ads}).encode()
    return {
        1: [("late", search)],
        2: [("rejected", search)],
        3: [("rejected", search[:-9])],
        4: [("searches", search), ("duplicates", search)],
    }.get(fault, [("searches", search)])


def daily_memory(kafka: str, folder: Path) -> list[float]:
    """The peak resident MiB in each day, of one worker with all three agents and its page."""
    log, *flags = market(folder, DAYS * SEARCHES_A_DAY, days=DAYS)
    run_adpace("replay", log, "--kafka", kafka, "--topic", "week")
    peaks, direct = [0.0] * DAYS, build_opener(ProxyHandler({}))
    with (folder / "said").open("w") as said:
        week = worker(kafka, "week", *flags, "--port=0", stdout=said, stderr=said)
    searches = 0
    while searches < DAYS * SEARCHES_A_DAY and week.poll() is None:
        time.sleep(1)
        if page := re.search(r"Live page: (\S+)", (folder / "said").read_text()):
            try:
                searches = json.load(direct.open(f"{page[1].rstrip('/')}/api/summary"))["searches"]
            except (HTTPError, KeyError):
                continue
            day = min(searches // SEARCHES_A_DAY, DAYS - 1)
            peaks[day] = max(peaks[day], psutil.Process(week.pid).memory_info().rss / 2**20)
    stop([week], 0)
    return peaks


def main() -> None:
    with JavaBroker() as broker, tempfile.TemporaryDirectory() as folder:
        delays = rule_delays(broker.address, Path(folder))
        median, longest = statistics.median(delays), max(delays)
        print(f"Rules of {len(delays)} windows: median {median:.2f} s, most {longest:.2f} s")
        sent, counted, letters = accounting(broker.address, Path(folder))
        print(f"Sent {sent.total():,}: { {count: sent[count] for count in COUNTS} }")
        print(f"Counted {sum(counted.values()):,}: {counted}, with {letters:,} dead letters")
        peaks = daily_memory(broker.address, Path(folder))
        print(f"Peak MiB by day: {[round(peak) for peak in peaks]}")
        print(f"Day {DAYS} over day 2: {peaks[-1] / peaks[1]:.2f}")
    whole = sum(counted.values()) == sent.total()
    sys.exit(not (longest < 1 and whole and letters == counted["late"] + counted["rejected"]))


if __name__ == "__main__":
    main()
