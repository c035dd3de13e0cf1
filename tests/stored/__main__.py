"""Stores a run folder, a replay stopped on its second day, and a live run with a change."""

import json
import signal
import sys
import tempfile
import time
from itertools import cycle
from pathlib import Path

from producers.market import Market
from producers.writers import write_campaigns, write_log
from streams.broker import JavaBroker
from testbed.runs import Process, adpace, eventually, make_topic, send
from tests.stored import dump, dump_run, restore, save

# None that calls exp, whose last bit may differ on the processor that runs the test.
PACERS = ("adaptive", "auto", "none", "budget-time", "pid")


def stop(worker):
    worker.process.send_signal(signal.SIGTERM)
    return json.loads(worker.result())


def replay(kafka, scratch, folder):
    market = Market(240, 10, days=2)
    limit = {"roi_form": "clicks", "roi_target": 0.4, "min_spend": 0.5}
    rows = zip(market.campaigns(), cycle(PACERS), cycle([{}, limit]))
    write_campaigns(
        [row.model_copy(update={"pacer": p, **f}) for row, p, f in rows], folder / "campaigns.csv"
    )
    write_log(market.batches(), log := folder / "searches.parquet")
    settings = ["--set=window_seconds=7200", "--set=hindsight=true"]
    run = ["--campaigns", folder / "campaigns.csv", *settings]
    adpace("simulate", log, *run, "--out", folder / "run")

    adpace("replay", log, "--kafka", kafka, "--topic=whole", "--partitions=2", *settings)
    whole, topic = dump(kafka, "whole"), "stored-replay"
    part = [kept[: len(kept) * 3 // 4] for kept in whole["partitions"]]
    restore(kafka, {topic: whole | {"partitions": part}})
    with Process(scratch, "worker", "--kafka", kafka, "--topic", topic, *run, "--json") as worker:
        worker.summary_when(lambda summary: summary["searches"] > 120)
        time.sleep(3)
        stop(worker)
    dumped = dump_run(kafka, topic)
    dumped[topic]["partitions"] = whole["partitions"]
    save(dumped, folder / "replay.json.gz")


def live(kafka, scratch, folder):
    make_topic(kafka, topic := "stored-live", 1)
    where, start = ["--kafka", kafka, "--topic", topic], time.time() - 300
    events = [
        {"type": kind, "id": f"{n}", "ts": start + 10 * n, "campaign": "north", "price": 0.25}
        | {"pctr": 0.5}
        for n in range(20)
        for kind in ("impression", "click")
    ]
    send(kafka, topic, [*events, b"not JSON"])
    (scratch / "sheet.csv").write_text("campaign,budget\nnorth,1000\n")
    flags = ["--campaigns", scratch / "sheet.csv", "--pacer=auto", "--set=mode=steering", "--json"]
    with Process(scratch, "worker", *where, *flags) as worker:
        worker.summary_when(lambda summary: summary["rejected"])
        adpace("campaign", "south", "budget=7", *where)
        eventually(lambda: "south" in worker.get("/api/summary")["campaigns"], 180)
        (folder / "live-summary.json").write_text(json.dumps(stop(worker), indent=1) + "\n")
    save(dump_run(kafka, topic), folder / "live.json.gz")


if __name__ == "__main__":
    (folder := Path(__file__).parent / sys.argv[1]).mkdir()
    with JavaBroker() as broker, tempfile.TemporaryDirectory() as scratch:
        replay(broker.address, Path(scratch), folder)
        live(broker.address, Path(scratch), folder)
