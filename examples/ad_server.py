"""A small ad server that adpace steers.

It makes searches up, runs a one-slot second-price auction for each under the latest rules, and
reports what it showed and what was clicked. Start a worker on the topic first:

    adpace worker --kafka ADDR --topic events --campaigns campaigns.csv --set mode=steering
    python examples/ad_server.py ADDR events --seconds 300
"""

import argparse
import json
import random
import time
import uuid
from collections.abc import Callable
from typing import Any

from kafka import KafkaProducer

from adpace.client import RuleBook, RulesClient

Message = dict[str, Any]
RESERVE = 0.001


def serve(book: RuleBook, search: Message, draw: Callable[[str], float]) -> list[Message]:
    """The events of one search. `draw` gives a random number for a campaign, or for "" a click."""
    shared = {"id": search["id"], "ts": search["ts"]}
    events = [shared | {"type": "search", "slots": 1}]
    draws = {ad["campaign"]: draw(ad["campaign"]) for ad in search["candidates"] if ad["campaign"]}

    def score(ad: Message) -> float:
        campaign, bid, pctr = ad["campaign"], ad["bid"], ad["pctr"]
        if not campaign:  # An outside rival, which nobody paces.
            return bid * pctr
        return book.score(campaign, bid, pctr, ad["pcvr"], draw=draws[campaign], now=search["ts"])

    ranked = sorted(((score(ad), ad) for ad in search["candidates"]), key=lambda pair: -pair[0])
    if not ranked or ranked[0][0] < RESERVE or not (rule := book.rule(ranked[0][1]["campaign"])):
        return events
    ad, price = ranked[0][1], max(ranked[1][0] if len(ranked) > 1 else 0, RESERVE)
    price = round(price / ad["pctr"] if rule.billing == "click" else price, 6)
    book.shown(rule.campaign, price, ad["pctr"])
    won = shared | {"campaign": rule.campaign, "price": price}
    value = rule.value(ad["bid"], ad["pctr"], ad["pcvr"])
    events.append(won | {"type": "impression", "pctr": ad["pctr"], "value": value})
    if draw("") < ad["pctr"]:
        events.append(won | {"type": "click"})
    return events


def made_up_search(book: RuleBook, luck: random.Random) -> Message:
    ads = [
        {"campaign": name, "bid": luck.uniform(0.2, 1), "pctr": luck.uniform(0.1, 0.5), "pcvr": 0.1}
        for name in book.rules
    ]
    return {"id": uuid.uuid4().hex, "ts": time.time(), "candidates": ads}


def main() -> None:
    parser = argparse.ArgumentParser(description="An ad server that adpace steers.")
    parser.add_argument("kafka")
    parser.add_argument("topic")
    parser.add_argument("--run", default="main")
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--rate", type=float, default=50, help="searches a second")
    parser.add_argument("--share", type=float, default=1, help="this server's part of the traffic")
    given = parser.parse_args()

    producer, luck = KafkaProducer(bootstrap_servers=given.kafka), random.Random(0)
    sent = {"search": 0, "impression": 0, "click": 0, "spend": 0.0}
    with RulesClient(given.kafka, given.topic, given.run, share=given.share) as client:
        client.wait()
        end = time.monotonic() + given.seconds
        while time.monotonic() < end:
            for event in serve(client, made_up_search(client, luck), lambda _: luck.random()):
                producer.send(given.topic, json.dumps(event).encode(), key=event["id"].encode())
                sent[event["type"]] += 1
                rule = client.rule(event.get("campaign", ""))
                sent["spend"] += event["price"] if rule and rule.billing == event["type"] else 0
            time.sleep(1 / given.rate)
    producer.close()
    print(json.dumps(sent))


if __name__ == "__main__":
    main()
