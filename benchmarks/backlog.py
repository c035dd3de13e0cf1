"""A steering run whose collector flushes three minutes of events at once, and then goes on.

python -m benchmarks.backlog --rate 20000
"""

import argparse
import json
import tempfile
import time
from pathlib import Path
from threading import Event, Thread

import psutil

from benchmarks.ledger import sheet, window_start
from streams.broker import JavaBroker
from testbed.collector import Collector
from testbed.ledger.steering import Steering
from testbed.runs import Process, eventually, records

CAMPAIGNS = [f"c{number}" for number in range(100)]
STALL_SECONDS, WINDOW_SECONDS, GRACE_SECONDS, PRICE, BUDGET = 180, 60, 10, 0.01, 10_000


def keep_sending(run: Steering, rate: int, stopped: Event) -> None:
    """Send on-time impressions, so that the backlog's clicks are all the money."""
    collector, sent_until = Collector(run.kafka, run.topic), time.time()
    while not stopped.wait(0.5):
        since, sent_until = sent_until, time.time()
        collector.send(CAMPAIGNS, since, sent_until, round((sent_until - since) * rate), PRICE, 0)


def follow_windows(worker: Process, cost: float, began: float) -> None:
    process = psutil.Process(worker.process.pid)
    cpu, peak = sum(process.cpu_times()[:2]), 0
    for number in (1, 2):
        start = window_start(worker)
        while window_start(worker) == start:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.25)
        now, spend = time.time(), worker.get("/api/summary")["spend"]
        print(
            f"Window {number} closed {now - began:.1f} s after the flush, and "
            f"{now - start - WINDOW_SECONDS - GRACE_SECONDS:.1f} s after it was due, with "
            f"{spend / cost:.1%} of the backlog's money billed. The worker had used "
            f"{sum(process.cpu_times()[:2]) - cpu:.1f} s of CPU and {peak / 2**20:,.0f} MiB."
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", type=int, default=20_000, help="Events a second.")
    parser.add_argument("--a-click", type=int, default=30, help="One event in so many is a click.")
    given = parser.parse_args()
    count = given.rate * STALL_SECONDS
    each = -(-(count // len(CAMPAIGNS)) // given.a_click) * PRICE
    with JavaBroker() as broker, tempfile.TemporaryDirectory() as folder:
        run = Steering(broker.address, "events", Path(folder), sheet(len(CAMPAIGNS), BUDGET), 1)
        times = {"window_seconds": WINDOW_SECONDS, "grace_seconds": GRACE_SECONDS}
        with run.begin(pacer="auto", **times) as worker:
            start = eventually(lambda: window_start(worker), 300)
            stalled, stopped = Collector(run.kafka, run.topic, held=True), Event()
            stalled.send(CAMPAIGNS, start - STALL_SECONDS, start, count, PRICE, given.a_click)
            stalled.release()
            del stalled  # It would complain when the broker stops.
            began = time.time()
            (live := Thread(target=keep_sending, args=(run, given.rate, stopped))).start()
            try:
                follow_windows(worker, each * len(CAMPAIGNS), began)
            finally:
                stopped.set()
                live.join()
        sent = [
            (record.timestamp / 1000 - began, BUDGET - json.loads(record.value)["budget_left"])
            for record in records(run.kafka, run.part("rules"))
            if record.key == b"c0" and record.timestamp / 1000 > began
        ]
    close = next(seconds for seconds, held in sent if abs(held / each - 1) < 0.05)
    print(f"The rules allowed for the backlog's money, within 5%, after {close:.1f} s.")


if __name__ == "__main__":
    main()
