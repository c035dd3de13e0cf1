"""One day twice: as a rehearsal, and through a real broker, a worker and the example ad server.

A live day would take a day. So this one starts now and is stamped ahead of the clock, and the ad
server waits for each window's rules where it would have had them. Both meet the same luck.
"""

import json
import runpy
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import adpace
from benchmarks.rows import run_adpace
from pacer.model.calendar import DAY_SECONDS
from pacer.model.draws import CLICK_DRAW, THROTTLE_DRAW, draw, keys_of
from producers.kafka import topics
from producers.kafka.cluster import Cluster
from producers.market import Market
from producers.writers import write_campaigns
from streams.broker import local_broker
from streams.processes.children import spawn, stop

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "ad_server.py"))
GRACE, PATIENCE = 10, 300
WINDOW = 600
"""At this length or more, every campaign's rules are sent in every window."""
OUTAGE = 19 * 3600 + 60, 21 * 3600 + 60


def kafka(seeds: Sequence[int]) -> Iterator[str]:
    yield "Through Kafka, with the rehearsal in brackets."
    yield "| Seed | Worker down | Spend | Clicks | Overdelivery |\n|---|---|---|---|---|"
    with local_broker() as broker:
        for seed, down in product(seeds, (None, OUTAGE)):
            with tempfile.TemporaryDirectory(prefix="adpace-") as folder:
                market = Market(30_000, 30, seed, preset="tight")
                ours, live = (
                    (
                        f"{each['spend']:,.2f}",
                        f"{each['clicks']:,}",
                        f"{each['overdelivery'] / each['spend']:.2%}",
                    )
                    for each in both_ways(broker.address, Path(folder), market, WINDOW, down)
                )
            cells = " | ".join(f"{a} ({b})" for a, b in zip(live, ours, strict=True))
            yield f"| {seed} | {'Two hours' if down else 'Never'} | {cells} |"


def both_ways(
    address: str, folder: Path, market: Market, window: int, down: tuple[int, int] | None
) -> tuple[Any, Any]:
    """The rehearsal's summary, and the sums of the live run's ledger.

    `down` is the seconds into the day at which the worker is stopped, and another started.
    """
    start, topic = int(time.time()) // 60 * 60, f"events-{uuid.uuid4().hex[:12]}"
    searches, sheet, log = _searches_from(start, market), folder / "sheet.csv", folder / "day.jsonl"
    write_campaigns(market.campaigns(), sheet)
    log.write_text("\n".join(map(json.dumps, searches)))
    settings = {
        "mode": "steering",
        "pacer": "auto",
        "curve": "uniform",
        "clicks": "random",
        "reserve": EXAMPLE["RESERVE"],
        "window_seconds": window,
        "grace_seconds": GRACE,
        "reset_minute": start % DAY_SECONDS // 60,
        "max_ahead_seconds": DAY_SECONDS,
    }
    topics.create(Cluster(address), {topic: topics.Layout(1)})
    where = ["--kafka", address, "--topic", topic]
    flags = [f"--set={key}={value}" for key, value in settings.items()]
    command = [sys.executable, "-m", "adpace", "worker", *where, "--campaigns", sheet, *flags]
    workers: list[Any] = []

    def worker_runs_at(ts: float) -> bool:
        if down and down[0] <= ts - start < down[1]:
            stop(workers)
            workers.clear()
        elif not workers:
            workers.append(spawn([*command, "--port=0"], stdout=subprocess.DEVNULL))
        return bool(workers)

    try:
        _serve_day(address, topic, searches, start, window, len(market.campaigns()), worker_runs_at)
    finally:
        stop(workers)
    rows = json.loads(run_adpace("ledger", *where, "--json").output)["rows"]
    live = {name: sum(row[name] for row in rows) for name in ("spend", "clicks", "overdelivery")}
    if down:
        clock = (time.strftime("%H:%M", time.gmtime(start + edge)) for edge in down)
        settings["worker_down"] = "-".join(clock)
    return adpace.simulate(log, sheet, **settings), live


def _searches_from(start: int, market: Market) -> list[dict[str, Any]]:
    return [
        {
            "id": search["id"],
            "ts": start + search["ts"] // 1000 % (DAY_SECONDS * 1000) / 1000,
            "candidates": [
                {name: ad[name] for name in ("campaign", "item", "bid", "pctr")} | {"pcvr": 0.1}
                for ad in search["candidates"]
            ],
        }
        for batch in market.batches()
        for search in batch.to_pylist()
    ]


def _serve_day(
    address: str,
    topic: str,
    searches: list[Any],
    start: int,
    window: int,
    campaigns: int,
    worker_runs_at: Callable[[float], bool],
) -> None:
    with (
        adpace.RulesClient(address, topic, share=1) as client,
        closing(Cluster(address).producer()) as producer,
    ):

        def await_rules(opened: int) -> None:
            deadline = time.monotonic() + PATIENCE
            while sum(rule.window_start >= opened for rule in client.rules.values()) < campaigns:
                if time.monotonic() > deadline:
                    raise TimeoutError(f"no rules came for the window at {opened}")
                time.sleep(0.002)

        def move_time_to(ts: float, name: str) -> None:
            """The search's own event goes ahead of it. The one that follows is a duplicate."""
            producer.send(topic, json.dumps({"type": "search", "id": name, "ts": ts}).encode())
            producer.flush()

        worker_runs_at(start)
        await_rules(opened := start)
        for search, key in zip(searches, keys_of([each["id"] for each in searches]), strict=True):
            due = start + (search["ts"] - GRACE - start) // window * window
            if due > opened and worker_runs_at(search["ts"]):
                move_time_to(search["ts"], search["id"])
                await_rules(opened := due)
            for event in EXAMPLE["serve"](client, search, partial(_luck, key)):
                producer.send(topic, json.dumps(event).encode())
        time.sleep(max(start + 2 * GRACE - time.time(), 0))  # Or it would be over a day ahead.
        move_time_to(start + DAY_SECONDS + GRACE + 1, "tomorrow")
        await_rules(start + DAY_SECONDS)


def _luck(search: int, campaign: str) -> float:
    """The engine's own draws, for a campaign's throttle or for the click in the one slot."""
    if campaign:
        return draw(0, THROTTLE_DRAW, search, _key_of(campaign))
    return draw(0, CLICK_DRAW, search, 1)


@cache
def _key_of(campaign: str) -> int:
    return int(keys_of([campaign])[0])
