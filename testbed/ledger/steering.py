"""A steering run on real Kafka, with windows of a second, as a user drives and reads it."""

import json
import time
from contextlib import closing
from datetime import datetime

from click.testing import CliRunner

from adpace.cli import main
from producers.kafka.cluster import Cluster
from testbed.runs import Process, eventually, make_topic, records

HOUR, DAY = 3600, 86_400


class Steering:
    def __init__(self, kafka, topic, folder, sheet=None, partitions=2):
        self.kafka, self.topic, self.folder, self.now = kafka, topic, folder, int(time.time())
        self.reset = (self.now - 12 * HOUR) // 60 * 60
        """Today's start. It is half a day off, so that no test runs into a day's end."""
        self.where = ["--kafka", kafka, "--topic", topic]
        if sheet is not None:
            (folder / "sheet.csv").write_text(sheet)
            make_topic(kafka, topic, partitions)

    def begin(self, *flags, **settings):
        return self.worker(*self.flags(**settings), *flags)

    def flags(self, **settings):
        own = {"mode": "steering", "window_seconds": 1, "grace_seconds": 1, "pacer": "none"}
        settings = own | {"reset_minute": self.reset % DAY // 60} | settings
        given = (f"--set={key}={value}" for key, value in settings.items())
        return ["--campaigns", self.folder / "sheet.csv", *given]

    def worker(self, *flags):
        return Process(self.folder, "worker", *self.where, *flags)

    def part(self, name):
        return f"{self.topic}.adpace.main.{name}"

    def command(self, *arguments, status=0):
        done = CliRunner().invoke(main, [*map(str, arguments), *self.where])
        assert done.exit_code == status, (done.stderr, done.exception)
        return done

    def send(self, messages, partition=0, topic=None):
        """One with an `at` gets that as its Kafka timestamp."""
        with closing(Cluster(self.kafka).producer()) as producer:
            for message in map(dict, messages):
                stamp = int(message.pop("at") * 1000) if "at" in message else None
                value = json.dumps(message).encode()
                producer.send(topic or self.topic, value, partition=partition, timestamp_ms=stamp)

    def change(self, *changes):
        self.send(changes, topic=self.part("changes"))

    def settle(self, worker):
        """Wait until all that has been sent is in the ledger."""
        sent = time.time() + 1
        eventually(lambda: window_start(worker) > sent)

    def ledger(self):
        return json.loads(self.command("ledger", "--json").stdout)

    def letters(self):
        """Each dead letter's kind and reason, by the id of its event."""
        return {
            json.loads(each.value).get("id"): (headers["kind"].decode(), headers["reason"].decode())
            for each in records(self.kafka, self.part("dead-letters"))
            for headers in [dict(each.headers)]
        }

    def date(self, days=0):
        return time.strftime("%Y-%m-%d", time.gmtime(self.reset + days * DAY))


def window_start(worker):
    """Of the window that the rules are for, in seconds. 0 before there are any."""
    start = (worker.get("/api/rules") or {}).get("window_start")
    return datetime.fromisoformat(start).timestamp() if start else 0


def money(ledger, campaign, *names):
    """For each of its days: the spend and the overdelivery, or these columns."""
    rows = (row for row in ledger["rows"] if row["campaign"] == campaign)
    return [tuple(row[name] for name in names or ("spend", "overdelivery")) for row in rows]


def clicks(campaign, ts, price, count=1, name="", **more):
    head = {"type": "click", "campaign": campaign, "ts": ts, "price": price} | more
    return [head | {"id": f"{campaign}/{name or ts}/{number}"} for number in range(count)]


def refunds(events):
    return [event | {"type": "refund"} for event in events]
