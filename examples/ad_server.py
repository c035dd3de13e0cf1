"""A small ad server that adpace steers.

It makes searches up, runs a one-slot second-price auction for each under the latest rules, and
reports what it showed and what was clicked. adpace only paces the bids: the ranking is this
server's own. Start a worker on the topic first:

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


def serve(
    book: RuleBook,
    search: Message,
    draw: Callable[[str], float],
    squashing: float = 1.0,
    self_pricing: bool = True,
) -> list[Message]:
    """Run one search's auction, and return its events.

    `draw` gives a random number for a campaign's throttle, or for "" a click.
    """
    shared = {"id": search["id"], "ts": search["ts"]}
    events = [shared | {"type": "search", "slots": 1}]
    draws = {ad["campaign"]: draw(ad["campaign"]) for ad in search["candidates"] if ad["campaign"]}

    ranked = []
    for ad in search["candidates"]:
        campaign, bid, pctr = ad["campaign"], ad["bid"], ad["pctr"]
        weight = ad.get("quality", 1) * pctr**squashing
        if campaign:  # Else it is an outside rival, which nobody paces.
            bid = book.bid(campaign, bid, pctr, ad["pcvr"], draw=draws[campaign], now=search["ts"])
        if (rule := book.rule(campaign)) and rule.billing == "impression" and pctr > 0:
            weight /= pctr
        if bid * weight >= RESERVE:
            ranked.append((bid * weight, weight, ad))
    ranked.sort(key=lambda entry: -entry[0])
    if not ranked or not (rule := book.rule(ranked[0][2]["campaign"])):
        return events

    # The winner pays the least bid that keeps its rank.
    (_, weight, ad), *losers = ranked
    if not self_pricing:
        losers = [loser for loser in losers if advertiser_of(loser[2]) != advertiser_of(ad)]
    price = round((losers[0][0] if losers else RESERVE) / weight, 6)
    book.shown(rule.campaign, price, ad["pctr"])
    won = shared | {"campaign": rule.campaign, "price": price}
    value = rule.value(ad["bid"], ad["pctr"], ad["pcvr"])
    events.append(won | {"type": "impression", "pctr": ad["pctr"], "value": value})
    if draw("") < ad["pctr"]:
        events.append(won | {"type": "click"})
    return events


def advertiser_of(ad: Message) -> str:
    return str(ad.get("advertiser") or ad["campaign"])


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
    parser.add_argument("--squashing", type=float, default=1, help="rank by bid × pctr^this")
    given = parser.parse_args()

    producer, luck = KafkaProducer(bootstrap_servers=given.kafka), random.Random(0)
    sent = {"search": 0, "impression": 0, "click": 0, "spend": 0.0}
    with RulesClient(given.kafka, given.topic, given.run, share=given.share) as client:
        client.wait()
        end = time.monotonic() + given.seconds
        while time.monotonic() < end:
            search = made_up_search(client, luck)
            for event in serve(client, search, lambda _: luck.random(), given.squashing):
                producer.send(given.topic, json.dumps(event).encode(), key=event["id"].encode())
                sent[event["type"]] += 1
                rule = client.rule(event.get("campaign", ""))
                sent["spend"] += event["price"] if rule and rule.billing == event["type"] else 0
            time.sleep(1 / given.rate)
    producer.close()
    print(json.dumps(sent))


if __name__ == "__main__":
    main()
