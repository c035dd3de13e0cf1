"""A small ad server that adpace steers. It needs only kafka-python.

It makes searches up, runs a one-slot second-price auction for each under the latest rules, and
reports what it showed and what was clicked. Start a worker on the topic first:

    adpace worker --kafka ADDR --topic events --campaigns campaigns.csv --set mode=steering
    python examples/ad_server.py ADDR events --seconds 300
"""

import argparse
import json
import math
import random
import time
import uuid
from typing import Any

from kafka import KafkaConsumer, KafkaProducer, TopicPartition

Rule = dict[str, Any]
RESERVE = 0.001


def score(rule: Rule, bid: float, pctr: float) -> float:
    """A candidate's score, for a campaign that is billed per click."""
    value = bid * pctr
    line = rule["multiplier"] * value + rule["click_bonus"] * pctr + rule["impression_bonus"]
    paced = min(line, rule["max_multiplier"] * value)
    if paced > 0 and rule["shape"] == "exponential":
        paced = value * math.exp(1 - value / paced)
    elif paced > 0 and rule["shape"] == "linear":
        paced = value * max(0, 1 - (value / paced - 1) / 5)
    if rule["price_cap"] is not None:
        paced = min(paced, rule["price_cap"] * pctr)
    return paced if rule["bid_cap"] is None else min(paced, rule["bid_cap"])


def serve_one(rules: dict[str, Rule], luck: random.Random) -> list[dict[str, Any]]:
    """The events of one search."""
    shared = {"id": uuid.uuid4().hex, "ts": time.time()}
    events = [shared | {"type": "search", "slots": 1}]
    ads = []
    for campaign, rule in rules.items():
        bid, pctr = luck.uniform(0.2, 1.0), luck.uniform(0.1, 0.5)
        if luck.random() < rule["throttle"] and (paced := score(rule, bid, pctr)) >= RESERVE:
            ads.append((paced, campaign, bid, pctr))
    if ads:
        (_, campaign, bid, pctr), *others = sorted(ads, reverse=True)
        won = shared | {"campaign": campaign, "price": (others[0][0] if others else RESERVE) / pctr}
        events.append(won | {"type": "impression", "pctr": pctr, "value": bid * pctr})
        if luck.random() < pctr:
            events.append(won | {"type": "click"})
    return events


def main() -> None:
    parser = argparse.ArgumentParser(description="An ad server that adpace steers.")
    parser.add_argument("kafka")
    parser.add_argument("topic")
    parser.add_argument("--run", default="main")
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--rate", type=float, default=50, help="searches a second")
    given = parser.parse_args()

    producer = KafkaProducer(bootstrap_servers=given.kafka)
    consumer = KafkaConsumer(bootstrap_servers=given.kafka, auto_offset_reset="earliest")
    consumer.assign([TopicPartition(f"{given.topic}.adpace.{given.run}.rules", 0)])
    rules: dict[str, Rule] = {}
    sent = {"search": 0, "impression": 0, "click": 0, "spend": 0.0}
    luck, end = random.Random(0), math.inf
    while time.monotonic() < end:
        for records in consumer.poll(timeout_ms=1000 / given.rate).values():
            for rule in (json.loads(record.value) for record in records):
                # A worker that wakes from a freeze may publish old rules. Keep the newer.
                if rule["window_start"] >= rules.get(rule["campaign"], rule)["window_start"]:
                    rules[rule["campaign"]] = rule
        if not rules:
            continue
        end = min(end, time.monotonic() + given.seconds)
        for event in serve_one(rules, luck):
            # One key keeps an event's retries on one partition, where they count once.
            producer.send(given.topic, json.dumps(event).encode(), key=event["id"].encode())
            sent[event["type"]] += 1
            sent["spend"] += round(event["price"], 6) if event["type"] == "click" else 0
    producer.close()
    consumer.close()
    print(json.dumps(sent))


if __name__ == "__main__":
    main()
