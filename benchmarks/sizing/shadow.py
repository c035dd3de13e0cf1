"""Shadow mode: decoding the minute's searches, their auctions, and closing the window."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa

from benchmarks.rows import median_seconds
from pacer.engine.engine import Engine
from pacer.model.campaigns import Campaign, Campaigns
from pacer.model.plan import Plan
from pacer.model.rules import Rules
from pacer.model.settings import Settings
from pacer.model.tally import Tally, add_up
from pacer.policies.registry import built_in
from producers.kafka.codec import decode, encode
from producers.log.batch import to_searches
from producers.log.json_texts import encode_messages
from producers.market import Market
from producers.readers.settings import ReadSettings
from producers.replay import wire
from streams.messages.decoder import decoder_for

SEARCHES = 1_220_000
"""The synthetic day's busiest hour has 7.33% of its searches."""
PARTITIONS = 16
_A_FETCH = 4_000


def decoding(part: pa.RecordBatch) -> Iterator[str]:
    arrow, texts = wire.encode_batch(wire.for_auction(part)).to_pybytes(), encode_messages(part)
    decoder = decoder_for(ReadSettings(), "UTC", "searches", events=False)
    fetches = [pa.array(texts[at : at + _A_FETCH]) for at in range(0, len(texts), _A_FETCH)]
    seconds = median_seconds(
        partial(wire.decode_batch, arrow), lambda: [*map(decoder, fetches)], times=3
    )
    yield "| Wire | Bytes a search | Decoding the minute |\n|---|---|---|"
    sizes = {"Arrow": len(arrow), "JSON": sum(map(len, texts))}
    for (name, size), taken in zip(sizes.items(), seconds, strict=True):
        yield f"| {name} | {size / len(part):,.0f} | {taken * PARTITIONS:.2f} s |"


def agents(parts: list[pa.RecordBatch], rows: list[Campaign], pacer: str) -> str:
    settings = Settings(pacer=pacer)
    plan = Plan(True, np.zeros(1, np.int64), np.full((1, 1440), SEARCHES))
    engine = Engine(settings, Campaigns.of(rows, settings), plan, built_in())
    state = engine.start()

    def auctions() -> list[bytes]:
        searches = (to_searches(part, engine.campaigns) for part in parts)
        return [encode(engine.auction.run(each, Rules())) for each in searches]

    answers = auctions()

    def pacing() -> list[bytes]:
        tally = add_up([decode(Tally, answer) for answer in answers])
        after, _ = engine.close_window(state, tally)
        encode(tally)  # For the table.
        return [encode(engine.rules(after)) for _ in parts]

    running, closing = median_seconds(auctions, pacing, times=3)
    sent = sum(map(len, answers + pacing())) / 1e6
    return f"| {len(rows):,} | `{pacer}` | {running:.2f} s | {closing:.3f} s | {sent:.1f} MB |"


def tables() -> Iterator[str]:
    for campaigns in (1_000, 100_000):
        market, size = Market(SEARCHES, campaigns), SEARCHES // PARTITIONS
        whole = pa.Table.from_batches(market.batches())
        parts = [
            whole.slice(start, size).combine_chunks().to_batches()[0]
            for start in range(0, SEARCHES, size)
        ]
        if campaigns == 1_000:
            yield from decoding(parts[0])
            yield "\n| Campaigns | Pacer | Auctions | Pacing | Ticks and tallies |"
            yield "|---|---|---|---|---|"
        for pacer in ("adaptive", "auto"):
            yield agents(parts, market.campaigns(), pacer)
