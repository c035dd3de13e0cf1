"""How soon new rules follow a window's close, and a worker's memory over seven replayed days.

python -m benchmarks.live
"""

import json
import re
import statistics
import sys
import tempfile
import time
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import psutil
from kafka import TopicPartition

from benchmarks.rows import market, run_adpace
from producers import topics
from producers.cluster import Cluster
from streams.broker import JavaBroker
from streams.children import spawn, stop

WINDOW_SECONDS, GRACE_SECONDS, WINDOWS = 3, 1, 20
CAMPAIGNS, EVENTS_A_SECOND, PARTITIONS = 1000, 1000, 4
DAYS, SEARCHES_A_DAY = 7, 200_000


def worker(kafka: str, topic: str, *flags: Any, **options: Any) -> Any:
    where = ["--kafka", kafka, "--topic", topic]
    return spawn([sys.executable, "-m", "adpace", "worker", *where, *map(str, flags)], **options)


def rule_delays(kafka: str, folder: Path) -> list[float]:
    """From a window's end plus the grace until a reader has the last of the next window's rules."""
    cluster, sheet = Cluster(kafka), folder / "steered.csv"
    sheet.write_text("campaign,budget\n" + "".join(f"c{n},1000\n" for n in range(CAMPAIGNS)))
    topics.create(cluster, {"events": topics.Layout(PARTITIONS)})
    timing = [f"--set=window_seconds={WINDOW_SECONDS}", f"--set=grace_seconds={GRACE_SECONDS}"]
    steering = worker(
        kafka, "events", "--campaigns", sheet, "--set=mode=steering", *timing, "--managed"
    )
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
        peaks = daily_memory(broker.address, Path(folder))
        print(f"Peak MiB by day: {[round(peak) for peak in peaks]}")
        print(f"Day {DAYS} over day 2: {peaks[-1] / peaks[1]:.2f}")


if __name__ == "__main__":
    main()
